"""An instrument's noise as a model stores it, in sample units. Nothing here is compiled."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from deeprest._runtime.arrays import Array, Floats
from deeprest.errors import InvalidModelError
from deeprest.noise.estimate import ChannelNoise, NoiseKind
from deeprest.noise.gauge.laws import Law

Numbers = tuple[float, ...]
Defect = Literal["outliers_removed", "stripes_removed"]

_BANDS = 20
_MOST_POINTS, _LARGEST, _WORST_CONDITION = 256, 1e200, 100
MOST_PATTERNS = 2


def _require(condition: object, what: str) -> None:
    if not condition:
        raise InvalidModelError(f"The noise profile has {what}.")


def _are_sizes(values: Iterable[float]) -> bool:
    return all(0 <= value < _LARGEST for value in values)


def _is_table(points: Numbers, values: Numbers) -> bool:
    rising = list(points) == sorted(points) and _are_sizes(map(abs, points))
    return rising and 1 <= len(points) == len(values) <= _MOST_POINTS and _are_sizes(values)


@dataclass(frozen=True)
class StoredCurve:
    """A channel's variance by intensity, and the deviation that stabilising gives it."""

    intensities: Numbers
    variances: Numbers
    level: float
    # Whether it is the line of photon noise, which goes on past its ends.
    straight: bool = False

    def __post_init__(self) -> None:
        _require(_is_table(self.intensities, self.variances), "a curve that is not one")
        _require(_are_sizes([self.level]), "a level that is out of bounds")


@dataclass(frozen=True)
class StoredPlane:
    """The noise that the chain leaves in one plane."""

    # The energy in each of the gauge's bands, for a variance of 1.
    spectrum: Numbers
    # At each of the profile's brightnesses.
    variances: Numbers


@dataclass(frozen=True)
class Statistics:
    """What a channel group's noise is like, wherever it falls."""

    # For the report.
    kind: NoiseKind
    channels: tuple[ChannelNoise, ...]
    correlation: tuple[float, float]
    # The chain: the defects to look for, and each link that is used.
    defects: tuple[Defect, ...]
    tone_bias: bool
    # For magnitude images: each channel's black and σ.
    magnitudes: tuple[tuple[float, float], ...]
    law: Law
    curves: tuple[StoredCurve, ...]
    # For colours: a row for each axis, and how many of them are related. With none, it is fitted.
    axes: tuple[Numbers, ...]
    related: int
    # What is left: whether that is white and even, and each plane's noise by the channels' mean.
    even: bool
    brightnesses: Numbers
    planes: tuple[StoredPlane, ...]
    blockiness: float
    # The noise's deviation over the pictures', which chooses the denoiser's patches.
    noise_share: float | None
    # What the images' own quiet blocks had of the expected energy, at middle and fine frequencies.
    quiet: tuple[float, float] = (1.0, 1.0)

    def __post_init__(self) -> None:
        width = len(self.channels)
        _require(width in (1, 3) and len(self.planes) == width, "neither 1 nor 3 channels")
        _require(
            {len(self.curves), len(self.magnitudes)} <= {0, width}, "a link for other channels"
        )
        _require(
            not self.curves or self.law in ("poisson", "uneven", "speckle"), "a curve with no law"
        )
        _require(all(_are_sizes((abs(x), y)) for x, y in self.magnitudes), "a floor out of bounds")
        for own in self.channels:
            table = not (own.intensities or own.sigmas) or _is_table(own.intensities, own.sigmas)
            sizes = own.sigma, own.gain or 0, abs(own.offset or 0)
            _require(table and _are_sizes(sizes), "a report that is out of bounds")
        for plane in self.planes:
            _require(_is_table(self.brightnesses, plane.variances), "levels that are no table")
            bounded = all(0 <= energy <= 1e3 for energy in plane.spectrum)
            _require(len(plane.spectrum) == _BANDS and bounded, "a spectrum that is not one")
        shares = (
            self.blockiness,
            self.noise_share or 0,
            self.related / 3,
            *self.correlation,
            *self.quiet,
        )
        _require(all(0 <= share <= 1 for share in shares), "a share that is not from 0 to 1")
        if self.axes:
            _require(width == 3 and list(map(len, self.axes)) == [3] * 3, "axes that are not 3×3")
            gains = np.linalg.svd(np.clip(self.axes, -1e9, 1e9), compute_uv=False)
            _require(1 / _WORST_CONDITION < gains[-1] <= gains[0] < 10, "axes that lose a colour")


@dataclass(frozen=True, eq=False)
class SensorPattern:
    """What a sensor adds to every frame. An array ends in the axes (height, width, channels)."""

    # For the darkest blank frames, and for any brighter ones: each channel's mean, and how far
    # each pixel lay from those around it.
    levels: Floats
    offsets: Floats
    # 1 for a hot or dead pixel.
    faulty: Array

    def __post_init__(self) -> None:
        shape = self.offsets.shape
        fits = len(shape) == 4 and 1 <= shape[0] <= MOST_PATTERNS and min(shape) > 0
        _require(
            fits and (self.levels.shape, self.faulty.shape) == (shape[::3], shape[1:]),
            "a pattern whose shapes disagree",
        )
        _require(
            np.isfinite(self.offsets).all() and np.isfinite(self.levels).all(),
            "a pattern that is not finite",
        )


@dataclass(frozen=True, eq=False)
class NoiseProfile:
    statistics: Statistics
    pattern: SensorPattern | None = None

    def __post_init__(self) -> None:
        width = self.pattern.faulty.shape[2] if self.pattern else self.width
        _require(width == self.width, "a pattern for other channels")

    @property
    def width(self) -> int:
        """The number of channels that it describes."""
        return len(self.statistics.channels)
