"""The least that a deblurred picture may be at each place.

Sharpening a bright point digs a pit around it, which blurs away to nothing, so the data cannot
object. A pit that is really there leaves a dip in the blurred picture.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import minimum_filter, uniform_filter

from deeprest._runtime.arrays import Floats, block_means, floats
from deeprest.noise.field import per_pixel

# Tuned: python -m benchmarks.tune restoration
# The ground is this percentile of so many cells a side, each two of the blur's radii wide.
_PERCENTILE, _CELLS = 10, 21
# A dip beyond this many deviations of its noise may be this many times deeper when sharp.
_BY_CHANCE, _DEEPER = 3.5, 20.0
# A point towers if it is this many times as far above the ground as this percentile of the cells.
_TOWERING, _USUAL = 6.0, 70

# Percentiles are taken at cells this far apart.
_STEP = 3


def _radius(kernel: Floats) -> float:
    """The blur's standard deviation along the axis of the frame where it is greatest."""
    profiles = kernel.sum(axis=(0, 1, 2)), kernel.sum(axis=(0, 1, 3))
    return max(
        float(np.sqrt(np.cov(np.arange(len(x)), aweights=np.abs(x), ddof=0))) for x in profiles
    )


def _percentiles(cells: Floats) -> Floats:
    """The ground and the usual level of one frame. They vary slowly, so few places are needed."""
    padded = np.pad(cells, (_CELLS // 2 - _STEP // 2, _CELLS // 2 + _STEP), "symmetric")
    windows = sliding_window_view(padded, (_CELLS, _CELLS))[::_STEP, ::_STEP]
    ranks = [_CELLS**2 * x // 100 for x in (_PERCENTILE, _USUAL)]
    found = floats([np.sort(row.reshape(len(row), -1))[:, ranks] for row in windows])
    return found.repeat(_STEP, 0).repeat(_STEP, 1)[: len(cells), : cells.shape[1]]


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
    ground, usual = np.moveaxis(floats([list(map(_percentiles, own)) for own in cells]), 4, 0)
    ground = minimum_filter(ground, kernels.shape[1], axes=(1,))
    dips = np.maximum(ground - lowest(smooth + _BY_CHANCE * np.sqrt(spreads) / 3), 0)
    # Only points that tower over the rest dig pits. A lattice's troughs are flat too, and real.
    dips += np.maximum(_TOWERING * (usual - ground) - (-lowest(-smooth) - ground), 0)
    return floats(
        [[per_pixel(x, shape, side) for x in own] for own in lowest(smooth) - _DEEPER * dips]
    )
