"""Products of matrices small enough to stay in the first-level cache.

Unlike BLAS, these accept any strides inside a kernel, copy nothing, and sum every entry in the same
order. A patch therefore gets the same coefficients in any tile, block or thread.
"""

from collections.abc import Callable
from itertools import product
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from deeprest._runtime.simd.compiler import subroutine
from deeprest._runtime.simd.vectors import (
    IR_VECTOR,
    LANES,
    POINTER,
    WIDE_REGISTERS,
    Pointer,
    advance,
    emit_load,
    emit_multiply_add,
    emit_splat,
    emit_store,
    instruction,
)


def _tile(rows: int, vectors: int) -> Callable[..., Any]:
    """An instruction that computes this many rows and vectors of a product, all in registers."""
    strides = types.UniTuple(types.intp, 4)

    @instruction(types.void(POINTER, POINTER, POINTER, strides, types.intp, types.boolean))
    def emit(
        builder: Any, out: Any, left: Any, right: Any, steps: Any, inner: Any, accumulate: Any
    ) -> None:
        out_row, left_row, left_column, right_row = cgutils.unpack_tuple(builder, steps)
        index = inner.type
        cells = list(product(range(rows), range(vectors)))
        zero = ir.Constant(IR_VECTOR, None)
        sums = {cell: cgutils.alloca_once_value(builder, zero) for cell in cells}

        def out_offset(row: int, column: int) -> Any:
            return builder.add(builder.mul(out_row, index(row)), index(column * LANES))

        with builder.if_then(accumulate):
            for cell in cells:
                builder.store(emit_load(builder, out, out_offset(*cell)), sums[cell])
        with cgutils.for_range(builder, inner) as loop:
            lefts = builder.gep(left, [builder.mul(loop.index, left_column)])
            rights = builder.gep(right, [builder.mul(loop.index, right_row)])
            columns = [emit_load(builder, rights, index(v * LANES)) for v in range(vectors)]
            for row in range(rows):
                entry = builder.load(builder.gep(lefts, [builder.mul(left_row, index(row))]))
                factor = emit_splat(builder, entry)
                for column, vector in enumerate(columns):
                    total = sums[row, column]
                    updated = emit_multiply_add(builder, factor, vector, builder.load(total))
                    builder.store(updated, total)
        for cell in cells:
            emit_store(builder, out, out_offset(*cell), builder.load(sums[cell]))

    return emit


_wide_one, _wide_two, _wide_three = _tile(8, 1), _tile(8, 2), _tile(8, 3)
# Six rows keep more multiplications in flight than four, and still fit in 16 narrow registers.
_narrow_six, _narrow_four = _tile(6, 1), _tile(4, 1)


@subroutine
def multiply_matrices(
    out: Pointer,
    left: Pointer,
    right: Pointer,
    shape: tuple[int, int, int],
    strides: tuple[int, int, int, int],
    accumulate: bool,
) -> None:
    """Set `out` to left @ right, or add that to it.

    `shape` is (rows, inner, columns); rows may be rounded up to a multiple of 8, and columns are to
    whole vectors. `strides` are those of out's rows, left's rows, left's columns and right's rows.
    """
    rows, inner, columns = shape
    if not WIDE_REGISTERS:
        rows = (rows + 3) // 4 * 4
        sixes = rows // 12 * 12
        for column in range(0, columns, LANES):
            panel = advance(right, column)
            for row in range(0, sixes, 6):
                target = advance(out, row * strides[0] + column)
                source = advance(left, row * strides[1])
                _narrow_six(target, source, panel, strides, inner, accumulate)
            for row in range(sixes, rows, 4):
                target = advance(out, row * strides[0] + column)
                source = advance(left, row * strides[1])
                _narrow_four(target, source, panel, strides, inner, accumulate)
        return
    column = 0
    while column < columns:
        remaining = (columns - column + LANES - 1) // LANES
        vectors = min(2 if remaining == 4 else remaining, 3)
        panel = advance(right, column)
        for row in range(0, rows, 8):
            target = advance(out, row * strides[0] + column)
            source = advance(left, row * strides[1])
            if vectors == 3:
                _wide_three(target, source, panel, strides, inner, accumulate)
            elif vectors == 2:
                _wide_two(target, source, panel, strides, inner, accumulate)
            else:
                _wide_one(target, source, panel, strides, inner, accumulate)
        column += vectors * LANES
