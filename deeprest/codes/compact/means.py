"""Predicting each block's mean by assuming continuity across its top and left borders."""

import numpy as np

from deeprest._runtime.arrays import Array, Integers
from deeprest.codes.compact.basis import BlockBasis


def _expected_steps(basis: BlockBasis, levels: Array) -> tuple[Integers, Integers]:
    """Each mean's expected rise from the block above and the one to the left, × 4 basis.scale."""
    borders = np.zeros((4, *levels.shape[1:]), np.int64)
    for sums, own in zip(basis.edges.T, levels[1:], strict=True):
        if own.any():
            borders += sums[:, None, None] * own
    top, bottom, left, right = borders
    return np.roll(bottom, 1, axis=0) - top, np.roll(right, 1, axis=1) - left


def _predict(
    means: Array, rows: Integers, columns: Integers, steps: tuple[Integers, Integers], unit: int
) -> Integers:
    total, count = np.zeros(len(rows), np.int64), np.zeros(len(rows), np.int64)
    for step, (up, back) in zip(steps, ((1, 0), (0, 1)), strict=True):
        inside = (rows >= up) & (columns >= back)
        neighbours = means[rows - up, columns - back].astype(np.int64)
        total += inside * (neighbours * unit + step[rows, columns])
        count += inside * unit
    return np.asarray((total + count // 2) // np.maximum(count, 1), np.int64)


def mean_residuals(basis: BlockBasis, levels: Array) -> Integers:
    rows, columns = (axis.ravel() for axis in np.indices(levels.shape[1:]))
    predicted = _predict(levels[0], rows, columns, _expected_steps(basis, levels), 4 * basis.scale)
    return np.asarray(levels[0] - predicted.reshape(levels.shape[1:]), np.int64)


def restore_means(basis: BlockBasis, levels: Array) -> None:
    """Add the prediction back to the first map, a diagonal at a time."""
    height, width = levels.shape[1:]
    steps = _expected_steps(basis, levels)
    for diagonal in range(height + width - 1):
        rows = np.arange(max(0, diagonal - width + 1), min(height, diagonal + 1))
        columns = diagonal - rows
        levels[0, rows, columns] += _predict(levels[0], rows, columns, steps, 4 * basis.scale)
