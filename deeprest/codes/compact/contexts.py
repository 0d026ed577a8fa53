"""The context model: the order in which levels are coded, and each one's expected magnitude.

Maps are coded in falling order of mean magnitude, with the block means last, each in two
checkerboard passes. The expected magnitude is a weighted sum of levels already coded: the most
similar maps ("relatives") and all earlier maps, in this block and its four neighbours; the same map
in those neighbours; and the first plane.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from deeprest._runtime.arrays import Array, Integers
from deeprest._runtime.execution import Execution
from deeprest.codes.compact.basis import BlockBasis

# Expected magnitudes are in units of 1 / ONE.
ONE = 1 << 12
MEANS = 0

# Tuned: python -m benchmarks.tune compact
# Changing any of these needs a new format version.
_RELATIVES = 5
# In 64ths, for each checkerboard pass. The terms are: the map's mean; its relatives, here and in
# the neighbours; all earlier maps, likewise; the same map in the neighbours; the first plane.
_WEIGHTS = ((5, 27, 12, 7, 3, 0, 0), (1, 26, 3, 5, 2, 19, 0))
_WEIGHTS_AFTER_FIRST_PLANE = ((2, 4, 10, 12, 2, 0, 24), (1, 8, 3, 10, 2, 20, 10))


def _mean_magnitudes() -> Integers:
    table = [0, 1]
    while len(table) < 128:
        table.append(table[-1] + table[-1] // 4 + 1)
    return np.array([min(value, ONE << 22) for value in table])


# A map's mean magnitude is stored as an index into this table. Index 0 means an empty map.
MEAN_MAGNITUDES = _mean_magnitudes()

# Takes a map's number, a checkerboard mask and the expected magnitudes there. Returns the levels.
Exchange = Callable[[int, Array, Integers], Integers]


def size_indices(magnitudes: Iterable[Array]) -> Array:
    means = [each.mean(dtype=np.float64) * ONE for each in magnitudes]
    return np.searchsorted(MEAN_MAGNITUDES[:-1], means).astype(np.uint8)


def _beside(values: Integers) -> Integers:
    """The mean of each block's four neighbours, mirrored at the image's edges."""
    framed = np.pad(values, 1, mode="reflect")
    total = framed[:-2, 1:-1] + framed[2:, 1:-1] + framed[1:-1, :-2] + framed[1:-1, 2:]
    return np.asarray(total >> 2, np.int64)


@dataclass(frozen=True, eq=False)
class PlaneLevels:
    # The index of each map's mean magnitude, and the maps, of shape (side², rows, columns).
    sizes: Array
    levels: Array

    def relative(self, index: int) -> Integers:
        """A map's magnitudes over their mean, in 256ths."""
        mean = MEAN_MAGNITUDES[self.sizes[index]] + ONE // 16
        magnitudes = np.abs(self.levels[index]).astype(np.int64)
        return np.asarray(np.minimum(magnitudes * (ONE << 8) // mean, 1 << 16), np.int64)


def visit_levels(
    basis: BlockBasis,
    sizes: Array,
    grid: tuple[int, int],
    first_plane: PlaneLevels | None,
    exchange: Exchange,
    execution: Execution,
) -> PlaneLevels:
    """Get a plane's levels from `exchange` in coding order, passing it the expected magnitudes."""
    plane = PlaneLevels(sizes, np.zeros((len(sizes), *grid), np.int32))
    black = np.add.outer(np.arange(grid[0]), np.arange(grid[1])) % 2 == 0
    order = [*(np.argsort(-sizes[1:].astype(int), kind="stable") + 1).tolist(), MEANS]
    relatives: dict[int, Array] = {}
    earlier, earlier_mean = np.zeros(grid, np.int64), 0
    for done, index in enumerate(order):
        execution.report(done / len(order))
        if (mean := int(MEAN_MAGNITUDES[sizes[index]])) == 0:
            continue
        if relatives:
            overall = np.minimum((earlier << 20) // (earlier_mean + ONE // 16), 1 << 16)
            similar = overall if index == MEANS else _of_relatives(basis, index, relatives)
        else:
            overall = similar = np.full(grid, 256)
        terms = [np.int64(256), similar, _beside(similar), overall, _beside(overall)]
        guide = first_plane.relative(index) if first_plane else np.int64(0)
        halves = _WEIGHTS_AFTER_FIRST_PLANE if first_plane else _WEIGHTS
        for half, (*weights, own_weight, guide_weight) in zip((black, ~black), halves, strict=True):
            relative = sum(
                (w * t for w, t in zip(weights, terms, strict=True)), guide * guide_weight
            )
            expected = np.asarray(relative * mean >> 8)
            if own_weight:
                expected += own_weight * _beside(np.abs(plane.levels[index]).astype(np.int64) * ONE)
            plane.levels[index][half] = exchange(index, half, expected[half] >> 6)
        relatives[index] = plane.relative(index).astype(np.int32)
        # An exponential moving sum: each earlier map's weight decays by 1/8 per map.
        earlier += np.abs(plane.levels[index]) * np.int64(16) - (earlier >> 3)
        earlier_mean += mean * 16 - (earlier_mean >> 3)
    return plane


def _of_relatives(basis: BlockBasis, index: int, relatives: dict[int, Array]) -> Integers:
    known = np.array(list(relatives))
    likeness = basis.likeness[index - 1, known - 1]
    nearest = np.argsort(-likeness, kind="stable")[:_RELATIVES]
    weights = likeness[nearest] + 16
    total = sum(
        weight * relatives[other] for weight, other in zip(weights, known[nearest], strict=True)
    )
    return np.asarray(total // weights.sum(), np.int64)
