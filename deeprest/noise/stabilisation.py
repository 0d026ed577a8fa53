"""Variance stabilisation: making noise equally strong at every intensity and in every colour.

If the noise has variance v(x) at intensity x, then f(x) = ∫ dx / √v(x) has noise of variance close
to 1 everywhere. For photon noise, f is the generalised Anscombe transform (Murtagh, Starck and
Bijaoui, 1995). The plain inverse of f is biased (Mäkitalo and Foi, 2013), and is corrected here.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from statistics import fmean
from typing import Self

import numpy as np

from deeprest._runtime.arrays import Array, Doubles
from deeprest.noise.chain import Channels, Conversion, Link
from deeprest.noise.curve import Bins, Curve
from deeprest.noise.estimate import root_mean_square
from deeprest.noise.gauge.laws import Law
from deeprest.noise.magnitude import Magnitude
from deeprest.noise.survey import Survey

# Each channel's least and greatest intensity.
Ranges = Sequence[tuple[float, float]]

_TABLE_POINTS = 1024
_MAX_GROUPS = 48
# A channel with under this share of the strongest noise is empty, and has only rounding errors.
_SILENT = 1e-3
_WORDS: dict[Law, str] = {
    "poisson": "The noise grows with brightness as photon noise does",
    "uneven": "The noise varies with brightness or colour",
    "speckle": "The noise is speckle, which is proportional to brightness",
}

# Tuned: python -m benchmarks.tune real
# Shrinks a group's bias estimate towards zero, as if it had this many more unbiased samples.
_PRIOR_SAMPLES = 30
# Groups span at least this many noise levels.
_LEAST_WIDTH = 0.3
# A law is tried if the gauge gives it this probability. Photon noise is found if a straight line
# misses the bins by less than this, in logarithms.
_POSSIBLE, _STRAIGHT = 0.03, 0.15
# Speckle's law has no offset to fit, so it may miss the bins by this multiple of a line's misfit.
_LEEWAY = 1.3

# Tuned: python -m benchmarks.tune simulated
# The logarithm would stabilise speckle fully, but give it a long dark tail and sink bright points
# into it. Two thirds of the way is the cube root, which makes it symmetric (Wilson and Hilferty).
_SPECKLE_SHARE = 0.7


def _curve(law: Law, bins: Bins, ends: tuple[float, float]) -> Curve:
    if law == "speckle":
        return bins.proportional(*ends)
    return bins.line(ends[1]) if law == "poisson" else bins.free_form()


def _law_to_stabilise(survey: Survey) -> Law:
    """The gauge says which laws are possible, and the measured curve decides between them."""
    if survey.options.noise != "auto":
        return survey.law
    chance = survey.first_reading.chance_of
    photons = survey.law in ("speckle", "magnitude") or chance("poisson") > _POSSIBLE
    uneven = survey.law == "other" and chance("uneven") > _POSSIBLE
    if survey.law == "poisson" or not (photons or uneven) or survey.bins is None:
        return survey.law
    pairs = list(zip(survey.bins, survey.ranges, strict=True))

    def misfit(curve: Callable[[Bins, tuple[float, float]], Curve]) -> float:
        return fmean(bins.misfit(curve(bins, ends)) for bins, ends in pairs)

    line = misfit(partial(_curve, "poisson"))
    if survey.law == "speckle":
        return "speckle" if misfit(partial(_curve, "speckle")) < _LEEWAY * line else "poisson"
    flat = misfit(lambda bins, _: bins.flat())
    if photons and line < min(_STRAIGHT, 0.5 * flat):
        return "poisson"
    return "uneven" if uneven and misfit(partial(_curve, "uneven")) < 0.5 * flat else survey.law


@dataclass(frozen=True, eq=False)
class Stabiliser:
    """The function f for one channel as a table, scaled so that the noise comes out at `level`."""

    intensities: Doubles
    stabilised: Doubles
    level: float

    @classmethod
    def of(cls, curve: Curve, low: float, high: float, level: float, share: float) -> "Stabiliser":
        """With a `share` under 1, the variance is stabilised only in part."""
        span = high - low or 1.0
        inside = low + span * np.linspace(0, 1, _TABLE_POINTS) ** 3
        intensities = np.concatenate([[low - 4 * span], inside, [high + 4 * span]])
        variances = curve.at((intensities[1:] + intensities[:-1]) / 2)
        if curve.straight:
            variances += 3 / 8 * curve.slope**2  # Anscombe's term, which matters at a few photons
        stabilised = np.append(
            0, np.cumsum(np.diff(intensities) * (level**2 / variances) ** (share / 2))
        )
        return cls(intensities, stabilised - np.interp(0, intensities, stabilised), level)

    def apply(self, samples: Array) -> Doubles:
        return np.asarray(np.interp(samples, self.intensities, self.stabilised), np.float64)

    def invert(self, stabilised: Array) -> Doubles:
        return np.asarray(np.interp(stabilised, self.stabilised, self.intensities), np.float64)

    def stretch(self, stabilised: Array) -> Doubles:
        """The slope of `invert`."""
        slopes = np.diff(self.intensities) / np.diff(self.stabilised)
        return np.asarray(
            np.interp(stabilised, (self.stabilised[1:] + self.stabilised[:-1]) / 2, slopes)
        )

    def unbiased(self, noisy: Array, denoised: Array, speckle: bool) -> "Stabiliser":
        """A table whose `invert` is unbiased, given stabilised samples before and after denoising.

        The mean of a nonlinear f(x) is not f of the mean, and at a few photons this bias is large.
        It is measured on the image itself, in groups of similar intensity.
        """
        width = max(_LEAST_WIDTH * self.level, float(np.ptp(denoised)) / _MAX_GROUPS)
        groups = ((denoised - denoised.min()) / width).astype(np.int64)
        # Only the bend of f counts. Its slope would bring back the noise that chose the group.
        gaps = self.invert(noisy) - self.invert(denoised)
        bends = gaps - (stretches := self.stretch(denoised)) * (noisy - denoised)
        counts = np.bincount(groups)
        centres = np.bincount(groups, denoised)[counts > 0] / counts[counts > 0]
        means = (np.bincount(groups, bends) / (counts + _PRIOR_SAMPLES))[counts > 0]
        # The mean still lacks what thresholding takes from skewed noise. That is the same at every
        # intensity for photons, but not for speckle.
        lacking = np.mean(gaps - np.interp(denoised, centres, means))
        means += lacking * (self.stretch(centres) / stretches.mean() if speckle else 1)
        corrected = self.intensities + np.interp(self.stabilised, centres, means)
        return Stabiliser(corrected, self.stabilised, self.level)


@dataclass(frozen=True, eq=False)
class Stabilisation(Link):
    law: Law
    curves: tuple[Curve, ...]
    tables: tuple[Stabiliser, ...]

    @classmethod
    def fit(cls, survey: Survey, earlier: Sequence[Link]) -> Self | None:
        if any(isinstance(link, Magnitude) for link in earlier):
            return None
        if (law := _law_to_stabilise(survey)) not in _WORDS or survey.bins is None:
            return None
        return cls.of(law, survey.bins, survey.ranges)

    @classmethod
    def of(
        cls, law: Law, bins: Sequence[Bins], ranges: Ranges, curves: Sequence[Curve] = ()
    ) -> Self:
        """The curves are fitted to the bins, unless they are given."""
        curves = curves or tuple(map(partial(_curve, law), bins, ranges))
        levels = [math.sqrt(x.mean_of(y)) for x, y in zip(bins, curves, strict=True)]
        if len(levels) == 3:  # colours are brought to one level
            live = tuple(level for level in levels if level >= _SILENT * max(levels))
            levels = [root_mean_square(live) if level in live else level for level in levels]
        return cls.along(law, curves, ranges, levels)

    @classmethod
    def along(
        cls, law: Law, curves: Sequence[Curve], ranges: Ranges, levels: Sequence[float]
    ) -> Self:
        each = zip(curves, ranges, levels, strict=True)
        share = _SPECKLE_SHARE if law == "speckle" else 1.0
        return cls(
            law, tuple(curves), tuple(Stabiliser.of(x, *ends, y, share) for x, ends, y in each)
        )

    @property
    def description(self) -> str:
        return f"{_WORDS[self.law]}, so its variance was stabilised."

    def apply(self, channels: Channels) -> Channels:
        return list(map(Stabiliser.apply, self.tables, channels))

    def restore(self, channels: Channels) -> Channels:
        return list(map(Stabiliser.invert, self.tables, channels))

    def inverse(self, noisy: Channels, denoised: Channels) -> Conversion:
        unbiased = partial(Stabiliser.unbiased, speckle=self.law == "speckle")
        tables = list(map(unbiased, self.tables, noisy, denoised))
        return lambda channels: list(map(Stabiliser.invert, tables, channels))

    def variances_before(self, variances: Channels, channels: Channels) -> Channels:
        each = zip(variances, self.tables, channels, strict=True)
        return [own * table.stretch(values) ** 2 for own, table, values in each]
