"""A vector of 16 float32 values as a numba type.

The auto-vectoriser gives up on loops as short as a patch's row, so kernels spell their vectors
out. LLVM splits them to fit the processor: one register with AVX-512, two with AVX2, four with
NEON. Loads and stores are unchecked and always move 16 values, so they are used on arrays made
by `buffer`, which has room for the overrun.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from deeprest._runtime.arrays import Array, Floats

LANES = 16
IR_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_IR_INDEX = ir.IntType(32)

_FEATURES = config.CPU_FEATURES
if _FEATURES is None:
    _FEATURES = binding.get_host_cpu_features().flatten()
# Whether a vector fits in one register. If not, loops that need many of them work on halves.
WIDE_REGISTERS = "+avx512f" in _FEATURES
HALF = LANES // 2

# A pointer, which exists only inside compiled code. All but `pointer` take those to float32.
Pointer = Any


class _VectorType(types.Type):  # type: ignore[misc]
    pass


VECTOR = _VectorType("float32x16")
POINTER = types.CPointer(types.float32)
register_model(_VectorType)(
    lambda manager, numba_type: models.PrimitiveModel(manager, numba_type, IR_VECTOR)
)


def padded(length: int) -> int:
    return -(-length // LANES) * LANES


def buffer(*shape: int) -> Floats:
    """A zeroed array that starts on a cache line and may be overrun by one vector."""
    size = math.prod(shape)
    memory = np.zeros(size + 2 * LANES, np.float32)
    start = -memory.__array_interface__["data"][0] // memory.itemsize % LANES
    return memory[start : start + size].reshape(shape)


def instruction(signature: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Turn `emit(builder, *operands)`, which writes LLVM IR, into a function for kernels."""

    def define(emit: Callable[..., Any]) -> Callable[..., Any]:
        def generate(context: Any, builder: Any, _signature: Any, operands: Any) -> Any:
            result = emit(builder, *operands)
            return context.get_dummy_value() if signature.return_type == types.void else result

        # numba counts the typing function's parameters, so there is one for each arity in use.
        typed = signature, generate
        typers: dict[int, Callable[..., Any]] = {
            1: lambda context, a: typed,
            2: lambda context, a, b: typed,
            3: lambda context, a, b, c: typed,
            4: lambda context, a, b, c, d: typed,
            5: lambda context, a, b, c, d, e: typed,
            6: lambda context, a, b, c, d, e, f: typed,
        }
        defined: Callable[..., Any] = intrinsic(typers[len(signature.args)])
        return defined

    return define


def emit_call(builder: Any, name: str, result: Any, *operands: Any) -> Any:
    function_type = ir.FunctionType(result, [operand.type for operand in operands])
    function = cgutils.get_or_insert_function(builder.module, function_type, name)
    return builder.call(function, operands)


def emit_shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    order = ir.Constant(ir.VectorType(_IR_INDEX, len(lanes)), lanes)
    return builder.shuffle_vector(first, second, order)


def emit_load(builder: Any, base: Any, offset: Any, lanes: int = LANES) -> Any:
    kind = ir.VectorType(ir.FloatType(), lanes)
    return builder.load(builder.bitcast(builder.gep(base, [offset]), kind.as_pointer()), align=4)


def emit_store(builder: Any, base: Any, offset: Any, vector: Any) -> None:
    place = builder.bitcast(builder.gep(base, [offset]), vector.type.as_pointer())
    builder.store(vector, place, align=4)


def emit_splat(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.Constant(IR_VECTOR, ir.Undefined), value, _IR_INDEX(0))
    return emit_shuffle(builder, first, first, [0] * LANES)


def emit_multiply_add(builder: Any, left: Any, right: Any, addend: Any) -> Any:
    return emit_call(builder, f"llvm.fmuladd.v{left.type.count}f32", left.type, left, right, addend)


load = instruction(VECTOR(POINTER, types.intp))(emit_load)
store = instruction(types.void(POINTER, types.intp, VECTOR))(emit_store)
splat = instruction(VECTOR(types.float32))(emit_splat)
multiply_add = instruction(VECTOR(VECTOR, VECTOR, VECTOR))(emit_multiply_add)
add = instruction(VECTOR(VECTOR, VECTOR))(ir.IRBuilder.fadd)
subtract = instruction(VECTOR(VECTOR, VECTOR))(ir.IRBuilder.fsub)
multiply = instruction(VECTOR(VECTOR, VECTOR))(ir.IRBuilder.fmul)


@instruction(types.void(POINTER, types.intp, VECTOR))
def store_half(builder: Any, base: Any, offset: Any, vector: Any) -> None:
    """Store the first HALF lanes. The compiler then leaves out all work on the others."""
    emit_store(builder, base, offset, emit_shuffle(builder, vector, vector, [*range(HALF)]))


@instruction(VECTOR(VECTOR))
def magnitude(builder: Any, vector: Any) -> Any:
    return emit_call(builder, "llvm.fabs.v16f32", IR_VECTOR, vector)


@instruction(VECTOR(VECTOR, VECTOR))
def minimum(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", first, second), first, second)


@instruction(POINTER(POINTER, types.intp))
def advance(builder: Any, base: Any, offset: Any) -> Any:
    return builder.gep(base, [offset])


@instruction(VECTOR(VECTOR, types.intp))
def first_lanes(builder: Any, vector: Any, count: Any) -> Any:
    """The vector with every lane from `count` on set to zero."""
    indices = ir.Constant(IR_VECTOR, [float(lane) for lane in range(LANES)])
    limit = emit_splat(builder, builder.sitofp(count, ir.FloatType()))
    wanted = builder.fcmp_ordered("<", indices, limit)
    return builder.select(wanted, vector, ir.Constant(IR_VECTOR, None))


@instruction(types.float32(VECTOR))
def lane_sum(builder: Any, vector: Any) -> Any:
    width = LANES
    while width > 1:
        width //= 2
        low = emit_shuffle(builder, vector, vector, list(range(width)))
        high = emit_shuffle(builder, vector, vector, list(range(width, 2 * width)))
        vector = builder.fadd(low, high)
    return builder.extract_element(vector, _IR_INDEX(0))


@instruction(types.int64(VECTOR, VECTOR))
def lanes_reaching(builder: Any, vector: Any, limits: Any) -> Any:
    """A bit for each lane whose magnitude is at least its limit."""
    magnitudes = emit_call(builder, "llvm.fabs.v16f32", IR_VECTOR, vector)
    reached = builder.fcmp_ordered(">=", magnitudes, limits)
    return builder.zext(builder.bitcast(reached, ir.IntType(LANES)), ir.IntType(64))


@instruction(types.int64(VECTOR, VECTOR))
def lanes_below(builder: Any, vector: Any, limits: Any) -> Any:
    below = builder.fcmp_ordered("<", vector, limits)
    return builder.zext(builder.bitcast(below, ir.IntType(LANES)), ir.IntType(64))


bit_count = instruction(types.int64(types.int64))(ir.IRBuilder.ctpop)


@instruction(types.int64(types.int64))
def lowest_bit(builder: Any, bits: Any) -> Any:
    return builder.cttz(bits, ir.IntType(1)(1))


def _type_pointer(_context: Any, array: Any) -> Any:
    if array.layout != "C":
        return None

    def generate(context: Any, builder: Any, _signature: Any, operands: Any) -> Any:
        return context.make_array(array)(context, builder, operands[0]).data

    return types.CPointer(array.dtype)(array), generate


# A pointer does not keep its array alive, so Python must hold the array, or later code must use it.
pointer: Callable[[Array], Pointer] = intrinsic(_type_pointer)
