"""Variance stabilisation: making noise equally strong at every intensity and in every colour.

If the noise has variance v(x) at intensity x, then f(x) = ∫ dx / √v(x) has noise of variance close
to 1 everywhere. For photon noise, f is the generalised Anscombe transform (Murtagh, Starck and
Bijaoui, 1995). The plain inverse of f is biased (Mäkitalo and Foi, 2013), and is corrected here.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from deeprest._runtime.arrays import Array, Doubles
from deeprest.noise.chain import Channels, Conversion, Link
from deeprest.noise.curve import Curve
from deeprest.noise.estimate import root_mean_square
from deeprest.noise.survey import Survey

_TABLE_POINTS = 1024
_MAX_GROUPS = 48
# A channel with under this share of the strongest noise is empty, and has only rounding errors.
_SILENT = 1e-3

# Tuned: python -m benchmarks.tune real
# Shrinks a group's bias estimate towards zero, as if it had this many more unbiased samples.
_PRIOR_SAMPLES = 30


@dataclass(frozen=True, eq=False)
class Stabiliser:
    """The function f for one channel as a table, scaled so that the noise comes out at `level`."""

    intensities: Doubles
    stabilised: Doubles
    level: float

    @classmethod
    def of(cls, curve: Curve, low: float, high: float, level: float) -> "Stabiliser":
        span = high - low or 1.0
        inside = low + span * np.linspace(0, 1, _TABLE_POINTS) ** 2
        intensities = np.concatenate([[low - 4 * span], inside, [high + 4 * span]])
        variances = curve.at((intensities[1:] + intensities[:-1]) / 2)
        if curve.straight:
            variances += 3 / 8 * curve.slope**2  # Anscombe's term, which matters at a few photons
        stabilised = np.append(0, np.cumsum(np.diff(intensities) * level / np.sqrt(variances)))
        return cls(intensities, stabilised - np.interp(0, intensities, stabilised), level)

    def apply(self, samples: Array) -> Doubles:
        return np.asarray(np.interp(samples, self.intensities, self.stabilised), np.float64)

    def invert(self, stabilised: Array) -> Doubles:
        return np.asarray(np.interp(stabilised, self.stabilised, self.intensities), np.float64)

    def unbiased(self, noisy: Array, denoised: Array) -> "Stabiliser":
        """A table whose `invert` is unbiased, given stabilised samples before and after denoising.

        The mean of a nonlinear f(x) is not f of the mean, and at a few photons this bias is large.
        It is measured on the image itself, in groups of similar intensity. Groups are at least one
        noise level wide, or leftover noise would decide a sample's group.
        """
        width = max(self.level, float(np.ptp(denoised)) / _MAX_GROUPS)
        groups = ((denoised - denoised.min()) / width).astype(np.int64)
        gaps = self.invert(noisy) - self.invert(denoised)
        counts = np.bincount(groups)
        centres = np.bincount(groups, denoised)[counts > 0] / counts[counts > 0]
        means = (np.bincount(groups, gaps) / (counts + _PRIOR_SAMPLES))[counts > 0]
        means += np.mean(gaps - np.interp(denoised, centres, means))
        corrected = self.intensities + np.interp(self.stabilised, centres, means)
        return Stabiliser(corrected, self.stabilised, self.level)


@dataclass(frozen=True, eq=False)
class Stabilisation(Link):
    tables: tuple[Stabiliser, ...]

    @classmethod
    def fit(cls, survey: Survey, earlier: Sequence[Link]) -> Self | None:
        if not survey.uneven:
            return None
        levels = [math.sqrt(channel.variance) for channel in survey.channels]
        if len(levels) == 3:  # colours are brought to one level
            live = tuple(level for level in levels if level >= _SILENT * max(levels))
            levels = [root_mean_square(live) if level in live else level for level in levels]
        pairs = zip(survey.channels, levels, strict=True)
        return cls(tuple(Stabiliser.of(x.curve, x.low, x.high, level) for x, level in pairs))

    @property
    def description(self) -> str:
        return "The noise varies with brightness or colour, so its variance was stabilised."

    def apply(self, channels: Channels) -> Channels:
        return list(map(Stabiliser.apply, self.tables, channels))

    def inverse(self, noisy: Channels, denoised: Channels) -> Conversion:
        tables = list(map(Stabiliser.unbiased, self.tables, noisy, denoised))
        return lambda channels: list(map(Stabiliser.invert, tables, channels))
