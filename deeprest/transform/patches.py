"""Kernels that take patches out of a volume and put them back.

A volume has shape (height, width, depth), so one row of a patch is a single run of
width * depth values. A patch is flattened in that same order.
"""

import numpy as np

from deeprest._runtime.arrays import Floats, Integers
from deeprest._runtime.simd.compiler import kernel, subroutine
from deeprest._runtime.simd.vectors import (
    HALF,
    LANES,
    Pointer,
    add,
    advance,
    first_lanes,
    lane_sum,
    load,
    pointer,
    splat,
    store,
    store_half,
    subtract,
)


@subroutine
def copy_patch(
    out: Pointer, corner: Pointer, pitch: int, height: int, run: int, centre: bool
) -> np.float32:
    """Flatten a patch. `centre` subtracts and returns its mean."""
    mean = np.float32(0)
    if height == run == HALF and centre:
        # The presets' patch, whose fixed loops are unrolled.
        total = load(corner, 0)
        for row in range(1, HALF):
            total = add(total, load(corner, row * pitch))
        mean += lane_sum(first_lanes(total, HALF)) / np.float32(HALF * HALF)
        for row in range(HALF):
            store_half(out, row * HALF, subtract(load(corner, row * pitch), splat(mean)))
        return np.float32(mean)
    if centre:
        for start in range(0, run, LANES):
            total = load(corner, start)
            for row in range(1, height):
                total = add(total, load(corner, row * pitch + start))
            mean += lane_sum(first_lanes(total, run - start))
        mean /= np.float32(height * run)
    level = splat(mean)
    if run <= LANES:
        for row in range(height):
            store(out, row * run, subtract(load(corner, row * pitch), level))
    else:
        for row in range(height):
            for start in range(0, run, LANES):
                part = subtract(load(corner, row * pitch + start), level)
                store(out, row * run + start, part)
    return mean


@kernel
def gather_patches(
    out: Floats,
    volume: Floats,
    rows: Integers,
    columns: Integers,
    window: tuple[int, int],
    centre: bool,
) -> None:
    """Copy the patches with these top left corners to the rows of `out`."""
    _, width, depth = volume.shape
    for index in range(len(rows)):
        copy_patch(
            advance(pointer(out), index * out.shape[1]),
            advance(pointer(volume), (rows[index] * width + columns[index]) * depth),
            width * depth,
            window[0],
            window[1] * depth,
            centre,
        )


@kernel
def overlap_add(out: Floats, values: Floats, window: Floats, stride: int) -> None:
    """Add each position's value to its patch's pixels, weighted by the separable `window`."""
    line = np.empty(out.shape[1], np.float32)
    for row in range(values.shape[0]):
        line[:] = 0
        source = values[row]
        for offset, share in enumerate(window):
            target = line[offset:]
            if stride == 1:  # on its own so that it vectorises
                for column in range(len(source)):
                    target[column] += share * source[column]
            else:
                for column in range(len(source)):
                    target[column * stride] += share * source[column]
        for offset, share in enumerate(window):
            target = out[row * stride + offset]
            for column in range(len(line)):
                target[column] += share * line[column]
