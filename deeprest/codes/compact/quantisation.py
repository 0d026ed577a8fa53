"""Quantising coefficients to levels, writing and reading them, and reconstructing planes."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from deeprest._runtime.arrays import Array, Floats, Integers
from deeprest._runtime.execution import Execution
from deeprest.codes.compact.basis import BlockBasis
from deeprest.codes.compact.contexts import (
    MEANS,
    ONE,
    Exchange,
    PlaneLevels,
    size_indices,
    visit_levels,
)
from deeprest.codes.compact.entropy import LevelReader, LevelWriter
from deeprest.codes.compact.means import mean_residuals, restore_means
from deeprest.transform.filtering import filter_plane

# Tuned: python -m benchmarks.tune compact
# The Lagrange multiplier, in squared steps per bit. It sets the encoder's dead zone.
_BIT_PRICE = 0.14
# The dead zone shifts each level's interval away from zero, so the decoder adds this many steps.
# Changing it needs a new format version.
_LEVEL_SHIFT = np.float32(0.09)


def _visit_planes(
    basis: BlockBasis,
    sizes: Sequence[Array],
    grid: tuple[int, int],
    exchange_for: Callable[[int], Exchange],
    execution: Execution,
) -> list[PlaneLevels]:
    planes: list[PlaneLevels] = []
    for index, step in enumerate(execution.split([1] * len(sizes))):
        first = planes[0] if planes else None
        planes.append(visit_levels(basis, sizes[index], grid, first, exchange_for(index), step))
    return planes


def quantise(
    basis: BlockBasis, coefficients: Sequence[Floats], step: float, execution: Execution
) -> list[PlaneLevels]:
    """Rate-distortion quantisation: round further towards zero where a level costs more bits."""

    def choose(plane: int, index: int, half: Array, expected: Integers) -> Integers:
        values = coefficients[plane][index][half] / np.float32(step)
        if index == MEANS:
            return np.asarray(np.rint(values), np.int64)
        bits = np.log2(1 + ONE / (expected + 8))
        magnitudes = np.maximum(np.abs(values) + (0.5 - _BIT_PRICE / 2 * bits), 0)
        return np.asarray(np.copysign(magnitudes, values), np.int64)

    sizes = [
        size_indices(np.floor(np.abs(each) / step + 0.35) for each in maps) for maps in coefficients
    ]
    for own in sizes:
        own[MEANS] = 1
    grid = coefficients[0].shape[1:]
    return _visit_planes(basis, sizes, grid, lambda plane: partial(choose, plane), execution)


def reconstruct(
    basis: BlockBasis,
    levels: Array,
    size: tuple[int, int],
    step: float,
    deblock: float,
    execution: Execution,
) -> Floats:
    """Invert the block transform, then deblock by denoising with its filters at every pixel."""
    maps = levels.astype(np.float32)
    for values in maps[1:]:
        values += np.sign(values) * _LEVEL_SHIFT
    maps *= np.float32(step)
    plane = basis.synthesise(maps, size)
    return filter_plane(plane, basis.transform, [deblock * step], execution) if deblock else plane


def write_levels(
    basis: BlockBasis, planes: Sequence[PlaneLevels], execution: Execution
) -> tuple[bytes, bytes]:
    """The maps' sizes, and the stream."""
    writer = LevelWriter((len(planes), *planes[0].levels.shape))
    residuals = [mean_residuals(basis, plane.levels) for plane in planes]
    sizes = [
        np.append(size_indices([np.abs(own)]), plane.sizes[1:] * plane.levels[1:].any(axis=(1, 2)))
        for plane, own in zip(planes, residuals, strict=True)
    ]

    def write(plane: int, index: int, half: Array, expected: Integers) -> Integers:
        levels = (residuals[plane] if index == MEANS else planes[plane].levels[index])[half]
        writer.write(levels, index == MEANS, expected)
        return np.asarray(levels, np.int64)

    _visit_planes(basis, sizes, residuals[0].shape, lambda plane: partial(write, plane), execution)
    return np.concatenate(sizes).tobytes(), writer.finish()


def read_levels(
    basis: BlockBasis, sizes: Array, stream: bytes, grid: tuple[int, int], execution: Execution
) -> list[Array]:
    """Each plane's levels, given a row of `sizes` for each."""
    reader = LevelReader(stream, (*sizes.shape, *grid))

    def read(index: int, _half: Array, expected: Integers) -> Integers:
        return reader.read(index == MEANS, expected)

    planes = _visit_planes(basis, list(sizes), grid, lambda _: read, execution)
    reader.finish()
    for plane in planes:
        restore_means(basis, plane.levels)
    return [plane.levels for plane in planes]
