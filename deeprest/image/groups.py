"""An image as tracks of frames: one channel, or three colours, followed through a stack."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import distance_transform_edt

from deeprest._runtime.arrays import Array, is_missing, stratified_sample
from deeprest.io.image import ImageFile

# A stack's noise and transform come from about this many pixels, of at least so many frames.
_SAMPLE_PIXELS = 1 << 21
_SAMPLE_FRAMES = 8
_LEAST_BAND_ROWS = 64
# How far the picture is mirrored into a gap. Past that, filters do not reach back.
_MIRROR_PIXELS = 24
_SENSOR_BITS = (8, 10, 12, 14)


def _fill(channel: Array, missing: Array) -> None:
    """Mirror the picture into its gaps, noise and all, so that they pull on nothing."""
    present = ~missing
    if not present.any():
        channel[:] = 0
        return
    nearest = distance_transform_edt(missing, return_distances=False, return_indices=True)
    # A constant is what measuring the noise knows to leave out.
    channel[missing] = np.quantile(channel[present][::17], 0.5, method="nearest")
    for top in range(0, len(channel), 256):
        places = np.array(np.nonzero(missing[top : top + 256]))
        places[0] += top
        edges = nearest[:, places[0], places[1]]
        distances = np.hypot(*(edges - places))
        near = distances <= _MIRROR_PIXELS
        places, edges, distances = places[:, near], edges[:, near], distances[near]
        mirrored = np.rint(edges + (edges - places) * (1 - 1 / distances)).astype(np.int64)
        mirrored = np.clip(mirrored, 0, np.reshape(channel.shape, (2, 1)) - 1)
        sources = np.where(present[tuple(mirrored)], mirrored, edges)
        channel[tuple(places)] = channel[tuple(sources)]


@dataclass(frozen=True, eq=False)
class Frame:
    """Views of a frame's samples, as (height, width, channels), and of its alpha."""

    samples: Array
    alpha: Array | None = None
    no_data: float | None = None

    @cached_property
    def missing(self) -> Array | None:
        """The samples that hold no data or are wholly transparent, if there are any."""
        missing = np.zeros((1, 1, 1), bool)
        if self.samples.dtype.kind == "f":
            missing = is_missing(self.samples)
        if self.no_data is not None:
            missing = missing | (self.samples == self.no_data)
        if self.alpha is not None:
            missing = missing | (self.alpha == 0)[:, :, None]
        return np.broadcast_to(missing, self.samples.shape) if missing.any() else None

    def extremes(self) -> Array | None:
        """Each channel's least and greatest sample, as two rows. None if all are missing."""
        if self.missing is not None and self.missing.all():
            return None
        channels = list(np.moveaxis(self.samples, 2, 0))
        if self.missing is not None:
            present = map(np.compress, ~self.missing.reshape(-1, len(channels)).T, channels)
            channels = [each if each.size else np.zeros(1, each.dtype) for each in present]
        return np.array([[each.min(), each.max()] for each in channels]).T

    def filled(self) -> Array:
        """The samples themselves; or, if some are missing, a copy with stand-ins for those."""
        if self.missing is None:
            return self.samples
        filled = self.samples.copy()
        for index in range(filled.shape[2]):
            if self.missing[:, :, index].any():
                _fill(filled[:, :, index], self.missing[:, :, index])
        return filled

    def take(self, result: Array) -> None:
        """Write what became of `filled` over the samples that are not missing."""
        if self.missing is not None:
            np.copyto(self.samples, result, where=~self.missing)
        if self.no_data is None:
            return
        # A sample that happens to land on the no-data value would become a hole.
        landed = (self.samples == self.no_data) & (True if self.missing is None else ~self.missing)
        if self.samples.dtype.kind == "f":
            self.samples[landed] = np.nextafter(self.samples[landed], np.inf)
        elif landed.any():
            upward = self.no_data < np.iinfo(self.samples.dtype).max
            self.samples[landed] = int(self.no_data) + (1 if upward else -1)


@dataclass(frozen=True, eq=False)
class Track:
    image: ImageFile
    channels: slice
    # Whether samples under transparent pixels count as missing.
    hiding: bool = True

    @property
    def width(self) -> int:
        """The number of its channels."""
        return int(self.channels.stop - self.channels.start)

    def frames(self) -> Iterator[Frame]:
        layout = self.image.header.layout
        for frame in layout.each_frame(self.image.pixels):
            alpha = frame[:, :, -1] if layout.alpha and self.hiding else None
            yield Frame(frame[:, :, self.channels], alpha, self.image.header.metadata.no_data)

    @cached_property
    def _extremes(self) -> list[Array | None]:
        return [frame.extremes() for frame in self.frames()]

    @cached_property
    def varying(self) -> list[bool]:
        """For each frame: whether it shows anything but one value."""
        return [ends is not None and bool((ends[0] != ends[1]).any()) for ends in self._extremes]

    def sample(self) -> Array:
        """One picture to measure and learn on: the only frame, or some of a stack's in a column."""
        numbers = np.flatnonzero(self.varying)
        layout = self.image.header.layout
        if layout.frames == 1 or len(numbers) == 0:
            return next(self.frames()).filled()
        (height, width), area = layout.size, math.prod(layout.size)
        count = min(len(numbers), max(_SAMPLE_FRAMES, _SAMPLE_PIXELS // area))
        rows = min(height, max(_LEAST_BAND_ROWS, _SAMPLE_PIXELS // (count * width)))
        chosen = numbers[stratified_sample(len(numbers), count)].tolist()
        tops = dict(zip(chosen, np.linspace(0, height - rows, count).astype(int), strict=True))
        if count == 1:
            tops, rows = dict.fromkeys(chosen, 0), height
        sample = np.concatenate(
            [
                frame.filled()[tops[number] :][:rows].copy()
                for number, frame in enumerate(self.frames())
                if number in tops
            ]
        )
        # With the whole stack's extremes in two corners, what is fitted here reaches every frame.
        extremes = np.concatenate([self._extremes[number] for number in numbers])
        sample[0, 0], sample[-1, -1] = extremes.min(axis=0), extremes.max(axis=0)
        return sample


def tracks_of(image: ImageFile, hiding: bool = True) -> list[Track]:
    """The tracks of one series."""
    return [Track(image, channels, hiding) for channels in image.header.layout.tracks]


def ceiling_of(image: ImageFile) -> int | None:
    """The most that a result's samples may be, if less than their type allows.

    A sensor's 12 or 14 bits come in 16, and nothing in most files says so.
    """
    dtype, stated = image.header.layout.dtype, image.header.metadata.max_sample
    if stated is not None or dtype.kind == "f" or dtype.itemsize != 2:
        return stated
    highest = int(image.picture.max())
    return next((2**bits - 1 for bits in _SENSOR_BITS if highest < 2**bits), None)


def confine(image: ImageFile, ceiling: int | None) -> None:
    """Bring a result's samples back into the range that its file can mean."""
    layout = image.header.layout
    if layout.dtype.kind == "f":
        return
    if ceiling is not None:
        np.minimum(image.picture, min(ceiling, np.iinfo(layout.dtype).max), out=image.picture)
    if layout.alpha and image.header.metadata.premultiplied:
        np.minimum(image.picture, layout.channels_last(image.pixels)[..., -1:], out=image.picture)
