"""Whether a stack changes so little from frame to frame that patches should span several."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from deeprest._runtime.arrays import Floats, dct_matrix, floats, stratified_sample
from deeprest.noise.blocks import DCT, SIDE

_BLOCKS, _DEPTH = 2048, 4
# In deviations of the noise. The second is the objective that noise alone has at this threshold.
_THRESHOLD, _OF_NOISE = 2.5, 0.9776
# Less picture than this is lost in the uncertainty of the noise's level.
_FAINT = 0.03
# Tuned: python -m benchmarks.tune stacks
_STEADY = 0.86


def coding_cost(coefficients: Floats) -> float:
    """What transform learning minimises, less the share that is due to the noise."""
    return float(np.minimum(np.square(coefficients), _THRESHOLD**2).mean()) - _OF_NOISE


def sparsity_ratio(frames: Floats, levels: Floats) -> float:
    """The cost of coding the picture in a 3-D DCT, over its cost in a 2-D one.

    Both arrays have the shape (lines, length, height, width). The ratio is low for a still scene
    and for slices that lie close together, and near 1 for fast motion and slices far apart.
    """
    depth = min(_DEPTH, frames.shape[1])
    blocks = sliding_window_view(frames, (depth, SIDE, SIDE), (1, 2, 3))
    grid = blocks.shape[:4]
    places = np.unravel_index(stratified_sample(math.prod(grid), _BLOCKS), grid)
    places = tuple(each[levels[places] > 0] for each in places)
    if not len(places[0]):
        return 0.0
    own = blocks[places].reshape(-1, depth, SIDE**2)
    own = (own - own.mean(axis=(1, 2), keepdims=True)) / (levels[places][:, None, None] + 1e-12)
    planar = own @ DCT
    flat, deep = coding_cost(planar), coding_cost(floats(dct_matrix(depth)) @ planar)
    return deep / flat if flat > _FAINT else 0.0


def is_steady(frames: Floats, levels: Floats) -> bool:
    return sparsity_ratio(frames, levels) < _STEADY
