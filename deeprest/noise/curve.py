"""Estimating the noise curve: a channel's noise variance as a function of its intensity.

DCT blocks are binned by intensity, selected by low-frequency energy and measured at high
frequencies (Colom and Buades, 2013). The texture correction and the fits are this project's own.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from deeprest._runtime.arrays import Array, Doubles
from deeprest.noise.blocks import RADIUS, USABLE, Blocks

# Finer at the bright end, where a microscope's image has few pixels and most of its noise.
_BIN_EDGES = (0, 0.04, 0.12, 0.25, 0.4, 0.55, 0.68, 0.79, 0.87, 0.93, 0.965, 0.987, 1)
# Tuned: python -m benchmarks.tune real
_QUIET_SHARE = 0.4

_NOT_COARSE, _FINE = RADIUS > 3.1, RADIUS > 5.5
# Tuned: python -m benchmarks.tune real
# Noise is nearly white if the finest frequencies have this fraction of the middle ones' variance.
_NEAR_WHITE = 0.5
# Texture is estimated as this multiple of the quiet blocks' excess over their quietest quarter.
_TEXTURE_FACTOR = 1.5
# The systematic error of a bin's log variance, which adds to its sampling error.
_SYSTEMATIC_ERROR = 0.06
# A free-form curve stays within this factor of its typical variance, since texture inflates bins.
_FREE_FORM_RANGE = 3.0


@dataclass(frozen=True, eq=False)
class Bins:
    """The variance of the quiet blocks at a few intensities, and its relative standard error."""

    intensities: Doubles
    variances: Doubles
    errors: Doubles
    shares: Doubles
    near_white: bool

    @classmethod
    def of(cls, blocks: Blocks) -> "Bins":
        coarse = blocks.weighted(USABLE & ~_NOT_COARSE)
        typical = blocks.energies[coarse <= np.quantile(coarse, 0.2)].mean(axis=0)
        near_white = typical[_FINE].mean() >= _NEAR_WHITE * typical[_NOT_COARSE & ~_FINE].mean()
        # Texture is weakest at the finest frequencies, but correlated noise is not there at all.
        measuring = _FINE if near_white else _NOT_COARSE
        busyness = blocks.weighted(USABLE & ~measuring)
        variances = blocks.weighted(measuring / measuring.sum()).astype(np.float64) + 1e-30
        order = np.argsort(blocks.means, kind="stable")
        rows = []
        for start, end in pairwise(round(edge * len(order)) for edge in _BIN_EDGES):
            own = order[start:end]
            quiet = own[np.argsort(busyness[own])[: round(_QUIET_SHARE * len(own)) + 1]]
            chance = np.sqrt(2 / (len(quiet) * blocks.worth * measuring.sum()))
            quietest = quiet[: len(quiet) // 4 + 1]
            variance, least = variances[quiet].mean(), variances[quietest].mean()
            texture = max(0, variance - least * (1 + 3 * chance))
            level = max(variance - _TEXTURE_FACTOR * texture, least / 2)
            # The quietest blocks may just be the darkest, so extrapolate the intensity equally far.
            intensity, darker = (
                blocks.means[each].mean(dtype=np.float64) for each in (quiet, quietest)
            )
            intensity += (darker - intensity) * (variance - level) / (variance - least or 1)
            error = np.hypot(np.hypot(chance, _SYSTEMATIC_ERROR), texture / variance)
            rows.append((intensity, level, error, len(own) / len(order)))
        intensities, levels, errors, shares = np.array(sorted(rows)).T
        return cls(intensities, levels, errors, shares, bool(near_white))

    def misfit(self, curve: "Curve") -> float:
        """The mean logarithmic distance of the bins from the curve."""
        return float(np.abs(np.log(self.variances / curve.at(self.intensities))) @ self.shares)

    def mean_of(self, curve: "Curve") -> float:
        """The curve's mean variance over the picture."""
        return float(curve.at(self.intensities) @ self.shares)

    def _robust_weights(self, excess: Doubles) -> Doubles:
        # Texture only ever adds, so a bin above the curve is trusted less than one below it.
        scores = excess / self.errors
        return np.asarray(1 / self.errors / np.hypot(1, np.where(scores > 0, 0.7, 0.2) * scores))

    def flat(self) -> "Curve":
        level = np.log(np.median(self.variances))
        for _ in range(8):
            weights = self._robust_weights(np.log(self.variances) - level) ** 2
            level = np.average(np.log(self.variances), weights=weights)
        return Curve(self.intensities[:1], np.exp([level]))

    def line(self, brightest: float) -> "Curve":
        """variance = gain × intensity + offset, with a gain that is not negative."""
        ends = np.array([self.intensities[0], max(brightest, self.intensities[-1]) + 1e-9])
        design = np.vander((self.intensities - ends[0]) / np.ptp(ends), 2)
        curve, expected = self.flat(), self.variances
        for _ in range(8):
            weights = self._robust_weights(np.log(self.variances / expected)) / expected
            rise, base = np.linalg.lstsq(design * weights[:, None], self.variances * weights)[0]
            if rise <= 0:
                return self.flat()
            base = max(base, self.variances.min() / 2)
            curve = Curve(ends, np.array([base, base + rise]), straight=True)
            expected = curve.at(self.intensities)
        return curve

    def proportional(self, low: float, high: float) -> "Curve":
        """Speckle's law: the deviation is proportional to the height above some black level."""
        deviations = np.sqrt(self.variances)
        design = np.vander(self.intensities - low, 2) / deviations[:, None]
        slope, base = np.linalg.lstsq(design, np.ones(len(design)))[0]
        black = low - max(base / slope, 0) if slope > 0 else low
        heights = np.maximum(self.intensities - black, 1e-9)
        points = np.geomspace(heights[0], max(high - black, 2 * heights[0]), 64)
        return Curve(black + points, np.median(self.variances / heights**2) * points**2)

    def free_form(self) -> "Curve":
        """The bins themselves, each smoothed with those near it in intensity."""
        width = np.ptp(self.intensities) / 10 + 1e-30
        nearness = np.exp(-0.5 * (np.subtract.outer(*[self.intensities] * 2) / width) ** 2)
        measured = smooth = np.log(self.variances)
        for _ in range(3):
            weights = nearness * self._robust_weights(measured - smooth) ** 2
            smooth = weights @ measured / weights.sum(axis=1)
        typical, reach = smooth @ self.shares, np.log(_FREE_FORM_RANGE)
        return Curve(self.intensities, np.exp(np.clip(smooth, typical - reach, typical + reach)))


@dataclass(frozen=True, eq=False)
class Curve:
    """Variance by intensity: piecewise linear between these points, and constant beyond them."""

    intensities: Doubles
    variances: Doubles
    # Whether this is the linear model of photon noise.
    straight: bool = False

    def at(self, intensities: Array) -> Doubles:
        return np.asarray(np.interp(intensities, self.intensities, self.variances), np.float64)

    @property
    def slope(self) -> float:
        return float(self.variances[-1] - self.variances[0]) / (
            float(np.ptp(self.intensities)) or 1
        )

    @property
    def variance_ratio(self) -> float:
        return float(self.variances.max() / self.variances.min())
