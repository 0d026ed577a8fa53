"""Telling whether what was removed still has the picture's structure."""

import numpy as np

from deeprest._runtime.arrays import Floats, block_means
from deeprest._runtime.filters import blurred
from deeprest.noise.blocks import SIDE

_MOST_ROWS = 512
# A block has detail if that has this share of the noise's variance.
_LEAST_DETAIL = 0.005
# Tuned: python -m benchmarks.tune simulated
# Removing noise alone takes less from busy blocks than from flat ones, and what it takes correlates
# with the detail that is left by about 0.4. These are the most that pass without a warning.
_BUSY_OVER_FLAT, _CORRELATION = 1.6, 0.64


def structure(noisy: Floats, clean: Floats, deviations: Floats) -> float:
    """Over 1 if what a frame lost follows its detail. `deviations` are those of its blocks."""
    if min(clean.shape) < 8 * SIDE:
        return 0.0
    top = max(0, len(clean) - _MOST_ROWS) // (2 * SIDE)
    rows = slice(top * SIDE, top * SIDE + _MOST_ROWS)
    removed, detail = noisy[rows] - clean[rows], clean[rows] - blurred(clean[None, rows], 1)[0]
    products = removed * removed, detail * detail, removed * detail
    lost, left, shared = (block_means(x, SIDE).astype(np.float64) for x in products)
    variances = np.square(deviations[top:][: len(lost), : lost.shape[1]], dtype=np.float64)
    # A clean border has nothing to lose.
    inside = (variances > variances.mean() / 10) & (lost > lost.mean() / 100)
    if inside.sum() < 32 or lost.mean() < variances.mean() / 100:
        return 0.0
    lost, left, shared, variances = (x[inside] for x in (lost, left, shared, variances))
    order = np.argsort(left / variances, kind="stable")
    flat, *_, busy = np.array_split((lost / variances)[order], 4)
    # In an empty field, the busiest blocks are only those with the noise's own peaks.
    if np.quantile(left / variances, 3 / 4) < _LEAST_DETAIL:
        return 0.0
    correlation = np.mean(shared / np.sqrt(lost * (left + lost.mean() / 1000)))
    ratio = busy.mean() / flat.mean()
    return float(max(ratio / _BUSY_OVER_FLAT, correlation / _CORRELATION))
