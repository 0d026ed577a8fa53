"""The shape of an image, and the meaning of each of its axes."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from deeprest._runtime.arrays import Array
from deeprest._runtime.limits import MAX_AXES, MAX_CHANNELS, MAX_PLANES
from deeprest.errors import (
    InvalidImageError,
    InvalidOptionError,
    TooLargeError,
    UnsupportedImageError,
)


def _guess_channel_axis(shape: tuple[int, ...]) -> int | None:
    if len(shape) == 2:
        return None
    if shape[-1] in (1, 3, 4):
        return len(shape) - 1
    if shape[-1] < min(shape[-3:-1]):
        raise InvalidOptionError(
            f"The axes of shape {shape} are ambiguous: give axes, with a letter for each, as in "
            "YXC or ZYX. Or give channel_axis, the axis that holds the channels."
        )
    return None


@dataclass(frozen=True)
class Layout:
    """The shape, sample type and channels of an image.

    Leaving the channels aside, the last two axes are height and width. Any others make a stack.
    `axes` names them all. Two layouts are equal if they store their samples alike, whatever their
    axes are called.
    """

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    channel_axis: int | None = None
    # The last channel is opacity, which is carried through untouched.
    alpha: bool = False
    # The channels are not red, green and blue, even if there are three.
    separate: bool = False
    # A letter for each axis of the stack, if the file names them.
    stack_axes: str = field(default="", compare=False)
    # The step along each axis that is calibrated: seconds for T, and micrometres for Z, Y and X.
    spacing: Mapping[str, float] = field(default_factory=dict, compare=False)
    # A letter for every axis, if the user named them.
    given_axes: str = field(default="", compare=False)

    @classmethod
    def of(
        cls,
        shape: tuple[int, ...],
        dtype: np.dtype[Any],
        channel_axis: int | None = None,
        alpha: bool | None = None,
    ) -> "Layout":
        """Work out what the axes mean, and refuse arrays that are not an image."""
        if channel_axis is None and len(shape) >= 2 and min(shape) > 0:
            channel_axis = _guess_channel_axis(shape)
            if alpha is None:
                alpha = channel_axis is not None and shape[-1] == 4
        return cls.known(shape, dtype, channel_axis, bool(alpha))

    @classmethod
    def known(
        cls,
        shape: tuple[int, ...],
        dtype: np.dtype[Any],
        channel_axis: int | None = None,
        alpha: bool = False,
        separate: bool = False,
    ) -> "Layout":
        """Check a layout that a file states, guessing nothing."""
        if dtype.kind not in "uifc" or dtype.itemsize > (16 if dtype.kind == "c" else 8):
            raise UnsupportedImageError(
                f"Samples must be integers, floats or complex, not {dtype}."
            )
        if not 2 <= len(shape) <= MAX_AXES:
            raise UnsupportedImageError(
                f"An image has 2 axes, or up to {MAX_AXES} with channels and planes, but this has "
                f"shape {shape}."
            )
        if min(shape) < 1:
            raise InvalidImageError(f"The image has no pixels: its shape is {shape}.")
        if channel_axis is not None:
            if len(shape) == 2 or not -len(shape) <= channel_axis < len(shape):
                raise InvalidOptionError(
                    f"channel_axis: shape {shape} has no axis {channel_axis} for channels."
                )
            channel_axis %= len(shape)
        layout = cls(tuple(map(int, shape)), dtype.newbyteorder("="), channel_axis, alpha, separate)
        if not 1 <= layout.channels <= MAX_CHANNELS:
            raise UnsupportedImageError(
                f"An image has 1 to {MAX_CHANNELS} channels besides alpha, not {layout.channels}."
            )
        check_planes(layout.planes)
        return layout

    @classmethod
    def interleaved(
        cls,
        height: int,
        width: int,
        samples: int,
        dtype: np.dtype[Any],
        alpha: bool = False,
        frames: int = 1,
    ) -> "Layout":
        shape = (*[frames] * (frames != 1), height, width)
        layout = (
            cls.known((*shape, samples), dtype, -1, alpha)
            if samples > 1
            else cls.known(shape, dtype)
        )
        return replace(layout, stack_axes="T" * (frames != 1))

    @property
    def axes(self) -> str:
        """A letter for each axis: T, Z, Y or X, C for channels, S for colours, or Q if unknown."""
        if self.given_axes:
            return self.given_axes
        letters = [*self.stack_letters, "Y", "X"]
        if self.channel_axis is not None:
            letters.insert(
                self.channel_axis, "S" if self.colour or self.alpha or "C" in letters else "C"
            )
        return "".join(letters)

    @property
    def stack_letters(self) -> str:
        """The letters of the stack's axes. In a file, I is any run of pages, related or not."""
        known = "TZCI" if self.given_axes else "TZC"
        named = self.stack_axes.ljust(len(self.stack_shape), "Q")
        return "".join(axis if axis in known else "Q" for axis in named)

    @property
    def slice_gap(self) -> float:
        """The distance between slices in pixels, or 1 if the image does not say."""
        depth, width = (self.spacing.get(axis, 0.0) for axis in "ZX")
        return max(depth / width, 1.0) if "Z" in self.stack_axes and width > 0 else 1.0

    @property
    def _other_axes(self) -> tuple[int, ...]:
        return tuple(n for axis, n in enumerate(self.shape) if axis != self.channel_axis)

    @property
    def size(self) -> tuple[int, int]:
        height, width = self._other_axes[-2:]
        return height, width

    @property
    def stack_shape(self) -> tuple[int, ...]:
        """The lengths of the axes of time, depth and so on."""
        return self._other_axes[:-2]

    @property
    def frames(self) -> int:
        return math.prod(self.stack_shape)

    @property
    def channels(self) -> int:
        """The number of channels, not counting alpha."""
        return (1 if self.channel_axis is None else self.shape[self.channel_axis]) - self.alpha

    @property
    def colour(self) -> bool:
        return self.channels == 3 and not self.separate

    @property
    def channel_groups(self) -> list[slice]:
        """The channels that are worked on together: three colours, or else each by itself."""
        return [slice(0, 3)] if self.colour else [slice(n, n + 1) for n in range(self.channels)]

    # An alias, kept for compatibility.
    tracks = channel_groups

    @property
    def planes(self) -> int:
        """The number of pictures to work on: each channel group of each frame."""
        return self.frames * (1 if self.colour else self.channels)

    @property
    def pixels(self) -> int:
        """The size that limits apply to. Every four channels count as another page."""
        return self.frames * math.prod(self.size) * -(-self.channels // 4)

    def channels_last(self, image: Array) -> Array:
        """A view of shape (..., height, width, channels), alpha included."""
        if self.channel_axis is None:
            return image[..., None]
        return np.moveaxis(image, self.channel_axis, -1)

    def picture(self, image: Array) -> Array:
        """A view of shape (..., height, width, channels), without alpha."""
        return self.channels_last(image)[..., : self.channels]

    def each_frame(self, image: Array) -> Iterator[Array]:
        """Views of shape (height, width, channels), alpha included."""
        return map(self.channels_last(image).__getitem__, np.ndindex(self.stack_shape))

    def describe(self) -> str:
        height, width = self.size
        plural = "s" if self.channels > 1 else ""
        alpha = " and alpha" if self.alpha else ""
        frames = f"{self.frames} frames of " if self.frames > 1 else ""
        return (
            f"{frames}{width}×{height} with {self.channels} channel{plural}{alpha} of {self.dtype}"
        )


def check_planes(count: int) -> None:
    if count > MAX_PLANES:
        raise TooLargeError(
            f"The image has over {MAX_PLANES:,} pages or planes, which is the limit. "
            "Send it in parts."
        )


def check_training_set(layouts: Sequence[Layout]) -> None:
    """Refuse an empty set of images, or one whose channels or sample types differ."""
    if not layouts:
        raise InvalidImageError("Learning needs at least one image.")
    first = layouts[0]
    for number, layout in enumerate(layouts, start=1):
        floats = layout.dtype.kind == first.dtype.kind == "f"
        if layout.channel_groups != first.channel_groups or not (
            floats or layout.dtype == first.dtype
        ):
            raise InvalidImageError(
                f"Image {number} is {layout.describe()}, but image 1 is {first.describe()}. "
                "Sizes may differ; channels and sample types may not."
            )
