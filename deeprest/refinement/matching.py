"""Block matching: finding the patches most similar to each reference patch, in a window around it.

The search is exhaustive, by squared distance, as in BM3D (Dabov, Foi, Katkovnik and Egiazarian,
2007). In a stack there is a window in each nearby frame too. The nearest are selected by bisecting
on a distance limit, which avoids a sort.

Every member of a group gets an estimate, so common patches are soon covered many times over. As in
NL-Bayes (Lebrun, Buades and Morel, 2013), a reference that is covered well enough is passed over.
"""

import numpy as np

from deeprest._runtime.arrays import Array, Floats
from deeprest._runtime.simd.compiler import kernel, subroutine
from deeprest._runtime.simd.vectors import (
    LANES,
    Pointer,
    add,
    advance,
    bit_count,
    first_lanes,
    lanes_below,
    load,
    lowest_bit,
    minimum,
    pointer,
    splat,
    store,
)
from deeprest.refinement.distances import copy_reference, measure_window

_MAX_HALVINGS = 60


@subroutine
def _rounded(limit: float) -> float:
    """The nearest float32, so that vectors and scalars compare against the same limit."""
    return np.float64(np.float32(limit))


@subroutine
def _count_below(values: Pointer, length: int, limit: float) -> int:
    limits, count = splat(limit), 0
    for at in range(0, length, LANES):
        count += bit_count(lanes_below(load(values, at), limits))
    return count


@subroutine
def _keep_below(values: Pointer, length: int, limit: float, places: Array, kept: Pointer) -> int:
    """Copy the values under the limit to `kept`, note where they were, and count them."""
    limits, count = splat(limit), 0
    for base in range(0, length, 4 * LANES):
        below = 0
        for at in range(base, min(base + 4 * LANES, length), LANES):
            below |= lanes_below(load(values, at), limits) << (at - base)
        while below:
            places[count] = base + lowest_bit(below)
            kept[count] = values[places[count]]
            below &= below - 1
            count += 1
    store(kept, count, splat(np.inf))
    return count


@subroutine
def _narrow(
    values: Pointer, length: int, low: float, high: float, least: int, most: int
) -> tuple[float, float]:
    """Bisect until `least` to `most` values are below `high`, or ties make that impossible."""
    for _ in range(_MAX_HALVINGS):
        middle = _rounded((low + high) / 2)
        if middle <= low or middle >= high:
            break
        count = _count_below(values, length, middle)
        if count < least:
            low = middle
        else:
            high = middle
            if count <= most:
                break
    return low, high


@subroutine
def _select_nearest(
    distances: Pointer, length: int, guess: float, places: Array, kept: Pointer, group: Array
) -> float:
    """Fill `group` with the indices of the smallest distances, and return their upper bound."""
    size, low, high = len(group), 0.0, guess
    count = _count_below(distances, length, high)
    while count < size and high < np.inf:
        low, high = high, _rounded(high * 1.5 + 1e-12)
        count = _count_below(distances, length, high)
    if count > 3 * size:
        low, high = _narrow(distances, length, low, high, size, 3 * size)
    count = _keep_below(distances, length, high, places, kept)
    low, high = _narrow(kept, count, low, high, size, size)
    # Take every value below `low`, and fill the rest of the group with ties from `low` to `high`.
    room, taken = size - _count_below(kept, count, low), 0
    for index in range(count):
        tied = (kept[index] >= low) & (kept[index] < high) & (room > 0)
        if taken == size:
            break
        group[taken] = places[index]
        taken += tied | (kept[index] < low)
        room -= tied
    return high


@subroutine
def _is_covered(coverage: Pointer, rows: Array, side: int, enough: float) -> bool:
    least = splat(np.inf)
    for start in rows:
        least = minimum(least, load(coverage, start))
    return bool(lanes_below(least, splat(enough)) & ((1 << side) - 1) == 0)


@subroutine
def _cover(coverage: Pointer, rows: Array, side: int, group: Array) -> None:
    ones = first_lanes(splat(1), side)
    for offset in group:
        for start in rows:
            store(coverage, offset + start, add(load(coverage, offset + start), ones))


@kernel
def match_patches(
    guide: Floats,
    windows: Array,
    shape: tuple[int, int],
    rows: Array,
    radii: tuple[int, int],
    enough: float,
    coverage: Floats,
    scratch: Floats,
    groups: Array,
    chosen: Array,
) -> int:
    """Fill rows of `groups` with the offsets of matches in the guide, and return how many.

    `guide` is as for `measure_window`, and is followed by CANDIDATE_ROWS spare rows. `windows` has
    the frame, row and column of each of a reference's searches. The first is the reference itself,
    which is always in its own group, and it has the first of the `radii`. Candidates are displaced
    by -radius to radius - 1, and a radius is a multiple of 8. `rows` has the offset of each of a
    patch's rows from its corner.

    `coverage` counts the members over each pixel. A reference with `enough` over all its own gets
    no group, and `chosen` gets the numbers of the others. Each of the three rows of `scratch` holds
    all of a reference's candidates, and CANDIDATE_ROWS more rows of them.
    """
    (_, _, height, width), side, room = guide.shape, shape[1], scratch.shape[1]
    distances = pointer(scratch)
    kept, reference = advance(distances, room), advance(distances, 2 * room)
    places, bound, count = np.empty(room, np.int32), 0.0, 0
    # The offset in the guide of the first candidate of each vector of distances.
    origins = np.empty(room // LANES, np.int32)
    for index in range(len(windows)):
        place = (windows[index, 0, 0] * height + windows[index, 0, 1]) * width + windows[
            index, 0, 2
        ]
        if _is_covered(advance(pointer(coverage), place), rows, side, enough):
            continue
        copy_reference(reference, guide, place, shape)
        length = own = 0
        for search in range(windows.shape[1]):
            radius, first = radii[min(search, 1)], windows[index, search, 0] * height * width
            row = min(max(windows[index, search, 1], 0), height - side)
            column = min(max(windows[index, search, 2], 0), width - side)
            top, left, span = max(0, row - radius), max(0, column - radius), 2 * radius
            down = min(height - side + 1, row + radius) - top
            across = min(width - side + 1, column + radius) - left
            if search == 0:
                own = (row - top) * span + column - left
            first += top * width + left
            window = first, down, across, span
            measure_window(advance(distances, length), guide, reference, place, shape, window)
            for y in range(down):
                for x in range(0, span, LANES):
                    origins[(length + x) // LANES] = first + y * width + x
                length += span
        distances[own] = -1.0
        group = groups[count]
        group[:] = own  # in bounds, whatever the distances are
        bound = _select_nearest(distances, length, _rounded(bound * 1.1), places, kept, group)
        for member, found in enumerate(group):
            group[member] = origins[found // LANES] + found % LANES
        if enough < np.inf:
            _cover(pointer(coverage), rows, side, group)
        chosen[count], count = index, count + 1
    return count
