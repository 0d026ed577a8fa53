"""Denoising similar patches by ridge regression, as in NL-Ridge (Herbreteau and Kervrann, 2022).

X is the group in the pilot (the current estimate) and Z in the iterate (the partly denoised image),
as k rows of n pixels with the mean patch subtracted. If Z has noise tσ, the linear combinations of
patches that minimise the expected squared error, taking the pilot as the truth, are

    Θ = I - v (X Xᵀ + v I)⁻¹,    v = penalty n (tσ)²

The estimate is Θ Z plus the mean patch. Row i has the aggregation weight 1 / (‖Θᵢ‖² + 1/k).

A group is flat if its patches differ in little but their means. With d those means times √n,
X Xᵀ is then taken as d dᵀ, so that Θ = d dᵀ / (‖d‖² + v) and nothing is inverted.
"""

import math

import numpy as np

from deeprest._runtime.arrays import Array, Doubles, Floats
from deeprest._runtime.simd.cholesky import invert_positive_definite, transpose_block
from deeprest._runtime.simd.compiler import kernel, subroutine
from deeprest._runtime.simd.product import multiply_matrices
from deeprest._runtime.simd.vectors import (
    HALF,
    LANES,
    Pointer,
    add,
    advance,
    first_lanes,
    lane_sum,
    load,
    multiply,
    multiply_add,
    pointer,
    splat,
    store,
    store_half,
    subtract,
)

# If v is below this fraction of the group's energy, float32 cannot invert the matrix. A larger v
# is then used and the correction is scaled down in proportion, which errs towards leaving noise.
_LEAST_RIDGE = 2e-6
_RETRIES = 6


@subroutine
def _gather(out: Pointer, pitch: int, plane: Pointer, rows: Array, group: Array, side: int) -> None:
    for row, start in enumerate(rows):
        line, source = advance(out, row * side), advance(plane, start)
        if side <= HALF:
            for member, offset in enumerate(group):
                store_half(line, member * pitch, load(source, offset))
        else:
            for member, offset in enumerate(group):
                store(line, member * pitch, load(source, offset))


@subroutine
def _mean_square(plane: Pointer, rows: Array, group: Array, side: int) -> float:
    total = splat(0.0)
    for offset in group:
        own = splat(0.0)
        for start in rows:
            line = load(plane, offset + start)
            own = multiply_add(line, line, own)
        total = add(total, own)
    return float(lane_sum(first_lanes(total, side))) / (len(group) * len(rows) * side)


@subroutine
def _centre(patches: Pointer, pitch: int, size: int, pixels: int, mean: Pointer) -> float:
    """Subtract the mean patch, store it in `mean`, and return the remaining energy."""
    energy = splat(0.0)
    for at in range(0, pixels, LANES):
        even = odd = splat(0.0)
        for member in range(0, size, 2):
            even = add(even, load(patches, member * pitch + at))
            odd = add(odd, load(patches, (member + 1) * pitch + at))
        level = multiply(add(even, odd), splat(1 / size))
        store(mean, at, level)
        even = odd = splat(0.0)
        for member in range(0, size, 2):
            first = subtract(load(patches, member * pitch + at), level)
            second = subtract(load(patches, (member + 1) * pitch + at), level)
            store(patches, member * pitch + at, first)
            store(patches, (member + 1) * pitch + at, second)
            even, odd = multiply_add(first, first, even), multiply_add(second, second, odd)
        energy = add(energy, first_lanes(add(even, odd), pixels - at))
    return float(lane_sum(energy))


@subroutine
def _measure_means(patches: Pointer, pitch: int, size: int, pixels: int, out: Pointer) -> float:
    """Store each patch's mean times √n, and return the energy of those."""
    energy, scale, last = 0.0, np.float32(pixels**-0.5), (pixels - 1) // LANES * LANES
    for member in range(size):
        total = first_lanes(load(patches, member * pitch + last), pixels - last)
        for at in range(0, last, LANES):
            total = add(total, load(patches, member * pitch + at))
        out[member] = lane_sum(total) * scale
        energy += out[member] * out[member]
    return energy


@subroutine
def _correct_flat(
    out: Pointer, patches: Pointer, shape: tuple[int, int, int], means: Pointer, gain: float
) -> None:
    """Store -Θ Z for a flat group."""
    size, pixels, pitch = shape
    for at in range(0, pixels, LANES):
        even = odd = splat(0.0)
        for member in range(0, size, 2):
            even = multiply_add(splat(means[member]), load(patches, member * pitch + at), even)
            odd = multiply_add(
                splat(means[member + 1]), load(patches, (member + 1) * pitch + at), odd
            )
        shared = multiply(add(even, odd), splat(-gain))
        for member in range(size):
            store(out, member * pitch + at, multiply(splat(means[member]), shared))


