"""Converting samples of any type, scale and offset to float32 planes within about ±1, and back."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from deeprest._runtime.arrays import Array, Doubles, Floats, floats, stratified_sample, strips
from deeprest._runtime.execution import Execution
from deeprest.errors import InvalidImageError
from deeprest.image.markers import MAX_DYNAMIC_RANGE

# Orthonormal, so white noise keeps its level, while most of the picture moves to the first plane.
OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])

_MAX_SAMPLE = 1e100
# Beyond this, squares would overflow.
_MAX_WORKING = 1e6
_MEAN_TOLERANCE = 0.002
_ROUNDING_SAMPLES = 1 << 16
# In steps: the most that a result leans towards the user's sample, and the noise's deviation under
# which whole numbers cannot hold a dim picture's result at all.
_LEANING, UNDER_A_STEP = 0.25, 0.75
# Such noise does not stray this many steps, so a sample that does was an outlier.
_OUTLYING = 8


def mix(matrix: Doubles, channels: Sequence[Array]) -> list[Array]:
    """Change the axes of three colours. Any other number of channels stay as they are."""
    if len(channels) != len(matrix):
        return list(channels)
    # Written out because BLAS rounds the same sum differently at the edges of its blocks.
    first, second, third = channels
    return [a * first + b * second + c * third for a, b, c in matrix.tolist()]


def to_planes(channels: Sequence[Array]) -> list[Array]:
    return mix(OPPONENT, channels)


def to_channels(planes: Sequence[Array]) -> list[Array]:
    return mix(OPPONENT.T, [plane.astype(np.float64) for plane in planes])


def plain_means(planes: Sequence[Floats]) -> list[float]:
    """The channels' means, from their opponent planes."""
    means = to_channels([plane.mean(dtype=np.float64, keepdims=True) for plane in planes])
    return [each.item() for each in means]


def to_samples(values: Array, dtype: np.dtype[np.generic]) -> Array:
    """Integers are rounded and clipped; floats are only kept finite."""
    if dtype.kind == "f":
        largest = float(np.finfo(dtype.str).max)
        return np.asarray(np.clip(values, -largest, largest), dtype)
    limits = np.iinfo(dtype.str)
    # The largest 64-bit integers round up to a float that would wrap.
    highest = limits.max if limits.bits < 64 else np.nextafter(float(limits.max), 0)
    return np.asarray(np.clip(np.rint(values), limits.min, highest), dtype)


def blended(given: Array, result: Array, amount: float) -> Array:
    """For a result in floats, which counts only as far as the given type could hold it."""
    if amount == 1:
        return result
    if given.dtype.kind != "f":
        result = np.clip(result, np.iinfo(given.dtype).min, np.iinfo(given.dtype).max)
    return np.asarray(given + amount * (result - given))


class _Rounding(NamedTuple):
    """What is added to a result before it is rounded, in steps."""

    # The most that it leans towards the user's sample. With None, that sample is kept.
    leaning: float | None
    shift: float = 0.0

    @classmethod
    def keeping_the_mean(cls, values: Array, given: Array) -> "_Rounding":
        variance = float(np.var(given - values))
        if variance < UNDER_A_STEP**2:
            return cls(None)
        leaning = _LEANING / (1 + variance)
        leaned = cls(leaning).added_to(values, given)
        share = np.clip(np.mean(values - np.floor(leaned)), 0, 1)
        return cls(leaning, 0.5 - float(np.quantile(leaned % 1, 1 - share)))

    def added_to(self, values: Array, given: Array) -> Array:
        if self.leaning is None:
            return np.where(np.abs(given - values) < _OUTLYING, given, values)
        return np.asarray(values + self.leaning * np.clip(given - values, -1, 1) + self.shift)


