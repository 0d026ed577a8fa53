"""Squared distances from a reference patch r to candidates c, with one multiplication a pixel.

With m a patch's mean, a prime for the patch less its mean, and n pixels,

    ‖c - r‖² = ‖c'‖² + ‖r'‖² - 2 c·r' + n (m_c - m_r)²

Taking the means out first keeps faint noise on a bright ground from being lost in rounding.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from deeprest._runtime.arrays import Floats
from deeprest._runtime.simd.compiler import kernel, subroutine
from deeprest._runtime.simd.vectors import (
    IR_VECTOR,
    LANES,
    POINTER,
    WIDE_REGISTERS,
    Pointer,
    add,
    advance,
    emit_load,
    emit_multiply_add,
    emit_splat,
    emit_store,
    instruction,
    load,
    magnitude,
    multiply,
    multiply_add,
    pointer,
    splat,
    store,
    subtract,
)

# Rows of candidates measured together. The guide image needs this many rows of padding below it.
CANDIDATE_ROWS = 8 if WIDE_REGISTERS else 4
_MAX_SIDE = 16
_PAIR = types.UniTuple(types.intp, 2)


@kernel
def describe_patches(
    guide: Floats, shape: tuple[int, int], means: Floats, energies: Floats
) -> None:
    """At each patch's corner, put m in `means` and ‖c'‖² in `energies`."""
    (frames, height, width), (depth, side) = guide.shape, shape
    count, share = width - side + 1, 1 / (depth * side * side)
    columns, patches = np.empty((2, width)), np.empty((2, count))
    for first in range(frames - depth + 1):
        columns[:] = 0
        for row in range(height):
            for frame in range(first, first + depth):
                new, old = guide[frame, row], guide[frame, max(row - side, 0)]
                for x in range(width):
                    entering, leaving = np.float64(new[x]), np.float64(old[x]) * (row >= side)
                    columns[0, x] += entering - leaving
                    columns[1, x] += entering * entering - leaving * leaving
            if row < side - 1:
                continue
            total = squares = 0.0
            for x in range(width):
                total, squares = total + columns[0, x], squares + columns[1, x]
                if x >= side - 1:
                    patches[0, x - side + 1], patches[1, x - side + 1] = total, squares
                    total -= columns[0, x - side + 1]
                    squares -= columns[1, x - side + 1]
            mean, energy = means[first, row - side + 1], energies[first, row - side + 1]
            for x in range(count):
                mean[x] = patches[0, x] * share
                energy[x] = patches[1, x] - patches[0, x] ** 2 * share


@instruction(types.void(POINTER, types.intp, POINTER, POINTER, _PAIR, _PAIR))
def _products(
    builder: Any, out: Any, out_pitch: Any, reference: Any, candidates: Any, steps: Any, shape: Any
) -> None:
    """Inner products with CANDIDATE_ROWS × 16 patches, of `shape` (depth, side).

    The reference has a vector for each row. `steps` are the candidates', from a frame to the next
    and from a row to the next. Each side has its own code, so that the sums stay in registers.
    """
    (frame_pitch, pitch), (depth, side) = (cgutils.unpack_tuple(builder, x) for x in (steps, shape))
    index, zero = pitch.type, ir.Constant(IR_VECTOR, None)
    sums = [cgutils.alloca_once_value(builder, zero) for _ in range(CANDIDATE_ROWS)]

    def add_column(own: Any, column: Any, height: int) -> None:
        # Each vector is loaded once, and serves every row of candidates that covers it.
        pixels = []
        for line in range(height + CANDIDATE_ROWS - 1):
            if line < height:
                pixel = builder.load(builder.gep(own, [index(line * LANES)]))
                pixels.append(emit_splat(builder, pixel))
            vector = emit_load(builder, column, builder.mul(pitch, index(line)))
            for row in range(max(0, line - height + 1), min(line + 1, CANDIDATE_ROWS)):
                total = builder.load(sums[row])
                builder.store(
                    emit_multiply_add(builder, vector, pixels[line - row], total), sums[row]
                )

    done = builder.append_basic_block()
    by_side = builder.switch(side, done)
    for height in range(1, _MAX_SIDE + 1):
        by_side.add_case(index(height), block := builder.append_basic_block())
        builder.position_at_end(block)
        with cgutils.for_range(builder, depth) as frame, cgutils.for_range(builder, side) as across:
            own, column = (
                builder.gep(base, [builder.add(builder.mul(frame.index, step), across.index)])
                for base, step in ((reference, index(height * LANES)), (candidates, frame_pitch))
            )
            add_column(own, column, height)
        builder.branch(done)
    builder.position_at_end(done)
    for row, total in enumerate(sums):
        emit_store(builder, out, builder.mul(out_pitch, index(row)), builder.load(total))


@subroutine
def copy_reference(out: Pointer, guide: Floats, place: int, shape: tuple[int, int]) -> None:
    """Store -2 r', with a vector for each row. `guide` is as for `measure_window`."""
    _, _, height, width = guide.shape
    mean = splat(pointer(guide)[guide.size // 3 + place])
    for frame in range(shape[0]):
        for row in range(shape[1]):
            line = load(pointer(guide), place + (frame * height + row) * width)
            store(out, (frame * shape[1] + row) * LANES, multiply(splat(2), subtract(mean, line)))


@subroutine
def measure_window(
    out: Pointer,
    guide: Floats,
    reference: Pointer,
    place: int,
    shape: tuple[int, int],
    window: tuple[int, int, int, int],
) -> None:
    """Fill rows of distances from the patch at `place`, of which `reference` is the copy.

    `guide` joins the pixels and the two results of `describe_patches`. `window` has the first
    candidate's place, the rows and columns of candidates, and the length of a row of `out`.
    """
    (_, _, height, width), (first, down, across, span) = guide.shape, window
    means, energies = (
        advance(pointer(guide), guide.size // 3),
        advance(pointer(guide), guide.size // 3 * 2),
    )
    mean, energy, pixels = (
        splat(means[place]),
        splat(energies[place]),
        splat(shape[0] * shape[1] ** 2),
    )
    for y in range(0, down, CANDIDATE_ROWS):
        for x in range(0, across, LANES):
            block, at = advance(out, y * span + x), first + y * width + x
            _products(
                block, span, reference, advance(pointer(guide), at), (height * width, width), shape
            )
            for row in range(CANDIDATE_ROWS):
                gap = subtract(load(means, at + row * width), mean)
                rest = add(load(block, row * span), add(load(energies, at + row * width), energy))
                # Rounding can take a distance of zero just below it.
                store(block, row * span, magnitude(multiply_add(multiply(pixels, gap), gap, rest)))
    for y in range(down):
        for x in range(across, span):
            out[y * span + x] = np.inf
