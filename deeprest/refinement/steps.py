"""Removing the noise gradually, in steps of block matching, ridge regression and aggregation.

The iteration follows LIChI (Herbreteau and Kervrann, 2024); the schedules are this project's own.
Each tile adds its groups' estimates to sums that extend past it. The sums are merged in tile order,
so there are no seams and the thread count changes nothing. Only one band of sums is kept in memory:
rows that no later tile uses are finished in place.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from deeprest._runtime.arrays import Array, Floats, Integers
from deeprest._runtime.execution import Execution
from deeprest._runtime.simd.vectors import LANES, buffer, padded
from deeprest.image.regions import Box
from deeprest.noise.field import Level
from deeprest.refinement.matching import CANDIDATE_ROWS, match_patches
from deeprest.refinement.ridge import combine_groups
from deeprest.refinement.schedule import Step
from deeprest.transform.grid import read_box
from deeprest.transform.patches import overlap_add

# Tuned: python -m benchmarks.tune white
# In aggregation, a pixel's weight falls by this fraction from a patch's centre to its edge.
TAPER = 0.7

_TILE_PIXELS = 96
# In working units. Less noise is lost in float32 rounding, and more leaves no picture at all.
_LEAST_SIGMA, _GREATEST_SIGMA = 1e-7, 1e3


@dataclass(frozen=True, eq=False)
class _Plane:
    noisy: Floats
    pilot: Floats
    iterate: Floats
    # The noise level at each pixel. A constant level is broadcast, and takes no memory.
    levels: Array


@dataclass(frozen=True, eq=False)
class _Tile:
    # The corners of its reference patches in the image, and all the pixels that they can match.
    rows: Integers
    columns: Integers
    area: Box


def grid_shift(number: int) -> int:
    """Shift the reference grid, so that no pixel is at a patch's edge in every step."""
    return 2 * number + number // 2


