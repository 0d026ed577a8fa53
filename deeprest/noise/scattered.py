"""Measuring white noise where so many samples are missing that no patch is whole."""

import math

import numpy as np
from scipy.ndimage import uniform_filter

from deeprest._runtime.arrays import Array, Floats, block_means, floats

# A sample is compared with the mean of those in a square of this side.
_NEIGHBOURHOOD = 5
# The quietest fifth of the blocks are taken as flat. Each has about this many samples.
_FLAT, _NORMAL_AT_FLAT, _SAMPLES = 0.2, 0.84, 120


def scattered_share(known: Array) -> float:
    """The share of the known samples' neighbours that are missing. Large holes count for little."""
    around = uniform_filter(floats(~known), 3, axes=(-2, -1))
    return float(around[known].mean()) * 9 / 8 if known.any() else 0.0


def scattered_noise_level(plane: Floats, known: Array) -> float:
    values, area = np.where(known, plane, 0).astype(np.float64), _NEIGHBOURHOOD**2
    sums, counts = (
        area * uniform_filter(each, _NEIGHBOURHOOD, mode="constant") - each
        for each in (values, known.astype(np.float64))
    )
    usable = known & (counts > 0.5)
    counts = np.maximum(counts, 1)
    squares = usable * np.square(values - sums / counts) / (1 + 1 / counts)
    side = min(*plane.shape, math.ceil(math.sqrt(_SAMPLES / max(usable.mean(), 1e-6))))
    energies, shares = block_means(squares, side), block_means(usable.astype(np.float64), side)
    # Padding and clipped areas have no noise, and say nothing of the rest.
    counted = (shares > shares.mean() / 2) & (energies > 1e-12 * energies.max())
    if not counted.any():
        return 0.0
    low = np.quantile(energies[counted] / shares[counted], _FLAT)
    return math.sqrt(low / (1 - _NORMAL_AT_FLAT * math.sqrt(2 / _SAMPLES)))
