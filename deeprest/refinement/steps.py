"""Removing the noise gradually, in steps of block matching, ridge regression and aggregation.

The iteration follows LIChI (Herbreteau and Kervrann, 2024); the schedules are this project's own.
Each tile adds its groups' estimates to sums that extend past it. The sums are merged in tile order,
so there are no seams and the thread count changes nothing. Only one band of sums is kept in memory:
rows that no later tile uses are finished in place.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from deeprest._runtime.arrays import Array, Floats, Integers
from deeprest._runtime.execution import Execution
from deeprest._runtime.simd.vectors import LANES, buffer, padded
from deeprest._runtime.sizes import SIZES
from deeprest.image.regions import Box
from deeprest.noise.field import Level
from deeprest.refinement.aggregation import Corners, finish_rows, pixel_weights
from deeprest.refinement.distances import CANDIDATE_ROWS, describe_patches
from deeprest.refinement.matching import match_patches
from deeprest.refinement.ridge import combine_groups
from deeprest.refinement.schedule import RADIUS_ACROSS, Step
from deeprest.refinement.search import Search, grid_positions, windows_for

_MANY_TILES = 32

# In working units. Less noise is lost in float32 rounding, and more leaves no picture at all.
_LEAST_SIGMA, _GREATEST_SIGMA = 1e-7, 1e3


@dataclass(frozen=True, eq=False)
class _Plane:
    # Each has the shape (frames, height, width).
    noisy: Floats
    pilot: Floats
    iterate: Floats
    # The noise level at each pixel. A constant level is broadcast, and takes no memory.
    levels: Array

    @classmethod
    def of(cls, noisy: Floats, pilot: Floats, level: Level) -> "_Plane":
        arrays = noisy, pilot, noisy.copy(), np.broadcast_to(level, noisy.shape)
        return cls(*(x.reshape(-1, *noisy.shape[-2:]) for x in arrays))


@dataclass(frozen=True, eq=False)
class _Tile:
    # The corners of its reference patches in the image, and all the pixels that they can match.
    rows: Integers
    columns: Integers
    area: Box


def grid_shift(number: int) -> int:
    """Shift the reference grid, so that no pixel is at a patch's edge in every step."""
    return 2 * number + number // 2


