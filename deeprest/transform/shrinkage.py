"""The kernel that splits a patch's coefficients into sparse codes and residuals."""

import numpy as np

from deeprest._runtime.arrays import Floats
from deeprest._runtime.simd.compiler import subroutine
from deeprest._runtime.simd.vectors import LANES, Pointer, lanes_reaching, load, lowest_bit

# Patches handled at a time: their coefficients stay in the first-level cache.
BLOCK = 32
_MASK_BITS = 64


def threshold_row(threshold: float, maps: int, width: int) -> Floats:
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
    base = 0
    while base < maps:
        passed = lanes_reaching(load(coefficients, base), load(thresholds, base))
        # A fixed number of turns is unrolled. A loop this short costs more than its work.
        for shift in range(LANES, _MASK_BITS, LANES):
            at = base + shift
            if at < maps:
                passed |= lanes_reaching(load(coefficients, at), load(thresholds, at)) << shift
        while passed:
            index = base + lowest_bit(passed)
            passed &= passed - 1
            residual = np.copysign(thresholds[index], coefficients[index]) * np.float32(soft)
            indices[count] = index
            values[count] = coefficients[index] - residual
            coefficients[index] = residual
            count += 1
        base += _MASK_BITS
    return count
