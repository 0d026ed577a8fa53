"""Products of matrices small enough to stay in the first-level cache.

Unlike BLAS, these accept any strides inside a kernel, copy nothing, and sum every entry in the same
order. A patch therefore gets the same coefficients in any tile, block or thread.
"""

from collections.abc import Callable
from itertools import product
from typing import Any

from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils

from deeprest._runtime.simd.compiler import subroutine
from deeprest._runtime.simd.vectors import (
    IR_VECTOR,
    LANES,
    POINTER,
    Pointer,
    advance,
    emit_load,
    emit_multiply_add,
    emit_splat,
    emit_store,
    instruction,
)

_FEATURES = config.CPU_FEATURES
if _FEATURES is None:
    _FEATURES = binding.get_host_cpu_features().flatten()
# A tile's sums must fit in the vector registers.
_TILE_ROWS, _TILE_VECTORS = (8, 3) if "+avx512f" in _FEATURES else (4, 1)


def _tile(vectors: int) -> Callable[..., Any]:
    """An instruction that computes _TILE_ROWS rows and `vectors` vectors of a product."""
    strides = types.UniTuple(types.intp, 4)

    @instruction(types.void(POINTER, POINTER, POINTER, strides, types.intp, types.boolean))
    def emit(
        builder: Any, out: Any, left: Any, right: Any, steps: Any, inner: Any, accumulate: Any
    ) -> None:
        out_row, left_row, left_column, right_row = cgutils.unpack_tuple(builder, steps)
        index = inner.type
        cells = list(product(range(_TILE_ROWS), range(vectors)))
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
            for row in range(_TILE_ROWS):
                entry = builder.load(builder.gep(lefts, [builder.mul(left_row, index(row))]))
                factor = emit_splat(builder, entry)
                for column, vector in enumerate(columns):
                    total = sums[row, column]
                    updated = emit_multiply_add(builder, factor, vector, builder.load(total))
                    builder.store(updated, total)
        for cell in cells:
            emit_store(builder, out, out_offset(*cell), builder.load(sums[cell]))

    return emit


_tile_of_one, _tile_of_two, _tile_of_three = _tile(1), _tile(2), _tile(3)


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

    `shape` is (rows, inner, columns); rows are rounded up to a multiple of 8 and columns to whole
    vectors. `strides` are those of out's rows, left's rows, left's columns and right's rows.
    """
    rows, inner, columns = shape
    column = 0
    while column < columns:
        remaining = (columns - column + LANES - 1) // LANES
        vectors = min(2 if remaining == 4 else remaining, _TILE_VECTORS)
        panel = advance(right, column)
        for row in range(0, rows, _TILE_ROWS):
            target = advance(out, row * strides[0] + column)
            source = advance(left, row * strides[1])
            if vectors == 3:
                _tile_of_three(target, source, panel, strides, inner, accumulate)
            elif vectors == 2:
                _tile_of_two(target, source, panel, strides, inner, accumulate)
            else:
                _tile_of_one(target, source, panel, strides, inner, accumulate)
        column += vectors * LANES
