"""The order in which a plane's levels are coded, and how large each is expected to be.

Maps go from the largest on average to the smallest, each in two halves like the colours of a
chessboard. A level's expected magnitude is a weighted sum of what is known by then: the maps most
like its own and all earlier maps, in its block and the four beside it; its own map in those four
blocks; and the first plane. The block means go last.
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

_RELATIVES = 5
# In 64ths, for the first half and then the second. The terms are: the map's mean; its relatives,
# here and beside; all earlier maps, here and beside; itself beside; the first plane.
_WEIGHTS = ((5, 27, 12, 7, 3, 0, 0), (1, 26, 3, 5, 2, 19, 0))
_WEIGHTS_AFTER_FIRST_PLANE = ((2, 4, 10, 12, 2, 0, 24), (1, 8, 3, 10, 2, 20, 10))


def _mean_magnitudes() -> Integers:
    table = [0, 1]
    while len(table) < 128:
        table.append(table[-1] + table[-1] // 4 + 1)
    return np.array([min(value, ONE << 22) for value in table])


# What a map's mean magnitude is rounded to, so that its index can be stored. 0 is an empty map.
MEAN_MAGNITUDES = _mean_magnitudes()

# Given a map's number, the half of it to code and the magnitudes expected there: the levels.
Exchange = Callable[[int, Array, Integers], Integers]


def size_indices(magnitudes: Iterable[Array]) -> Array:
    """For each map, the index of its mean magnitude."""
    means = [each.mean(dtype=np.float64) * ONE for each in magnitudes]
    return np.searchsorted(MEAN_MAGNITUDES[:-1], means).astype(np.uint8)


def _beside(values: Integers) -> Integers:
    """The mean over the four blocks beside each, mirrored where the image ends."""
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
    """Have `exchange` give every level of a plane in turn, telling it what to expect."""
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
        # Each map counts for an eighth less than the one after it.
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
