"""Inverting the refinement's small positive definite matrices by blocked Cholesky factorisation.

See Golub and Van Loan (2013), Matrix Computations, section 4.2. Blocks are 16×16. At these sizes
LAPACK takes several times as long, because most of its time is overhead between the products.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from deeprest._runtime.simd.compiler import subroutine
from deeprest._runtime.simd.product import multiply_matrices
from deeprest._runtime.simd.vectors import (
    IR_VECTOR,
    LANES,
    POINTER,
    Pointer,
    advance,
    emit_call,
    emit_load,
    emit_multiply_add,
    emit_shuffle,
    emit_splat,
    emit_store,
    instruction,
    load,
    multiply,
    splat,
    store,
)


def _load_block(builder: Any, base: Any, pitch: Any) -> list[Any]:
    return [emit_load(builder, base, builder.mul(pitch, pitch.type(row))) for row in range(LANES)]


def _store_block(builder: Any, base: Any, pitch: Any, rows: list[Any]) -> None:
    for row, vector in enumerate(rows):
        emit_store(builder, base, builder.mul(pitch, pitch.type(row)), vector)


@instruction(types.void(POINTER, types.intp, POINTER, types.intp, types.float32))
def transpose_block(
    builder: Any, out: Any, out_pitch: Any, block: Any, pitch: Any, scale: Any
) -> None:
    """Loads move values between a vector's quarters, since shuffles are cheap only within one."""
    index = pitch.type

    def joined(first: Any, second: Any) -> Any:
        return emit_shuffle(builder, first, second, [*range(2 * first.type.count)])

    def mixed(first: Any, second: Any, lanes: tuple[int, ...]) -> Any:
        return emit_shuffle(
            builder, first, second, [n + x for n in range(0, LANES, 4) for x in lanes]
        )

    with cgutils.for_range_slice(builder, index(0), index(LANES), index(4)) as (left, _):
        starts = (builder.add(builder.mul(pitch, index(row)), left) for row in range(LANES))
        fours = [emit_load(builder, block, start, 4) for start in starts]
        rows = [joined(joined(*fours[n:8:4]), joined(*fours[n + 8 :: 4])) for n in range(4)]
        for n, zipped in enumerate([(0, 16, 1, 17), (2, 18, 3, 19)]):
            upper, lower = mixed(rows[0], rows[1], zipped), mixed(rows[2], rows[3], zipped)
            for m, paired in enumerate([(0, 1, 16, 17), (2, 3, 18, 19)]):
                column = builder.fmul(mixed(upper, lower, paired), emit_splat(builder, scale))
                emit_store(
                    builder,
                    out,
                    builder.mul(out_pitch, builder.add(left, index(2 * n + m))),
                    column,
                )


@instruction(types.void(POINTER, POINTER, types.intp))
def _inverse_factor_of_block(builder: Any, out: Any, block: Any, pitch: Any) -> None:
    """L⁻¹ for a block L Lᵀ, by elimination in registers. Pivots are clamped to at least 1/2."""
    # Each step zeroes a column below the diagonal, and stores part of the inverse in its place.
    rows, scalar = _load_block(builder, block, pitch), ir.FloatType()
    for step in range(LANES):
        pivot = builder.extract_element(rows[step], ir.IntType(32)(step))
        pivot = emit_call(builder, "llvm.maxnum.f32", scalar, pivot, scalar(0.5))
        reciprocal = builder.fdiv(scalar(1), pivot)
        unit = builder.insert_element(rows[step], scalar(1), ir.IntType(32)(step))
        eliminator = builder.fmul(unit, emit_splat(builder, builder.fneg(reciprocal)))
        zero = ir.Constant(IR_VECTOR, None)
        cleared = [lane + LANES * (lane == step) for lane in range(LANES)]
        for row in range(step + 1, LANES):
            factor = emit_shuffle(builder, rows[row], rows[row], [step] * LANES)
            rest = emit_shuffle(builder, rows[row], zero, cleared)
            rows[row] = emit_multiply_add(builder, factor, eliminator, rest)
        lower = emit_shuffle(builder, unit, zero, [i + LANES * (i > step) for i in range(LANES)])
        scale = emit_call(builder, "llvm.sqrt.f32", scalar, reciprocal)
        rows[step] = builder.fmul(lower, emit_splat(builder, scale))
    _store_block(builder, out, pitch, rows)


@subroutine
def invert_positive_definite(matrix: Pointer, size: int, scratch: Pointer) -> None:
    """Replace a matrix by its inverse.

    `size` is a multiple of 16, and no eigenvalue is under 1. Only the blocks on and above the
    diagonal are read. `scratch` has room for size × size values.
    """
    plain, transposed = (size, size, 1, size), (size, 1, size, size)
    minus = splat(-1.0)
    # With matrix = Rᵀ R and W = R⁻ᵀ, scratch gets W on and below the diagonal and R above it.
    for top in range(0, size, LANES):
        panel, factors = advance(matrix, top * size), advance(scratch, top * size)
        if top:
            # The rows above are no longer needed, so they store -R's columns above this block.
            for row in range(top):
                store(matrix, row * size, multiply(minus, load(scratch, row * size + top)))
            shape = (LANES, top, size - top)
            multiply_matrices(
                advance(panel, top), matrix, advance(scratch, top), shape, transposed, True
            )
            for left in range(0, top, LANES):
                above, lower = advance(matrix, left * size), advance(scratch, left * size + left)
                shape = (LANES, top - left, LANES)
                multiply_matrices(advance(panel, left), above, lower, shape, transposed, False)
        diagonal, after = advance(factors, top), top + LANES
        _inverse_factor_of_block(diagonal, advance(panel, top), size)
        multiply_matrices(factors, diagonal, panel, (LANES, LANES, top), plain, False)
        shape = (LANES, LANES, size - after)
        multiply_matrices(
            advance(factors, after), diagonal, advance(panel, after), shape, plain, False
        )
    # The inverse is Wᵀ W.
    for top in range(0, size, LANES):
        factors, shape = advance(scratch, top * size), (LANES, size - top, top + LANES)
        panel = advance(matrix, top * size)
        multiply_matrices(panel, advance(factors, top), factors, shape, transposed, False)
        for left in range(0, top, LANES):
            transpose_block(
                advance(matrix, left * size + top), size, advance(panel, left), size, 1.0
            )
