"""The kernel that splits a patch's coefficients into sparse codes and residuals."""

import numpy as np

from deeprest._runtime.arrays import Floats
from deeprest._runtime.simd.compiler import subroutine
from deeprest._runtime.simd.vectors import LANES, Pointer, lanes_reaching, load, lowest_bit

# Patches handled at a time: their coefficients stay in the first-level cache.
BLOCK = 32
_MASK_BITS = 64


def threshold_row(threshold: float | Floats, maps: int, width: int) -> Floats:
    """A threshold for each of `width` columns. Zeros, and columns past `maps`, never pass."""
    row = np.full(width, np.inf, np.float32)
    limits = np.finfo(np.float32)
    row[:maps] = np.clip(threshold, float(limits.tiny), float(limits.max))
    return row


@subroutine
def shrink_row(
    coefficients: Pointer,
    thresholds: Pointer,
    maps: int,
    soft: bool,
    indices: Pointer,
    values: Pointer,
    count: int,
) -> int:
    """Append one patch's non-zero codes at `count`, and leave its residuals in their place."""
    # Arrays as arguments would cost an atomic count of references on every call.
    for base in range(0, maps, _MASK_BITS):
        passed = 0
        for start in range(base, min(base + _MASK_BITS, maps), LANES):
            reached = lanes_reaching(load(coefficients, start), load(thresholds, start))
            passed |= reached << (start - base)
        while passed:
            index = base + lowest_bit(passed)
            passed &= passed - 1
            residual = np.copysign(thresholds[index], coefficients[index]) * np.float32(soft)
            indices[count] = index
            values[count] = coefficients[index] - residual
            coefficients[index] = residual
            count += 1
    return count
