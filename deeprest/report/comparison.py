"""Measuring an image against a reference, which may be in another depth or orientation."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from deeprest._runtime.arrays import Array
from deeprest.errors import InvalidOptionError, ReferenceMismatchError
from deeprest.image.layout import Layout
from deeprest.io.complex_samples import as_magnitudes
from deeprest.io.image import ImageFile, ImageHeader, as_file
from deeprest.notices import Notice, Noticing
from deeprest.report.metrics import (
    decibels,
    finite_range,
    peak_value,
    similarity_sum,
    squared_error,
)

_MAX_PEAKS = 1e30
_SAMPLE_VALUES = 1 << 16
# For each EXIF orientation: whether showing it transposes, then flips the rows, and the columns.
_TURNS = {n: (n > 4, n in (3, 4, 7, 8), n in (2, 3, 6, 7)) for n in range(1, 9)}


@dataclass(frozen=True)
class Quality(Noticing):
    """How close an image is to its reference: PSNR in dB, and SSIM."""

    # Infinite for identical images.
    psnr: float
    ssim: float
    # In the image's sample units.
    peak: float
    # Any rescaling or reorientation that the reference needed.
    warnings: tuple[str, ...] = ()


def upright(frame: Array, orientation: int) -> Array:
    transposed, rows, columns = _TURNS[orientation]
    frame = frame.swapaxes(0, 1) if transposed else frame
    return frame[:: -1 if rows else 1, :: -1 if columns else 1]


def _orientations(image: ImageHeader, reference: ImageHeader) -> list[tuple[int, int]]:
    """The pairs of orientations, as stored or as displayed, in which the two sizes match."""

    def size(header: ImageHeader, orientation: int) -> tuple[int, ...]:
        return header.layout.size[:: -1 if _TURNS[orientation][0] else 1]

    shown = image.metadata.orientation, reference.metadata.orientation
    ways = [(1, 1)] if shown[0] == shown[1] else [(1, 1), shown]
    return [(own, other) for own, other in ways if size(image, own) == size(reference, other)]


def check_reference(image: Layout | ImageHeader, reference: Layout | ImageHeader) -> None:
    """Refuse a reference whose samples cannot be compared one for one with the image's."""
    ours, theirs = (
        (ImageHeader("", each) if isinstance(each, Layout) else each).series
        for each in (image, reference)
    )
    if len(ours) != len(theirs):
        raise ReferenceMismatchError(
            f"The reference has {len(theirs)} series of pages, but the image has {len(ours)}."
        )
    for own, other in zip(ours, theirs, strict=True):
        counts = {(each.layout.frames, each.layout.channels) for each in (own, other)}
        if len(counts) > 1 or not _orientations(own, other):
            raise ReferenceMismatchError(
                f"The reference is {other.layout.describe()}, but the image is "
                f"{own.layout.describe()}. Send a reference of the same size and channels."
            )


def _possible_whites(header: ImageHeader) -> tuple[float, ...]:
    dtype = header.layout.dtype
    if header.metadata.max_sample is not None:
        return (header.metadata.max_sample,)
    if dtype.kind == "f":
        return 1, 255, 65535
    return (255,) if dtype.itemsize == 1 else (255, 1023, 4095, 16383, 65535)


def _magnitude(picture: Array) -> float:
    step = max(1, picture.size // _SAMPLE_VALUES) | 1
    sample = np.abs(picture.flat[::step].astype(np.float64))
    sample = sample[np.isfinite(sample)]
    return float(sample.mean()) if sample.size else 0.0


def _scale(image: ImageFile, reference: ImageFile) -> float:
    """The factor from the reference's units to the image's: the likeliest ratio of white levels."""
    ours, theirs = _possible_whites(image.header), _possible_whites(reference.header)
    sizes = _magnitude(image.picture), _magnitude(reference.picture)
    if ours == theirs or not all(sizes):
        return ours[-1] / theirs[-1]
    # Floats are on the other's scale, unless they run from 0 to 1.
    if 1 in (ours[0], theirs[0]):
        ratios = [1, *(ours if ours[0] != 1 else [1 / white for white in theirs])]
    else:
        ratios = [own / other for own in ours for other in theirs]
    return min(ratios, key=lambda ratio: abs(math.log(ratio * sizes[1]) - math.log(sizes[0])))


@dataclass(frozen=True, eq=False)
class _Match:
    """One series and its reference, with the scale and orientations that align them."""

    image: ImageFile
    reference: ImageFile
    scale: float
    orientations: tuple[int, int]

    @classmethod
    def of(cls, image: ImageFile, reference: ImageFile) -> "_Match":
        scale, ways = _scale(image, reference), _orientations(image.header, reference.header)
        matches = [cls(image, reference, scale, way) for way in ways]
        if len(matches) == 1:
            return matches[0]
        peak = matches[0].peak
        errors = [squared_error(x, y, peak) for each in matches for x, y in [next(each.frames())]]
        return matches[errors.index(min(errors))]

    @property
    def peak(self) -> float:
        stated = self.reference.header.metadata.max_sample
        peak = (stated or peak_value(self.reference.picture)) * self.scale
        # The reference may store 8-bit values in a wider integer type.
        wider = self.image.pixels.itemsize == 1 and self.reference.pixels.dtype.kind != "f"
        return min(peak, 255.0) if wider else peak

    def frames(self) -> Iterator[tuple[Array, Array]]:
        ours, theirs = (x.header.layout.each_frame(x.pixels) for x in (self.image, self.reference))
        channels = self.image.header.layout.channels
        for own, other in zip(ours, theirs, strict=True):
            own, other = map(upright, (own, other), self.orientations)
            other = other[:, :, :channels]
            yield own[:, :, :channels], other if self.scale == 1 else other * np.float64(self.scale)

    def warnings(self) -> Iterator[str]:
        if self.scale != 1:
            yield Notice(
                "reference_adjusted",
                f"The reference has another depth: its samples were scaled by {self.scale:.6g}.",
            )
        if self.orientations != (1, 1):
            yield Notice(
                "reference_adjusted",
                "The reference is stored another way up: the two were compared as they are shown.",
            )


def compare(
    image: ArrayLike | ImageFile,
    reference: ArrayLike | ImageFile,
    *,
    peak: float | None = None,
    channel_axis: int | None = None,
) -> Quality:
    """Measure an image against the truth. Nothing is clipped; alpha, NaN and ±∞ are left out."""
    ours, theirs = (as_magnitudes(as_file(each, channel_axis)) for each in (image, reference))
    check_reference(ours.header, theirs.header)
    if peak is not None and not peak > 0:
        raise InvalidOptionError("peak: it must be over 0.")
    matches = list(map(_Match.of, ours.series, theirs.series))
    peaks = [peak or match.peak for match in matches]
    sums = np.zeros(4)
    for match, own in zip(matches, peaks, strict=True):
        if max(map(abs, finite_range(match.image.picture))) > _MAX_PEAKS * own:
            raise ReferenceMismatchError(
                "The image and the reference are on wholly different scales."
            )
        for pair in match.frames():
            sums += [*squared_error(*pair, own), *similarity_sum(*pair, own)]
    squares, samples, similarity, windows = sums.tolist()
    warnings = tuple(dict.fromkeys(text for match in matches for text in match.warnings()))
    return Quality(decibels(squares, samples), similarity / (windows or 1), peaks[0], warnings)
