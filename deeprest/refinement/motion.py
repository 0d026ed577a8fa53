"""Following motion from frame to frame, by block matching from coarse to fine.

It only has to say where to centre a search, so it is found for whole cells, to within a few pixels.
"""

from itertools import product

import numpy as np
from scipy.ndimage import uniform_filter

from deeprest._runtime.arrays import Floats, Integers, block_means

CELL = 16
# In pixels: the most that anything is followed, over all the frames of a search.
_FARTHEST = 96
# The pyramid's finest level has pixels of this side, and its coarsest at least this many a side.
_FINEST, _LEAST_SIDE = 2, 12
_TRIED = np.array(sorted(product((-1, 0, 1), repeat=2), key=lambda shift: shift != (0, 0)))
# A move must lower the squared difference by this factor, which noise alone seldom does.
_CLEAR_GAIN = 1.15
_ROUNDS = 2


def _improved(flow: Integers, first: Floats, second: Floats) -> Integers:
    """Move each cell by at most one pixel, if it then looks clearly more like the second frame."""
    side = CELL // _FINEST
    height, width = first.shape
    cells = [
        np.minimum(np.arange(n) // side, m - 1)
        for n, m in zip(first.shape, flow.shape[1:], strict=True)
    ]
    down, across = flow[:, cells[0]][:, :, cells[1]]
    rows = np.clip(np.arange(height)[:, None] + down, 0, height - 1)
    columns = np.clip(np.arange(width) + across, 0, width - 1)
    warped = np.pad(second[rows, columns], 1, "edge")
    gaps = (warped[1 + y :, 1 + x :][:height, :width] - first for y, x in _TRIED)
    costs = uniform_filter([block_means(np.square(gap), side) for gap in gaps], (1, 3, 3))
    costs[1:] *= _CLEAR_GAIN
    return np.asarray(flow + np.moveaxis(_TRIED[costs.argmin(axis=0)], 2, 0))


def _flow(first: Floats, second: Floats) -> Integers:
    grid = [extent // (CELL // _FINEST) for extent in first.shape]
    flow = np.zeros((2, *grid), np.int64)
    if min(first.shape) >= 2 * _LEAST_SIDE:
        coarse = _flow(block_means(first, 2), block_means(second, 2))
        rows, columns = (
            np.minimum(np.arange(n) // 2, m - 1)
            for n, m in zip(grid, coarse.shape[1:], strict=True)
        )
        flow = 2 * coarse[:, rows][:, :, columns]
    for _ in range(_ROUNDS):
        before, flow = flow, _improved(flow, first, second)
        if np.array_equal(before, flow):
            break
    return flow


def flow_between(first: Floats, second: Floats) -> Integers:
    """How far each cell moves, down and across, of shape (2, rows, columns)."""
    if min(first.shape) < CELL:
        return np.zeros((2, 1, 1), np.int64)
    first, second = (block_means(each, _FINEST) for each in (first, second))
    # Flicker must not look like motion along a gradient.
    return _FINEST * _flow(first - first.mean(), second - second.mean())


def cell_of(pixels: Integers, cells: int) -> Integers:
    return np.asarray(np.clip(pixels // CELL, 0, cells - 1))


def trajectories(flows: list[Integers], reach: int) -> Integers:
    """Where each cell of frame f is in frame f + k, as a displacement at [f, k].

    `flows` lead from each frame to the next, and k is from -reach to reach.
    """
    grid = flows[0].shape[1:]
    centres = np.indices(grid) * CELL + CELL // 2
    paths = np.zeros((len(flows) + 1, 2 * reach + 1, 2, *grid), np.int64)
    for frame, sign in product(range(len(paths)), (1, -1)):
        for hop in range(1, min(reach, len(flows) - frame if sign > 0 else frame) + 1):
            so_far = paths[frame, sign * (hop - 1)]
            rows, columns = map(cell_of, centres + so_far, grid)
            flow = flows[frame + hop - 1 if sign > 0 else frame - hop]
            paths[frame, sign * hop] = so_far + sign * flow[:, rows, columns]
    return np.clip(paths, -_FARTHEST, _FARTHEST)
