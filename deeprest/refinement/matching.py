"""Block matching: finding the patches most similar to each reference patch, in a window around it.

The search is exhaustive, by squared distance, as in BM3D (Dabov, Foi, Katkovnik and Egiazarian,
2007). The nearest are selected by bisecting on a distance limit, which avoids a sort.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from deeprest._runtime.arrays import Array, Floats, Integers
from deeprest._runtime.simd.compiler import kernel, subroutine
from deeprest._runtime.simd.vectors import (
    IR_VECTOR,
    LANES,
    POINTER,
    Pointer,
    advance,
    bit_count,
    emit_load,
    emit_multiply_add,
    emit_splat,
    emit_store,
    instruction,
    lanes_below,
    load,
    lowest_bit,
    pointer,
    splat,
    store,
)

# Rows of candidates measured together. The guide image needs this many rows of padding below it.
CANDIDATE_ROWS = 8
_MAX_HALVINGS = 60


@instruction(types.void(POINTER, types.intp, POINTER, POINTER, types.intp, types.intp))
def _distances(
    builder: Any, out: Any, out_pitch: Any, reference: Any, candidates: Any, pitch: Any, side: Any
) -> None:
    """Squared distances to CANDIDATE_ROWS × 16 patches."""
    # Moving down a pixel, each row of candidates reads the vector that the row below just read,
    # so the vectors stay in registers and each step loads only one.
    rows, zero = range(CANDIDATE_ROWS), ir.Constant(IR_VECTOR, None)
    sums = [cgutils.alloca_once_value(builder, zero) for _ in rows]
    held = [cgutils.alloca_once(builder, IR_VECTOR) for _ in rows[1:]]
    with cgutils.for_range(builder, side) as across:
        column = builder.gep(candidates, [across.index])
        for row, slot in enumerate(held):
            builder.store(emit_load(builder, column, builder.mul(pitch, pitch.type(row))), slot)
        lowest = builder.gep(column, [builder.mul(pitch, pitch.type(len(held)))])
        with cgutils.for_range(builder, side) as down:
            offset = builder.mul(down.index, pitch)
            pixel = builder.load(builder.gep(reference, [builder.add(offset, across.index)]))
            wanted = emit_splat(builder, pixel)
            vectors = [*map(builder.load, held), emit_load(builder, lowest, offset)]
            for vector, total in zip(vectors, sums, strict=True):
                gap = builder.fsub(vector, wanted)
                builder.store(emit_multiply_add(builder, gap, gap, builder.load(total)), total)
            for vector, slot in zip(vectors[1:], held, strict=True):
                builder.store(vector, slot)
    for row, total in zip(rows, sums, strict=True):
        emit_store(builder, out, builder.mul(out_pitch, pitch.type(row)), builder.load(total))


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


@kernel
def match_patches(
    guide: Floats,
    height: int,
    rows: Integers,
    columns: Integers,
    side: int,
    radius: int,
    scratch: Floats,
    groups: Array,
) -> None:
    """For each reference in rows × columns, fill a row of `groups` with its matches' offsets.

    Candidates are displaced by -radius to radius - 1, within the guide's first `height` rows.
    `radius` is a multiple of 8. Each of the two rows of `scratch` holds a search window plus one
    vector. A reference is always in its own group.
    """
    width, span = guide.shape[1], 2 * radius
    distances, kept = pointer(scratch), advance(pointer(scratch), scratch.shape[1])
    places, bound = np.empty(span * span, np.int32), 0.0
    for index in range(len(groups)):
        row, column = rows[index // len(columns)], columns[index % len(columns)]
        top, left = max(0, row - radius), max(0, column - radius)
        down = min(height - side + 1, row + radius) - top
        across = min(width - side + 1, column + radius) - left
        reference = advance(pointer(guide), row * width + column)
        for y in range(0, down, CANDIDATE_ROWS):
            for x in range(0, across, LANES):
                candidates = advance(pointer(guide), (top + y) * width + left + x)
                _distances(
                    advance(distances, y * span + x), span, reference, candidates, width, side
                )
        for y in range(down):
            for x in range(across, span):
                distances[y * span + x] = np.inf
        distances[(row - top) * span + column - left] = -1.0
        group = groups[index]
        group[:] = (row - top) * span + column - left  # in bounds, whatever the distances are
        guess = _rounded(bound * 1.1)
        bound = _select_nearest(distances, down * span, guess, places, kept, group)
        for member, place in enumerate(group):
            y = int((place + 0.5) * (1 / span))
            group[member] = (top + y) * width + left + place - y * span
