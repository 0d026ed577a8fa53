"""Which axes of an array are what."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from deeprest.arrays import Array
from deeprest.errors import InvalidImageError, InvalidOptionError, UnsupportedImageError

MAX_CHANNELS = 64


@dataclass(frozen=True)
class Layout:
    """The shape, sample type and channels of an image."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    channel_axis: int | None = None
    # The last channel is opacity, which is carried through untouched.
    alpha: bool = False

    @classmethod
    def of(
        cls,
        shape: tuple[int, ...],
        dtype: np.dtype[Any],
        channel_axis: int | None = None,
        alpha: bool | None = None,
    ) -> "Layout":
        """Work out what the axes mean, and refuse arrays that are not one image."""
        if dtype.kind not in "uif" or dtype.itemsize > 8:
            raise UnsupportedImageError(f"Samples must be integers or floats, not {dtype}.")
        if len(shape) not in (2, 3):
            raise UnsupportedImageError(
                f"An image has 2 axes, or 3 with channels, but this has shape {shape}."
            )
        if min(shape) < 1:
            raise InvalidImageError(f"The image has no pixels: its shape is {shape}.")
        if len(shape) == 2:
            if channel_axis is not None:
                raise InvalidOptionError(f"channel_axis: shape {shape} has no axis for channels.")
        elif channel_axis is not None:
            channel_axis %= 3
        elif shape[2] in (1, 3, 4):
            channel_axis = 2
            alpha = shape[2] == 4 if alpha is None else alpha
        else:
            raise InvalidOptionError(
                f"The axes of shape {shape} are ambiguous: give channel_axis, the axis that holds "
                "the channels."
            )
        layout = cls(tuple(shape), dtype.newbyteorder("="), channel_axis, bool(alpha))
        if not 1 <= layout.channels <= MAX_CHANNELS:
            raise UnsupportedImageError(
                f"An image has 1 to {MAX_CHANNELS} channels besides alpha, not {layout.channels}."
            )
        return layout

    @classmethod
    def interleaved(
        cls, height: int, width: int, samples: int, dtype: np.dtype[Any], alpha: bool = False
    ) -> "Layout":
        """The layout of a picture file with so many samples to a pixel."""
        if samples == 1:
            return cls.of((height, width), dtype)
        return cls.of((height, width, samples), dtype, 2, alpha)

    @property
    def size(self) -> tuple[int, int]:
        """Height and width."""
        height, width = (n for axis, n in enumerate(self.shape) if axis != self.channel_axis)
        return height, width

    @property
    def channels(self) -> int:
        """The number of channels, not counting alpha."""
        return math.prod(self.shape) // math.prod(self.size) - self.alpha

    @property
    def pixels(self) -> int:
        """The size that limits apply to. Every four channels count as another page."""
        return math.prod(self.size) * -(-self.channels // 4)

    def channels_last(self, image: Array) -> Array:
        """A view of shape (height, width, channels), alpha included."""
        if self.channel_axis is None:
            return image[:, :, None]
        return np.moveaxis(image, self.channel_axis, -1)

    def picture(self, image: Array) -> Array:
        """A view of shape (height, width, channels), without alpha."""
        return self.channels_last(image)[:, :, : self.channels]

    def describe(self) -> str:
        height, width = self.size
        plural = "s" if self.channels > 1 else ""
        alpha = " and alpha" if self.alpha else ""
        return f"{width}×{height} with {self.channels} channel{plural}{alpha} of {self.dtype}"


def as_image(
    image: object, channel_axis: int | None = None, alpha: bool | None = None
) -> tuple[Array, Layout]:
    """The input as an array of finite samples, with its layout."""
    if np.ma.is_masked(image) or getattr(image, "mode", None) in ("P", "PA"):
        raise UnsupportedImageError(
            "An array would lose this image's mask or palette. Fill the one, or convert the other."
        )
    try:
        array = np.asarray(image)
    except ValueError as error:
        raise InvalidImageError(f"The image is not an array: {error}") from None
    layout = Layout.of(array.shape, array.dtype, channel_axis, alpha)
    picture = layout.picture(array)
    if array.dtype.kind == "f":
        extremes = float(picture.min()), float(picture.max())
        if not all(map(math.isfinite, extremes)):
            raise InvalidImageError(
                f"The image has {np.count_nonzero(~np.isfinite(picture))} samples that are NaN "
                "or infinite. Replace them with finite values."
            )
        if max(map(abs, extremes)) > 1e100:
            raise InvalidImageError("The image has samples beyond ±1e100. Scale it down.")
    return array, layout


def check_training_set(layouts: Sequence[Layout]) -> None:
    """Refuse images that one model cannot be learned from."""
    if not layouts:
        raise InvalidImageError("Learning needs at least one image.")
    first = layouts[0]
    for number, layout in enumerate(layouts, start=1):
        floats = layout.dtype.kind == first.dtype.kind == "f"
        if layout.channels != first.channels or not (floats or layout.dtype == first.dtype):
            raise InvalidImageError(
                f"Image {number} is {layout.describe()}, but image 1 is {first.describe()}. "
                "Sizes may differ; channels and sample types may not."
            )