def _tiles(size: tuple[int, ...], step: Step, shifts: list[int], moves: Integers) -> list[_Tile]:
    def runs(axis: int) -> list[tuple[Integers, int, int]]:
        extent, last = size[axis + 1], size[axis + 1] - step.side
        corners = grid_positions(extent, step.side, step.spacing, shifts[axis])
        # Larger tiles waste less on their borders, but threads need several each.
        side = SIZES.refinement_tiles[size[0] > 1]
        side *= 1 + (size[0] == 1 and size[1] * size[2] > _MANY_TILES * side**2)
        reach = max(step.radius, RADIUS_ACROSS + np.abs(moves[:, :, axis]).max())
        return [
            (run, max(0, run[0] - reach), min(last, run[-1] + reach - 1) + step.side)
            for run in np.array_split(corners, min(-(-extent // side), len(corners)))
        ]

    across = runs(1)
    return [
        _Tile(rows, columns, Box(*map(int, (top, left, bottom - top, right - left))))
        for rows, top, bottom in runs(0)
        for columns, left, right in across
    ]


def _find_groups(
    area: Box, windows: Array, rows: Array, plane: _Plane, step: Step
) -> tuple[Array, Array]:
    """The groups, and the number of each one's reference."""
    shape, patch = (len(plane.pilot), area.height, area.width), (step.depth, step.side)
    lines = 3 * shape[0] * area.height
    guide = buffer(lines + CANDIDATE_ROWS, area.width)[:lines].reshape(3, *shape)
    np.multiply(plane.iterate[:, *area.slices], 1 - step.pilot_share, out=guide[0])
    if step.pilot_share:
        guide[0] += step.pilot_share * plane.pilot[:, *area.slices]
    describe_patches(guide[0], patch, guide[1], guide[2])
    groups, chosen = np.empty((len(windows), step.group), np.int32), np.empty(len(windows), int)
    candidates = 4 * (step.radius**2 + (windows.shape[1] - 1) * RADIUS_ACROSS**2)
    scratch = buffer(3, max(candidates + 2 * step.radius * CANDIDATE_ROWS, len(rows) * LANES))
    inside = windows - np.array([0, area.top, area.left], np.int32)
    radii, coverage = (step.radius, RADIUS_ACROSS), buffer(*shape)
    count = match_patches(
        guide, inside, patch, rows, radii, float(step.coverage), coverage, scratch, groups, chosen
    )
    return groups[:count], chosen[:count]


def _combined(
    plane: _Plane, area: Box, groups: Array, rows: Array, sigmas: Array, step: Step
) -> tuple[Floats, Floats]:
    """The sum of weighted estimates, and those of weights and of weight × fraction to keep."""
    noisy, pilot, iterate = (x[:, *area.slices] for x in (plane.noisy, plane.pilot, plane.iterate))
    # Kernels may overrun these copies.
    copies, side = buffer(3, *noisy.shape), step.side
    copies[0], copies[1] = pilot, iterate
    np.subtract(noisy, iterate, out=copies[2])
    estimates, corners = buffer(*noisy.shape), Corners(noisy.shape, step.depth, side)
    combine_groups(
        copies[0],
        copies[1],
        copies[2],
        groups,
        rows,
        side,
        pixel_weights(step.depth, side),
        np.clip(sigmas, _LEAST_SIGMA, _GREATEST_SIGMA, dtype=np.float64),
        float(step.noise_to_keep),
        float(step.penalty),
        float(step.flat),
        buffer(4, step.group * max(step.group, padded(len(rows) * side) + LANES)),
        estimates,
        corners.sums,
    )
    return estimates, corners.spread()


def _sum_estimates(
    area: Box, windows: Array, planes: Sequence[_Plane], guide: _Plane, step: Step
) -> dict[int, tuple[Floats, Floats]]:
    """For each plane that has a group here. A reference with no noise gets none."""
    side = step.side
    centres = tuple(windows[:, 0].T + np.array([[step.depth], [side], [side]]) // 2)
    levels = np.array([plane.levels[centres] for plane in planes])
    if not len(wanted := np.flatnonzero(levels.any(axis=0))):
        return {}
    rows = np.add.outer(np.arange(step.depth) * area.height, np.arange(side)).ravel() * area.width
    groups, chosen = _find_groups(area, windows[wanted], rows, guide, step)
    return {
        number: _combined(planes[number], area, groups[sigmas > 0], rows, sigmas[sigmas > 0], step)
        for number, sigmas in enumerate(levels[:, wanted[chosen]])
        if sigmas.any()
    }


def _run_step(
    planes: Sequence[_Plane],
    guide: _Plane,
    step: Step,
    shifts: list[int],
    centres: tuple[Integers, Integers],
    execution: Execution,
) -> None:
    def summed(tile: _Tile) -> dict[int, tuple[Floats, Floats]]:
        windows = windows_for(*centres, tile.rows, tile.columns)
        return _sum_estimates(tile.area, windows, planes, guide, step)

    def finish(top: int, bottom: int) -> None:
        for plane, band in zip(planes, bands, strict=True):
            finish_rows(band, top, bottom - top, plane.pilot, plane.iterate)

    frames, height, width = guide.pilot.shape
    tiles, top = _tiles(guide.pilot.shape, step, shifts, centres[1]), 0
    bands = np.zeros((len(planes), 3, frames, max(x.area.height for x in tiles), width), np.float32)
    for done, (tile, sums) in enumerate(zip(tiles, execution.map(summed, tiles), strict=True), 1):
        if tile.area.top > top:
            finish(top, top := tile.area.top)
        for number, (estimates, weights) in sums.items():
            own = bands[number, ..., : tile.area.height, tile.area.slices[1]]
            own[0] += estimates
            own[1:] += weights
        execution.report(done / len(tiles))
    finish(top, height)


def refine(
    noisy: Sequence[Floats],
    pilots: Sequence[Floats],
    levels: Sequence[Level],
    steps: Sequence[Step],
    execution: Execution,
    related: bool = True,
    corner: tuple[int, int] = (0, 0),
) -> None:
    """Improve the pilots in place. Planes that are `related` share the first one's groups.

    A plane has the shape (height, width), or (lines, length, height, width) for frames that help
    each other. `corner` moves the grid of references. A step is skipped if the planes are too small
    to fill its groups. If the last step would be skipped, none is run. Where a level is zero, the
    noisy samples stay.
    """
    if not related:
        for n, part in enumerate(execution.split([1] * len(noisy))):
            refine([noisy[n]], [pilots[n]], [levels[n]], steps, part, corner=corner)
        return
    shape = noisy[0].shape
    planes = list(map(_Plane.of, noisy, pilots, levels))
    active = [x for x, level in zip(planes, levels, strict=True) if np.max(level) > _LEAST_SIGMA]
    steps = [step for step in steps if step.fits(shape[-2:])]
    if not (active and steps and steps[-1].noise_to_keep == 0):
        return
    search = Search() if len(shape) == 2 else Search.following(noisy[0], steps, execution)
    steps = [step.within(search.length) for step in steps]
    parts = execution.split([step.cost for step in steps])
    for number, (step, part) in enumerate(zip(steps, parts, strict=True)):
        shifts = [grid_shift(number) - x for x in corner]
        if own := [x for x in active if step.colours or x is planes[0]]:
            _run_step(own, planes[0], step, shifts, search.centres(step, number), part)
    for plane, level in zip(planes, levels, strict=True):
        if not np.all(level):
            np.copyto(plane.pilot, plane.noisy, where=plane.levels == 0)
