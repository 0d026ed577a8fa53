"""Finding where a plane has detail that half its size cannot hold.

Everything here is a grid, with a value for each block of 8×8 pixels. The frames of a window share
one grid, so that no place flickers between two scales.
"""

import math
from collections.abc import Iterator

import numpy as np

from deeprest._runtime.arrays import Array, Floats, dct_matrix, floats
from deeprest._runtime.filters import add_multiple, block_mean, blurred
from deeprest._runtime.simd.compiler import kernel
from deeprest._runtime.simd.product import multiply_matrices
from deeprest._runtime.simd.vectors import (
    LANES,
    add,
    buffer,
    first_lanes,
    lane_sum,
    load,
    minimum,
    multiply,
    padded,
    pointer,
    splat,
    subtract,
)
from deeprest.denoisers.resampling import finest_octave
from deeprest.noise.blocks import SIDE
from deeprest.noise.field import Level
from deeprest.noise.gauge.bands import smoothed

# Tuned: python -m benchmarks.tune real
# A coefficient of the finest octave counts by its energy beyond this many deviations.
_THRESHOLD = 2.5
# Their mean, in variances of the noise: where detail may begin, and where it is sure. Noise alone
# has about 0.017.
_MAYBE, _SURE = 0.029, 0.038
# From this mean on, the coarser scale has nothing to add.
_PLENTY = 0.045
# Detail of this amplitude in the coarser result's finest octave, in deviations, may go on finer:
# in the brightness, and in a colour difference.
_CONTINUED = (0.034, 0.05)
# A point is sought as the difference of two blurs, in pixels, from this many deviations.
_POINT_BLURS, _POINT = (0.8, 2.0), 3.7

_TINY, _ONE = np.float32(1e-20), np.float32(1)
_DCTS = floats([np.kron(np.eye(2), x) for x in (dct_matrix(SIDE), dct_matrix(SIDE).T)])


def frames_of(plane: Floats) -> Floats:
    return plane.reshape(-1, *plane.shape[-2:])


def block_variances(level: Level, shape: tuple[int, ...]) -> Floats:
    """The noise's variance at the middle of each block, for each frame."""
    rows, columns = (np.minimum(np.arange(0, n, SIDE) + SIDE // 2, n - 1) for n in shape[-2:])
    levels = np.broadcast_to(floats(level), shape)[..., rows[:, None], columns]
    return floats(np.square(frames_of(levels)) + _TINY)


def _corners(shifted: Array) -> list[Array]:
    """For each block, the values of the four shifted ones that overlap it."""
    return [shifted[:-1, :-1], shifted[:-1, 1:], shifted[1:, :-1], shifted[1:, 1:]]


@kernel
def _block_excess(
    frame: Floats, shift: int, variances: Floats, dcts: Floats, strips: Floats, out: Floats
) -> None:
    """For blocks that start `shift` pixels before the frame, which has zeros around it.

    `dcts` are the DCT down a block, and across two blocks side by side.
    """
    (height, width), pitch = frame.shape, strips.shape[2]
    first, second = pointer(strips[0]), pointer(strips[1])
    for row in range(len(out)):
        strips[0] = 0
        for line in range(max(0, row * SIDE - shift), min(height, (row + 1) * SIDE - shift)):
            add_multiple(strips[0, (line + shift) % SIDE, shift:][:width], frame[line], _ONE)
        down, across = (pitch, LANES, 1, pitch), (LANES, LANES, 1, LANES)
        multiply_matrices(second, pointer(dcts[0]), first, (SIDE, SIDE, pitch), down, False)
        shape = (SIDE * pitch // LANES, LANES, LANES)
        multiply_matrices(first, second, pointer(dcts[1]), shape, across, False)
        for column in range(out.shape[1]):
            total, limit = splat(0.0), splat(_THRESHOLD**2 * variances[row, column])
            for line in range(SIDE):
                own = load(first, line * pitch + column * SIDE)
                energies = multiply(own, own)
                total = add(total, subtract(energies, minimum(energies, limit)))
            out[row, column] = lane_sum(first_lanes(total, SIDE)) / SIDE**2 / variances[row, column]


def _excess(octave: Floats, variances: Floats) -> Floats:
    """On two grids of blocks, so that no edge can hide between them."""
    means, strips = [], buffer(2, SIDE, padded(octave.shape[1] + 2 * SIDE))
    for shift, own in (0, variances), (SIDE // 2, np.pad(variances, (0, 1), "edge")):
        means.append(out := np.empty(own.shape, np.float32))
        _block_excess(octave, shift, np.ascontiguousarray(own), _DCTS, strips, out)
    both = (means[0] + np.mean(_corners(means[1]), axis=0)) / 2
    return smoothed(floats(np.minimum(both, 1 / _TINY)))


def excess_in_samples(octave: Floats, variances: Floats) -> tuple[Floats, Array]:
    """How sure the noisy finest octave is to hold detail, from 0 to 1; and where it has plenty."""
    each = floats(list(map(_excess, frames_of(octave), variances)))
    most = each.max(axis=0)
    if len(each) > 1:
        # What is still may be too faint in any one frame. The chance excess of many is higher.
        length = octave.shape[1]
        of_lines = variances.reshape(-1, length, *most.shape).mean(axis=1) / length
        lasting = floats(list(map(_excess, octave.mean(axis=1), of_lines))).max(axis=0)
        most = np.maximum(most - _MAYBE, lasting)
    return floats(np.interp(most, (_MAYBE, _SURE), (0, 1))), each.min(axis=0) > _PLENTY


def points_in(noisy: Floats, variances: Floats) -> Array:
    """The blocks around a faint star or bead, which no single coefficient shows."""
    narrow, wide = _POINT_BLURS
    gain = (0.25 / narrow**2 + 0.25 / wide**2 - 1 / (narrow**2 + wide**2)) / math.pi
    found = np.zeros(variances.shape[1:], bool)
    for frame, own in zip(frames_of(noisy), variances, strict=True):
        energies = np.square(blurred(frame, narrow) - blurred(frame, wide))
        shifted = np.pad(energies, [(SIDE // 2, -n % SIDE + SIDE // 2) for n in frame.shape])
        for _ in range(2):
            shifted = np.ascontiguousarray(shifted.reshape(-1, SIDE, shifted.shape[1]).max(1).T)
        found |= np.max(_corners(shifted), axis=0) > _POINT**2 * gain * own
    return found


def _energies(frames: Floats, variances: Floats, side: int) -> Iterator[Floats]:
    for frame, own in zip(frames_of(frames), variances, strict=True):
        yield smoothed(block_mean(np.square(finest_octave(frame)), side) / own)


def fine_energy(result: Floats, variances: Floats, side: int = SIDE) -> Floats:
    """That of a result's finest octave, over the noise that frames which help each other leave."""
    helping = math.sqrt(result.shape[1]) if result.ndim > 2 else 1
    return floats(helping * np.max(list(_energies(result, variances, side)), axis=0))


def continued_from(coarse: Floats, variances: Floats, chroma: bool) -> Floats:
    """From 0 to 1. An edge shows at a coarser scale long before it does in the finest octave.

    Such wavelet coefficients persist across scales, as in Shapiro's zerotrees (1993).
    """
    energy = fine_energy(coarse, variances, SIDE // 2)
    return floats(np.clip(energy / _CONTINUED[chroma] ** 2 - 1, 0, 1))