@subroutine
def _find_weights(
    theta: Pointer,
    pilot: Pointer,
    shape: tuple[int, int, int],
    wanted: float,
    ridge: float,
    scratch: Pointer,
) -> None:
    size, pixels, pitch = shape
    for member in range(0, size, LANES):
        for at in range(0, pixels, LANES):
            block = advance(pilot, member * pitch + at)
            transpose_block(advance(scratch, at * size + member), size, block, pitch, 1 / ridge)
    for top in range(0, size, LANES):
        out, rows = advance(theta, top * size + top), advance(pilot, top * pitch)
        part = (LANES, pixels, size - top)
        multiply_matrices(out, rows, advance(scratch, top), part, (size, pitch, 1, size), False)
    for member in range(size):
        theta[member * size + member] += 1
    invert_positive_definite(theta, size, scratch)
    if wanted < ridge:
        for at in range(0, size * size, LANES):
            store(theta, at, multiply(splat(wanted / ridge), load(theta, at)))
    # This leaves -Θ, which saves a pass over the matrix.
    for member in range(size):
        theta[member * size + member] -= 1


@subroutine
def _rate_rows(theta: Pointer, size: int, out: Pointer) -> bool:
    """Compute aggregation weights. False if rounding errors have pushed a row's norm over 1."""
    sound = True
    for member in range(size):
        squares = splat(0.0)
        for at in range(member * size, (member + 1) * size, LANES):
            squares = multiply_add(load(theta, at), load(theta, at), squares)
        length = lane_sum(squares)
        sound &= length < 1.05
        out[member] = np.float32(1) / (length + np.float32(1 / size))
    return sound


@subroutine
def _scatter(
    plane: Pointer,
    mean: Pointer,
    corrections: Pointer,
    pitch: int,
    ratings: Pointer,
    window: Floats,
    rows: Array,
    group: Array,
    side: int,
) -> None:
    """Add each member's weighted estimate, which is the mean less its correction, to the plane."""
    # Members overlap, so each is finished before the next reads what it stored.
    for member, offset in enumerate(group):
        corner, own = advance(plane, offset), advance(corrections, member * pitch)
        factor = splat(ratings[member])
        if side <= HALF:
            for row, start in enumerate(rows):
                line = subtract(load(mean, row * side), load(own, row * side))
                shares = multiply(factor, load(pointer(window), row * LANES))
                store_half(corner, start, multiply_add(line, shares, load(corner, start)))
        else:
            for row, start in enumerate(rows):
                line = subtract(load(mean, row * side), load(own, row * side))
                shares = multiply(factor, load(pointer(window), row * LANES))
                store(corner, start, multiply_add(line, shares, load(corner, start)))


@kernel
def combine_groups(
    pilot: Floats,
    iterate: Floats,
    removed: Floats,
    groups: Array,
    rows: Array,
    side: int,
    window: Floats,
    sigmas: Doubles,
    noise_to_keep: float,
    penalty: float,
    flat: float,
    scratch: Floats,
    estimates: Floats,
    weights: Floats,
) -> None:
    """Add each group's weighted estimates to `estimates`.

    `sigmas` has each group's noise level, and `removed` is the noisy plane less the iterate. `rows`
    has the offset of each of a patch's rows from its corner, and `window` a vector of its pixels'
    weights. At each corner, weights[0] accumulates the patch's aggregation weight, and weights[1]
    that weight times the fraction of the iterate to keep.
    """
    pixels, size = len(rows) * side, groups.shape[1]
    pitch = (pixels + 2 * LANES - 1) // LANES * LANES
    room = scratch.shape[1]
    patches, theta = pointer(scratch), advance(pointer(scratch), room)
    work, mean = advance(theta, room), advance(theta, 2 * room)
    ratings, means = advance(mean, pitch), advance(mean, pitch + size)
    totals, kept = pointer(weights), advance(pointer(weights), weights[0].size)
    for number, group in enumerate(groups):
        sigma, gone = sigmas[number], _mean_square(pointer(removed), rows, group, side)
        left = max(1 - math.sqrt(gone) / sigma, noise_to_keep + 1e-6, 0.05)

        _gather(patches, pitch, pointer(pilot), rows, group, side)
        energy = _centre(patches, pitch, size, pixels, mean)
        wanted = penalty * pixels * (left * sigma) ** 2
        of_means = _measure_means(patches, pitch, size, pixels, means) if flat else 0.0
        is_flat, gain = flat > 0 and energy - of_means < flat * wanted, 1 / (of_means + wanted)
        if is_flat:
            for member in range(size):
                ratings[member] = 1 / ((gain * means[member]) ** 2 * of_means + 1 / size)
        else:
            ridge = max(wanted, _LEAST_RIDGE * energy)
            for _ in range(_RETRIES):
                _find_weights(theta, patches, (size, pixels, pitch), wanted, ridge, work)
                if _rate_rows(theta, size, ratings):
                    break
                ridge *= 8
        _gather(patches, pitch, pointer(iterate), rows, group, side)
        _centre(patches, pitch, size, pixels, mean)
        if is_flat:
            _correct_flat(work, patches, (size, pixels, pitch), means, gain)
        else:
            strides = (pitch, size, 1, pitch)
            multiply_matrices(work, theta, patches, (size, size, pixels), strides, False)

        for member, offset in enumerate(group):
            totals[offset] += ratings[member]
            kept[offset] += ratings[member] * np.float32(noise_to_keep / left)
        _scatter(pointer(estimates), mean, work, pitch, ratings, window, rows, group, side)