def _tiles(size: tuple[int, ...], step: Step, shifts: list[int]) -> list[_Tile]:
    def runs(extent: int, shift: int) -> list[tuple[Integers, int, int]]:
        last = extent - step.side
        corners = np.unique([0, *range(shift % step.spacing, last, step.spacing), last])
        return [
            (run, max(0, run[0] - step.radius), min(last, run[-1] + step.radius - 1) + step.side)
            for run in np.array_split(corners, min(-(-extent // _TILE_PIXELS), len(corners)))
        ]

    across = runs(size[1], shifts[1])
    return [
        _Tile(rows, columns, Box(*map(int, (top, left, bottom - top, right - left))))
        for rows, top, bottom in runs(size[0], shifts[0])
        for columns, left, right in across
    ]


def _window(step: Step) -> Floats:
    offsets = (np.arange(step.side) - (step.side - 1) / 2) / (step.side / 2)
    return np.asarray(1 - TAPER * offsets**2, np.float32)


def _find_groups(tile: _Tile, plane: _Plane, step: Step) -> Array:
    area = tile.area
    guide = buffer(area.height + CANDIDATE_ROWS, area.width)
    guide[: area.height] = step.pilot_share * plane.pilot[area.slices]
    guide[: area.height] += (1 - step.pilot_share) * plane.iterate[area.slices]
    groups = np.empty((len(tile.rows) * len(tile.columns), step.group), np.int32)
    corners = tile.rows - area.top, tile.columns - area.left
    scratch = buffer(2, 4 * step.radius**2 + LANES)
    match_patches(guide, area.height, *corners, step.side, step.radius, scratch, groups)
    return groups


def _sum_estimates(tile: _Tile, planes: Sequence[_Plane], guide: _Plane, step: Step) -> Floats:
    """Per plane, the sums of weighted estimates, of weights, and of weight × fraction to keep."""
    groups, area, side = _find_groups(tile, guide, step), tile.area, step.side
    window, flat = _window(step), np.full(side, 1 / side, np.float32)
    shares = buffer(side, LANES)
    shares[:, :side] = np.outer(window, window)
    sums = buffer(len(planes), 3, area.height, area.width)
    for plane, (estimates, *totals) in zip(planes, sums, strict=True):
        iterate = read_box(plane.iterate, area, "mirror")
        removed = buffer(area.height + side - 1, area.width + side - 1)
        overlap_add(removed, np.square(plane.noisy[area.slices] - iterate), flat, 1)
        weights = buffer(2, area.height, area.width)
        levels = plane.levels[np.ix_(tile.rows + side // 2, tile.columns + side // 2)].ravel()
        combine_groups(
            read_box(plane.pilot, area, "mirror"),
            iterate,
            np.ascontiguousarray(removed[side - 1 :, side - 1 :]),
            groups,
            shares,
            np.clip(levels, _LEAST_SIGMA, _GREATEST_SIGMA, dtype=np.float64),
            float(step.noise_to_keep),
            float(step.penalty),
            buffer(4, step.group * max(step.group, padded(side * side) + LANES)),
            estimates,
            weights,
        )
        for out, corners in zip(totals, weights, strict=True):
            inside = corners[: area.height - side + 1, : area.width - side + 1].copy()
            overlap_add(out, inside, window, 1)
    return sums


def _finish(planes: Sequence[_Plane], rows: slice, sums: Floats) -> None:
    for plane, (estimates, weights, kept) in zip(planes, sums, strict=True):
        pilot, iterate = plane.pilot[rows], plane.iterate[rows]
        np.divide(estimates, weights, out=pilot)
        iterate -= pilot
        iterate *= kept / weights
        iterate += pilot


def _run_step(
    planes: Sequence[_Plane], guide: _Plane, step: Step, shifts: list[int], execution: Execution
) -> None:
    height, width = guide.pilot.shape
    tiles = _tiles((height, width), step, shifts)
    outcomes = execution.map(lambda tile: _sum_estimates(tile, planes, guide, step), tiles)
    pairs = enumerate(zip(tiles, outcomes, strict=True), start=1)
    band, top = np.zeros((len(planes), 3, 0, width), np.float32), 0
    for (new_top, rows), row_of_tiles in groupby(pairs, lambda pair: pair[1][0].area[::2]):
        _finish(planes, slice(top, new_top), band[:, :, : new_top - top])
        unfinished = band[:, :, new_top - top :]
        band, top = np.zeros((len(planes), 3, rows, width), np.float32), new_top
        band[:, :, : unfinished.shape[2]] = unfinished
        for done, (tile, sums) in row_of_tiles:
            band[..., tile.area.slices[1]] += sums
            execution.report(done / len(tiles))
    _finish(planes, slice(top, height), band)


def refine(
    noisy: Sequence[Floats],
    pilots: Sequence[Floats],
    levels: Sequence[Level],
    steps: Sequence[Step],
    execution: Execution,
    corner: tuple[int, int] = (0, 0),
) -> None:
    """Improve the pilots in place. The groups that are found in the first plane serve all planes.

    If the planes are part of a frame, `corner` says where, so that they get the frame's grid of
    references. A step is skipped if the planes are too small to fill its groups. If the last step
    would be skipped, none is run.
    """
    planes = [
        _Plane(plane, pilot, plane.copy(), np.broadcast_to(level, plane.shape))
        for plane, pilot, level in zip(noisy, pilots, levels, strict=True)
    ]
    active = [x for x, level in zip(planes, levels, strict=True) if np.max(level) > _LEAST_SIGMA]
    steps = [step for step in steps if step.fits(noisy[0].shape)]
    if active and steps and steps[-1].noise_to_keep == 0:
        parts = execution.split([step.cost for step in steps])
        for number, (step, part) in enumerate(zip(steps, parts, strict=True)):
            _run_step(active, planes[0], step, [grid_shift(number) - x for x in corner], part)
