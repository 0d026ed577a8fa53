"""Block matching: finding the patches most similar to each reference patch, in a window around it.

The search is exhaustive, by squared distance, as in BM3D (Dabov, Foi, Katkovnik and Egiazarian,
2007). In a stack there is a window in each nearby frame too. The nearest are selected by bisecting
on a distance limit, which avoids a sort.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from deeprest._runtime.arrays import Array, Floats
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
_PAIR = types.UniTuple(types.intp, 2)


@instruction(types.void(POINTER, types.intp, POINTER, POINTER, _PAIR, _PAIR))
def _distances(
    builder: Any, out: Any, out_pitch: Any, reference: Any, candidates: Any, steps: Any, shape: Any
) -> None:
    """Squared distances to CANDIDATE_ROWS × 16 patches, of `shape` (depth, side).

    `steps` are those from a frame to the next, and from a row to the next.
    """
    (frame_pitch, pitch), (depth, side) = (cgutils.unpack_tuple(builder, x) for x in (steps, shape))
    # Moving down a pixel, each row of candidates reads the vector that the row below just read,
    # so the vectors stay in registers and each step loads only one.
    rows, zero = range(CANDIDATE_ROWS), ir.Constant(IR_VECTOR, None)
    sums = [cgutils.alloca_once_value(builder, zero) for _ in rows]
    held = [cgutils.alloca_once(builder, IR_VECTOR) for _ in rows[1:]]
    with cgutils.for_range(builder, depth) as frame, cgutils.for_range(builder, side) as across:
        start = builder.add(builder.mul(frame.index, frame_pitch), across.index)
        column = builder.gep(candidates, [start])
        for row, slot in enumerate(held):
            builder.store(emit_load(builder, column, builder.mul(pitch, pitch.type(row))), slot)
        lowest = builder.gep(column, [builder.mul(pitch, pitch.type(len(held)))])
        with cgutils.for_range(builder, side) as down:
            offset = builder.mul(down.index, pitch)
            pixel = builder.load(builder.gep(reference, [builder.add(offset, start)]))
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
    windows: Array,
    shape: tuple[int, int],
    radii: tuple[int, int],
    scratch: Floats,
    groups: Array,
) -> None:
    """For each reference, fill a row of `groups` with the offsets of its matches in the guide.

    `windows` has the frame, row and column of each of a reference's searches. The first is the
    reference itself, which is always in its own group, and it has the first of the `radii`.
    Candidates are displaced by -radius to radius - 1, and a radius is a multiple of 8. The guide's
    last frame is followed by CANDIDATE_ROWS spare rows. Each of the two rows of `scratch` holds all
    of a reference's candidates, and CANDIDATE_ROWS more rows of them.
    """
    (_, height, width), side = guide.shape, shape[1]
    distances, kept = pointer(scratch), advance(pointer(scratch), scratch.shape[1])
    places, bound = np.empty(scratch.shape[1], np.int32), 0.0
    # The offset in the guide of the first candidate of each vector of distances.
    origins = np.empty(scratch.shape[1] // LANES, np.int32)
    for index in range(len(groups)):
        length = own = 0
        for search in range(windows.shape[1]):
            radius, first = radii[min(search, 1)], windows[index, search, 0] * height * width
            row = min(max(windows[index, search, 1], 0), height - side)
            column = min(max(windows[index, search, 2], 0), width - side)
            top, left, span = max(0, row - radius), max(0, column - radius), 2 * radius
            down = min(height - side + 1, row + radius) - top
            across = min(width - side + 1, column + radius) - left
            if search == 0:
                reference = advance(pointer(guide), first + row * width + column)
                own = (row - top) * span + column - left
            first += top * width + left
            for y in range(0, down, CANDIDATE_ROWS):
                for x in range(0, across, LANES):
                    out = advance(distances, length + y * span + x)
                    candidates = advance(pointer(guide), first + y * width + x)
                    _distances(out, span, reference, candidates, (height * width, width), shape)
            for y in range(down):
                for x in range(across, span):
                    distances[length + x] = np.inf
                for x in range(0, span, LANES):
                    origins[(length + x) // LANES] = first + y * width + x
                length += span
        distances[own] = -1.0
        group = groups[index]
        group[:] = own  # in bounds, whatever the distances are
        bound = _select_nearest(distances, length, _rounded(bound * 1.1), places, kept, group)
        for member, place in enumerate(group):
            group[member] = origins[place // LANES] + place % LANES
