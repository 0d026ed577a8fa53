"""The least that a deblurred picture may be at each place.

Sharpening a bright point digs a pit around it, which blurs away to nothing, so the data cannot
object. A pit that is really there leaves a dip in the blurred picture.
"""

import numpy as np
from scipy.ndimage import minimum_filter, percentile_filter, uniform_filter

from deeprest._runtime.arrays import Floats, block_means, floats
from deeprest.noise.field import per_pixel

# Tuned: python -m benchmarks.tune restoration
# The ground is this percentile of so many cells a side, each two of the blur's radii wide.
_PERCENTILE, _CELLS = 10, 21
# A dip beyond this many deviations of its noise may be this many times deeper when sharp.
_BY_CHANCE, _DEEPER = 3.5, 20.0
# A point towers if it is this many times as far above the ground as this percentile of the cells.
_TOWERING, _USUAL = 6.0, 70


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
    # Fine structure averages away within a cell, so its dips are sought in a few pixels.
    smooth, spreads = (uniform_filter(x, 3, axes=(2, 3)) for x in (observed, variances))
    window = 1, kernels.shape[1], _CELLS, _CELLS

    def lowest(values: Floats) -> Floats:
        least = minimum_filter(values, side, axes=(2, 3))[..., side // 2 :: side, side // 2 :: side]
        return floats(minimum_filter(least[..., : shape[0] // side, : shape[1] // side], window))

    cells = floats([[block_means(x, side) for x in own] for own in observed])
    ground = percentile_filter(cells, _PERCENTILE, _CELLS, axes=(2, 3))
    ground = minimum_filter(ground, kernels.shape[1], axes=(1,))
    dips = np.maximum(ground - lowest(smooth + _BY_CHANCE * np.sqrt(spreads) / 3), 0)
    # Only points that tower over the rest dig pits. A lattice's troughs are flat too, and real.
    usual = percentile_filter(cells, _USUAL, _CELLS, axes=(2, 3)) - ground
    dips += np.maximum(_TOWERING * usual - (-lowest(-smooth) - ground), 0)
    return floats(
        [[per_pixel(x, shape, side) for x in own] for own in lowest(smooth) - _DEEPER * dips]
    )