@dataclass(frozen=True)
class WorkingSpace:
    """plane = (sample - offset) / unit, and then three channels go to opponent colours."""

    offsets: tuple[float, ...]
    unit: float
    # Whether some samples lie over one unit from the offset. `to_planes` clips them.
    has_outliers: bool = False
    # For each channel, what corrects its rounding, if anything must.
    roundings: tuple[_Rounding | None, ...] = ()
    # How far a result lies from the user's sample towards the planes. That is before any rounding,
    # or the steps of a rounded sky would show through the grain that is left.
    amount: float = 1.0

    @classmethod
    def fit(cls, picture: Array, clip: bool = True) -> "WorkingSpace":
        """The space for a picture of shape (height, width, channels)."""
        steps = [max(1, extent // 128) for extent in picture.shape[:2]]
        sample = picture[:: steps[0], :: steps[1]].reshape(-1, picture.shape[2]).astype(np.float64)
        low, middle, high = np.quantile(sample, [0.01, 0.5, 0.99], axis=0, method="nearest")
        extent = float(
            max(float(picture.max()) - middle.min(), middle.max() - float(picture.min()))
        )
        if max(extent, np.abs(middle).max()) > _MAX_SAMPLE:
            raise InvalidImageError("The image has samples beyond ±1e100. Scale it down.")
        bulk = max(float((high - low).max()), float(np.ptp(middle)))
        reach = min(extent, bulk * MAX_DYNAMIC_RANGE) if clip and bulk > 0 else extent
        unit = 2.0 ** max(math.frexp(reach)[1], -1000)
        return cls(tuple(middle.tolist()), unit, extent > unit)

    @property
    def plane_offsets(self) -> list[float]:
        return [float(offset) for offset in to_planes(list(map(np.array, self.offsets)))]

    def _scaled(self, picture: Array) -> list[Array]:
        return [
            (picture[:, :, channel].astype(np.float64) - offset) / self.unit
            for channel, offset in enumerate(self.offsets)
        ]

    def to_planes(self, picture: Array, execution: Execution, mixed: bool = True) -> list[Floats]:
        """Unless they are `mixed`, three colours stay as they are."""
        planes = [np.empty(picture.shape[:2], np.float32) for _ in self.offsets]

        def convert(rows: slice) -> None:
            channels = self._scaled(picture[rows])
            if self.has_outliers:
                channels = [np.clip(channel, -1, 1) for channel in channels]
            for plane, channel in zip(
                planes, to_planes(channels) if mixed else channels, strict=True
            ):
                plane[rows] = channel

        execution.run(convert, strips(picture.shape))
        return planes

    def to_working(self, samples: Array) -> Floats:
        """For samples of shape (channels, depth, height, width), whose colours stay as they are."""
        offsets = np.reshape(self.offsets, (-1, 1, 1, 1))
        # Missing samples may have any value.
        return floats(np.clip((samples - offsets) / self.unit, -_MAX_WORKING, _MAX_WORKING))

    def from_working(self, values: Floats) -> Doubles:
        offsets = np.reshape(self.offsets, (-1, 1, 1, 1))
        return np.asarray(values.astype(np.float64) * self.unit + offsets)

    def keeping_the_mean(
        self,
        planes: Sequence[Floats],
        wanted: Sequence[float] | None,
        picture: Array,
        closely: bool = False,
    ) -> "WorkingSpace":
        """Adjust the offsets so that the channels come back with these means, in working units.

        Without `wanted`, they keep the means that the planes have. `picture` is the input.

        Thresholding biases skewed noise towards dark, and a smooth dark background rounds the same
        way everywhere. Either error can be a large part of a dim image's signal. Where
        the rounding is corrected, the user's samples decide the close cases. Otherwise a field of
        0.05 photons would become patches of 1 on a ground of 0.
        """
        if self.has_outliers:
            return self
        means = plain_means(planes)
        places = stratified_sample(planes[0].size, _ROUNDING_SAMPLES)
        offsets, roundings = list(self.offsets), list[_Rounding | None]([None] * len(planes))
        given = picture[np.unravel_index(places, picture.shape[:2])]
        whole = picture.dtype.kind != "f"
        for index, channel in enumerate(to_channels([each.ravel()[places] for each in planes])):
            values = channel * self.unit + offsets[index]
            tolerance = _MEAN_TOLERANCE * np.abs(values).mean() / (4 if closely else 1)
            shift = (wanted[index] - means[index]) * self.unit if wanted else 0.0
            shift *= bool(abs(shift) > tolerance)
            values = blended(given[:, index], values + shift, self.amount)
            if whole and abs(np.mean(np.rint(values) - values)) > tolerance:
                roundings[index] = _Rounding.keeping_the_mean(values, given[:, index])
            offsets[index] += shift
        return replace(self, offsets=tuple(offsets), roundings=tuple(roundings))

    def from_planes(self, planes: Sequence[Floats], picture: Array, execution: Execution) -> None:
        """Overwrite the picture's samples with the planes, leaving its outliers unchanged."""

        def convert(rows: slice) -> None:
            channels = to_channels([plane[rows] for plane in planes])
            ordinary = np.abs(self._scaled(picture[rows])) <= 1 if self.has_outliers else None
            for index, (channel, offset) in enumerate(zip(channels, self.offsets, strict=True)):
                values = blended(picture[rows, :, index], channel * self.unit + offset, self.amount)
                if self.roundings and (rounding := self.roundings[index]):
                    values = rounding.added_to(values, picture[rows, :, index])
                samples = to_samples(values, picture.dtype)
                where = True if ordinary is None else ordinary[index]
                np.copyto(picture[rows, :, index], samples, where=where)

        execution.run(convert, strips(picture.shape))
