"""Estimating the noise variance at each frequency from a plane's quietest (flattest) DCT blocks.

The approach is that of Ponomarenko et al. (2007), with two additions that are this project's own.
First, selecting blocks by the coefficients being measured would bias the estimate low. So each
parity class of coefficient (even or odd frequency on each axis) is measured in blocks selected by
the other three, which are uncorrelated with it under stationary noise. Second, noise is equally
strong in the quietest 2% and 30% of blocks but texture is not, so the difference between them
estimates the texture left in the quietest blocks, which is then subtracted.
"""

from dataclasses import dataclass

import numpy as np

from deeprest._runtime.arrays import Doubles
from deeprest.noise.blocks import ACROSS, DOWN, RADIUS, USABLE, Blocks

# Tuned: python -m benchmarks.tune real
_SHARES = (0.02, 0.08, 0.3)

_LEAST_SEPARATE_BLOCKS = 20
_CLASS = DOWN % 2 * 2 + ACROSS % 2
# Rings of frequencies from coarse to fine; -1 for those that are not usable.
_RING = np.digitize(RADIUS, (1.2, 2.3, 3.7, 5.5, 7.5)) - 1
COARSE, MIDDLE, UPPER, FINE, FINEST = range(5)
# Tuned: python -m benchmarks.tune real
# From each of _SHARES to the next, texture grows by at least this factor.
_TEXTURE_GROWTH = 2.0


def _by_ring(variances: Doubles) -> Doubles:
    return np.array([variances[ring == _RING].mean() for ring in range(FINEST + 1)])


@dataclass(frozen=True, eq=False)
class QuietBlocks:
    """Each coefficient's variance in the quietest 2%, 8% and 30% of a plane's blocks."""

    variances: Doubles
    # The mean block's excess over the quiet ones, which has the shape of the picture's spectrum.
    picture: Doubles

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
        return cls(variances, np.maximum(energies.mean(axis=0, dtype=np.float64) - variances[1], 0))

    @property
    def rings(self) -> Doubles:
        """The mean variance of each ring, for each of the three shares."""
        return np.array([_by_ring(each) for each in self.variances]) + 1e-30

    @property
    def without_texture(self) -> Doubles:
        """Each ring's variance, extrapolated from the three shares to zero texture."""
        least, *others = self.rings
        gaps = [(more - least) / (_TEXTURE_GROWTH**n - 1) for n, more in enumerate(others, start=1)]
        return np.asarray(np.clip(least - np.min(gaps, axis=0), 0, others[-1]), np.float64)

    def scaled_to(self, rings: Doubles) -> Doubles:
        """Each coefficient's variance, rescaled to match these ring variances."""
        return np.asarray(self.variances[1] * (rings / self.rings[1])[_RING], np.float64)
