"""How the noise of a plane is spread over spatial frequencies.

Noise is what the quietest blocks hold. Choosing them by the very coefficients to be measured would
choose low noise, so each class of coefficient (even or odd, down and across) is measured in blocks
chosen by the other three, with which stationary noise leaves it uncorrelated.

Noise is as strong in the quietest 2% of blocks as in the quietest 30%, and texture is not. The gap
between the two says how much texture is left in even the quietest, and that much is taken off.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from deeprest.arrays import Doubles, dct_matrix
from deeprest.noise.blocks import ACROSS, DOWN, RADIUS, SIDE, USABLE, Blocks

_SHARES = (0.02, 0.08, 0.3)
_LEAST_SEPARATE_BLOCKS = 20
_CLASS = DOWN % 2 * 2 + ACROSS % 2
# Rings of frequencies from coarse to fine; -1 for those that are not usable.
_RING = np.digitize(RADIUS, (1.2, 2.3, 3.7, 5.5, 7.5)) - 1
COARSE, MIDDLE, UPPER, FINE, FINEST = range(5)
# From one share of the blocks to the next, texture grows by at least this factor.
_TEXTURE_GROWTH = 2.0

# A spectrum is a sum of white noises blurred by Gaussians of these widths, down and across.
_WIDTHS = (0.0, 0.45, 0.6, 0.8, 1.1, 1.5, 2.0)
_BLURS = [(i, j) for i in range(len(_WIDTHS)) for j in range(len(_WIDTHS)) if abs(i - j) <= 2]
_LAGS = np.arange(-16, 17)


def _autocorrelation(width: float) -> Doubles:
    blur = np.exp(-0.5 * (_LAGS / max(width, 1e-3)) ** 2)
    return np.asarray(np.correlate(blur, blur, "same") / (blur @ blur), np.float64)


def _block_variances(autocorrelation: Doubles) -> Doubles:
    lags = np.subtract.outer(np.arange(SIDE), np.arange(SIDE)) - _LAGS[0]
    dct = dct_matrix(SIDE)
    return np.asarray(np.diag(dct @ autocorrelation[lags] @ dct.T), np.float64)


_AUTOCORRELATIONS = np.array([_autocorrelation(width) for width in _WIDTHS])
_ALONG_AN_AXIS = [_block_variances(each) for each in _AUTOCORRELATIONS]
_IN_BLOCKS = np.array([np.kron(_ALONG_AN_AXIS[i], _ALONG_AN_AXIS[j]) for i, j in _BLURS]).T


def _by_ring(variances: Doubles) -> Doubles:
    return np.array([variances[ring == _RING].mean() for ring in range(FINEST + 1)])


@dataclass(frozen=True, eq=False)
class QuietBlocks:
    """Each coefficient's variance in the quietest 2%, 8% and 30% of a plane's blocks."""

    variances: Doubles

    @classmethod
    def of(cls, blocks: Blocks) -> "QuietBlocks":
        energies = blocks.energies
        least = _LEAST_SEPARATE_BLOCKS / blocks.worth
        counts = [round(max(share * len(energies), least)) for share in _SHARES]
        variances = np.tile(np.median(energies[::8], axis=0).astype(np.float64), (len(counts), 1))
        for _ in range(2):
            typical = variances[1] + 1e-3 * variances[1].mean() + 1e-30
            weights = USABLE / (typical * (1 + RADIUS / 2))
            for own in (number == _CLASS for number in range(4)):
                order = np.argsort(blocks.weighted(weights * ~own))[: counts[-1]]
                chosen = energies[order][:, own].astype(np.float64)
                variances[:, own] = [chosen[:count].mean(axis=0) for count in counts]
        return cls(variances)

    @property
    def rings(self) -> Doubles:
        """The mean variance of each ring, for each of the three shares."""
        return np.array([_by_ring(each) for each in self.variances]) + 1e-30

    @property
    def without_texture(self) -> Doubles:
        """Each ring's variance, carried on from the three shares to no texture at all."""
        least, *others = self.rings
        gaps = [(more - least) / (_TEXTURE_GROWTH**n - 1) for n, more in enumerate(others, start=1)]
        return np.asarray(np.clip(least - np.min(gaps, axis=0), 0, others[-1]), np.float64)

    def scaled_to(self, rings: Doubles) -> Doubles:
        """Each coefficient's variance, given each ring's."""
        return np.asarray(self.variances[1] * (rings / self.rings[1])[_RING], np.float64)


@dataclass(frozen=True, eq=False)
class Spectrum:
    # The variance of each blurred noise in the sum.
    parts: Doubles

    @classmethod
    def fit(cls, variances: Doubles) -> "Spectrum":
        """The nearest spectrum, in relative error, to these variances of a block's coefficients."""
        wanted, design = variances[USABLE], _IN_BLOCKS[USABLE]
        level = wanted.mean()
        parts, expected = np.zeros(len(_BLURS)), wanted
        for _ in range(3 if level > 0 else 0):
            scale = level / (expected + 0.05 * level)
            parts = nnls(design * scale[:, None], wanted / level * scale, maxiter=1000)[0] * level
            expected = design @ parts
        return cls(parts)

    @property
    def variance(self) -> float:
        return float(self.parts.sum())

    @property
    def block_variances(self) -> Doubles:
        return _IN_BLOCKS @ self.parts

    @property
    def typical_power(self) -> float:
        """The power at the frequencies where the noise is: the variance, for white noise."""
        powers = self.block_variances
        return float(powers @ powers / (powers.sum() or 1))

    @property
    def correlation(self) -> tuple[float, float]:
        """Between a pixel and the next one down, and the next one across."""
        next_pixel = _AUTOCORRELATIONS[:, 1 - _LAGS[0]]
        down, across = self.parts @ next_pixel[np.array(_BLURS)] / self.variance
        return float(down), float(across)
