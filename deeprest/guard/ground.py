"""The least that a deblurred picture may be at each place.

Sharpening a bright point digs a pit around it, which blurs away to nothing, so the data cannot
object. A pit that is really there leaves a dip in the blurred picture.
"""

import numpy as np
from scipy.ndimage import minimum_filter, percentile_filter

from deeprest._runtime.arrays import Floats, block_means, floats
from deeprest.noise.field import per_pixel

# Tuned: python -m benchmarks.tune restoration
# The ground is this percentile of so many cells a side, each two of the blur's radii wide.
_PERCENTILE, _CELLS = 8, 21
# A dip beyond this many deviations of a cell's noise may be this many times deeper when sharp.
_BY_CHANCE, _DEEPER = 3.0, 20.0


def _radius(kernel: Floats) -> float:
    """The blur's standard deviation along the axis of the frame where it is greatest."""
    profiles = kernel.sum(axis=(0, 1, 2)), kernel.sum(axis=(0, 1, 3))
    return max(
        float(np.sqrt(np.cov(np.arange(len(x)), aweights=np.abs(x), ddof=0))) for x in profiles
    )


def floor_under(observed: Floats, variances: Floats, kernels: Floats) -> Floats:
    """All have the shape (channels, depth, height, width), and the first is still blurred."""
    side, shape = max(3, round(2 * _radius(kernels))), observed.shape[2:]
    if side > min(shape):
        return np.full_like(observed, -np.inf)
    cells, spreads = (
        floats([[block_means(x, side) for x in own] for own in each])
        for each in (observed, variances)
    )
    window = 1, kernels.shape[1], _CELLS, _CELLS
    ground = minimum_filter(
        percentile_filter(cells, _PERCENTILE, _CELLS, axes=(2, 3)), (*window[:2], 1, 1)
    )
    dips = np.maximum(
        ground - minimum_filter(cells + _BY_CHANCE * np.sqrt(spreads) / side, window), 0
    )
    floors = minimum_filter(cells, window) - _DEEPER * dips
    return floats([[per_pixel(x, shape, side) for x in own] for own in floors])
