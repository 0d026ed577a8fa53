"""Fitting the power spectrum of correlated noise to the DCT variances of the quiet blocks.

The model, a sum of white noises that are each blurred by a known kernel, is this project's own. It
is fitted by non-negative least squares (Lawson and Hanson, 1974).
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from deeprest._runtime.arrays import Doubles, dct_matrix
from deeprest.noise.blocks import RADIUS, SIDE, USABLE
from deeprest.noise.quiet import QuietBlocks

_LAGS = np.arange(-16, 17)
# Tuned: python -m benchmarks.tune real
# A single blur is accepted if it fits the quiet blocks within this relative RMS error.
_GOOD_FIT = 0.17


def _gaussian(width: float) -> Doubles:
    return np.asarray(np.exp(-0.5 * (_LAGS / max(width, 1e-3)) ** 2), np.float64)


def _box(width: float) -> Doubles:
    """Binning, or enlarging by interpolation. The last pixel may count in part."""
    return np.asarray(np.clip(width - np.arange(len(_LAGS)), 0, 1), np.float64)


def _along_an_axis(blur: Doubles) -> tuple[Doubles, float]:
    """For blurred noise of unit variance: its block DCT variances, and its lag-1 correlation."""
    autocorrelation = np.correlate(blur, blur, "same") / (blur @ blur)
    lags, dct = np.subtract.outer(np.arange(SIDE), np.arange(SIDE)) - _LAGS[0], dct_matrix(SIDE)
    return np.diag(dct @ autocorrelation[lags] @ dct.T), float(autocorrelation[1 - _LAGS[0]])


def _describe(pairs: list[tuple[Doubles, Doubles]]) -> Doubles:
    """A column per (vertical, horizontal) blur: the block DCT variances, then both correlations."""
    axes = [(_along_an_axis(down), _along_an_axis(across)) for down, across in pairs]
    return np.array([[*np.kron(down[0], across[0]), down[1], across[1]] for down, across in axes]).T


_FEW = list(enumerate(map(_gaussian, (0.0, 0.45, 0.6, 0.8, 1.1, 1.5, 2.0))))
_MIXED = _describe([(down, across) for i, down in _FEW for j, across in _FEW if abs(i - j) <= 2])
_WHITE = _MIXED[:, 0]
_MANY = [*map(_gaussian, np.geomspace(0.35, 2.5, 40)), *map(_box, np.linspace(1.25, 4, 12))]
_SINGLE = _describe([(blur, blur) for blur in _MANY])
_IN_BLOCKS = np.flatnonzero(USABLE)


@dataclass(frozen=True, eq=False)
class Spectrum:
    # The columns from `_describe`, and the variance of the noise component for each.
    blurs: Doubles
    parts: Doubles

    @classmethod
    def fit(cls, variances: Doubles) -> "Spectrum":
        """The nearest spectrum, in relative error, to these variances of a block's coefficients."""
        wanted, design = variances[USABLE], _MIXED[_IN_BLOCKS]
        level = wanted.mean()
        parts, expected = np.zeros(design.shape[1]), wanted
        for _ in range(3 if level > 0 else 0):
            scale = level / (expected + 0.05 * level)
            parts = nnls(design * scale[:, None], wanted / level * scale, maxiter=1000)[0] * level
            expected = design @ parts
        return cls(_MIXED, parts)

    @classmethod
    def of_one_blur(cls, quiet: QuietBlocks) -> "Spectrum | None":
        """Fit one blurred noise, white noise and picture content. None if the fit is poor.

        A free mixture of blurs can imitate the picture's spectrum, and so mistakes some of it for
        noise. A single blur cannot, so the picture can be fitted as a separate term.
        """
        wanted = quiet.variances[1][USABLE]
        if not wanted.all():
            return None
        others = [_WHITE[_IN_BLOCKS], quiet.picture[USABLE], RADIUS[USABLE] ** -3.0]
        fits = [
            nnls(np.transpose([blur, *others] / wanted), np.ones(len(wanted)), maxiter=1000)
            for blur in _SINGLE[_IN_BLOCKS].T
        ]
        best = int(np.argmin([misfit for _, misfit in fits]))
        parts, misfit = fits[best]
        if misfit > _GOOD_FIT * np.sqrt(len(wanted)):
            return None
        return cls(np.transpose([_SINGLE[:, best], _WHITE]), parts[:2])

    @property
    def variance(self) -> float:
        return float(self.parts.sum())

    @property
    def block_variances(self) -> Doubles:
        return self.blurs[:-2] @ self.parts

    @property
    def typical_power(self) -> float:
        """The power-weighted mean of the spectrum. For white noise it equals the variance."""
        powers = self.block_variances
        return float(powers @ powers / (powers.sum() or 1))

    @property
    def correlation(self) -> tuple[float, float]:
        """Between adjacent pixels: vertical, then horizontal."""
        down, across = self.blurs[-2:] @ self.parts / self.variance
        return float(down), float(across)
