"""Removing the noise gradually, in steps of block matching, ridge regression and aggregation.

The iteration follows LIChI (Herbreteau and Kervrann, 2024); the schedules are this project's own.
Each tile adds its groups' estimates to sums that extend past it. The sums are merged in tile order,
so there are no seams and the thread count changes nothing. Only one band of sums is kept in memory:
rows that no later tile uses are finished in place.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import groupby

import numpy as np

from deeprest._runtime.arrays import Array, Floats, Integers
from deeprest._runtime.execution import Execution
from deeprest._runtime.simd.vectors import LANES, buffer, padded
from deeprest._runtime.sizes import SIZES
from deeprest.image.regions import Box
from deeprest.noise.field import Level
from deeprest.refinement.distances import CANDIDATE_ROWS, describe_patches
from deeprest.refinement.matching import match_patches
from deeprest.refinement.ridge import combine_groups
from deeprest.refinement.schedule import RADIUS_ACROSS, Step
from deeprest.refinement.search import Search, grid_positions, windows_for
from deeprest.transform.patches import overlap_add

# Tuned: python -m benchmarks.tune white
# In aggregation, a pixel's weight falls by this fraction from a patch's centre to its edge.
TAPER = 0.7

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
    # Whether some pixels have no noise. Those get no groups, and stay as they are.
    partial: bool

    @classmethod
    def of(cls, noisy: Floats, pilot: Floats, level: Level) -> "_Plane":
        arrays = noisy, pilot, noisy.copy(), np.broadcast_to(level, noisy.shape)
        noisy, pilot, iterate, levels = (x.reshape(-1, *noisy.shape[-2:]) for x in arrays)
        return cls(noisy, pilot, iterate, levels, not np.all(level))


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


@cache
def _window(side: int) -> Floats:
    offsets = (np.arange(side) - (side - 1) / 2) / (side / 2)
    return np.asarray(1 - TAPER * offsets**2, np.float32)


@cache
def _shares(depth: int, side: int) -> Floats:
    """The weights of a patch's pixels, with a vector for each row."""
    shares = buffer(depth, side, LANES)
    shares[:, :, :side] = np.outer(_window(side), _window(side))
    return shares


def _part(frames: Floats, area: Box) -> Floats:
    """A copy of an area of each frame, which kernels may overrun."""
    part = buffer(len(frames), area.height, area.width)
    part[...] = frames[:, *area.slices]
    return part


def _find_groups(
    area: Box, windows: Array, rows: Array, plane: _Plane, step: Step
) -> tuple[Array, Array]:
    """The groups, and the frame, row and column of each one's reference."""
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
    return groups[:count], windows[chosen[:count], 0]


def _patch_means(values: Floats, step: Step) -> Floats:
    """At each patch's corner, the mean of the values that it covers."""
    side, (frames, height, width) = step.side, values.shape
    if step.depth > 1:
        values = np.mean([values[n:][: frames - step.depth + 1] for n in range(step.depth)], axis=0)
    sums = buffer(frames * height + side - 1, width + side - 1)
    overlap_add(sums, values.reshape(-1, width), np.full(side, 1 / side, np.float32), 1)
    return np.ascontiguousarray(sums[side - 1 :, side - 1 :])


def _spread(out: Floats, corners: Floats, step: Step) -> None:
    """Add the value at each patch's corner to the pixels that it covers."""
    side, (frames, height, width) = step.side, out.shape
    inside = corners[:, :, : width - side + 1].copy()
    for later in range(1, step.depth):
        inside[later:] += corners[:-later, :, : width - side + 1]
    rows = inside.reshape(frames * height, -1)[: frames * height - side + 1]
    overlap_add(out.reshape(-1, width), rows, _window(side), 1)


def _levels_at(plane: _Plane, corners: Array, step: Step) -> Array:
    """At the centres of the patches with these frames, rows and columns."""
    centres = corners + np.array([step.depth, step.side, step.side]) // 2
    return np.asarray(plane.levels[*centres.T])


def _sum_estimates(
    area: Box, windows: Array, planes: Sequence[_Plane], guide: _Plane, step: Step
) -> dict[int, Floats]:
    """By plane, the sums of weighted estimates, of weights, and of weight × fraction to keep."""
    side, sums = step.side, dict[int, Floats]()
    if all(plane.partial for plane in planes):
        windows = windows[sum(_levels_at(x, windows[:, 0], step) for x in planes) > 0]
    if not len(windows):
        return sums
    rows = np.add.outer(np.arange(step.depth) * area.height, np.arange(side)).ravel() * area.width
    groups, references = _find_groups(area, windows, rows, guide, step)
    for number, plane in enumerate(planes):
        sigmas = _levels_at(plane, references, step)
        if not (own := sigmas > 0).any():
            continue
        sums[number] = buffer(3, len(guide.pilot), area.height, area.width)
        estimates, *totals = sums[number]
        iterate, weights = _part(plane.iterate, area), buffer(2, *estimates.shape)
        combine_groups(
            _part(plane.pilot, area),
            iterate,
            _patch_means(np.square(plane.noisy[:, *area.slices] - iterate), step),
            groups[own],
            rows,
            side,
            _shares(step.depth, side),
            np.clip(sigmas[own], _LEAST_SIGMA, _GREATEST_SIGMA, dtype=np.float64),
            float(step.noise_to_keep),
            float(step.penalty),
            float(step.flat),
            buffer(4, step.group * max(step.group, padded(len(rows) * side) + LANES)),
            estimates,
            weights,
        )
        for out, corners in zip(totals, weights, strict=True):
            _spread(out, corners, step)
    return sums


def _finish(planes: Sequence[_Plane], rows: slice, sums: Floats) -> None:
    for plane, (estimates, weights, kept) in zip(planes, sums, strict=True):
        pilot, iterate = plane.pilot[:, rows], plane.iterate[:, rows]
        if plane.partial:
            # These sums leave both the pilot and the iterate as they are.
            idle = (weights == 0) | (plane.levels[:, rows] == 0)
            for total, value in (estimates, pilot), (weights, 1), (kept, 1):
                np.copyto(total, value, where=idle)
        np.divide(estimates, weights, out=pilot)
        iterate -= pilot
        iterate *= kept / weights
        iterate += pilot


def _run_step(
    planes: Sequence[_Plane],
    guide: _Plane,
    step: Step,
    shifts: list[int],
    centres: tuple[Integers, Integers],
    execution: Execution,
) -> None:
    def summed(tile: _Tile) -> dict[int, Floats]:
        windows = windows_for(*centres, tile.rows, tile.columns)
        return _sum_estimates(tile.area, windows, planes, guide, step)

    frames, height, width = guide.pilot.shape
    tiles = _tiles(guide.pilot.shape, step, shifts, centres[1])
    pairs = enumerate(zip(tiles, execution.map(summed, tiles), strict=True), start=1)
    band, top = np.zeros((len(planes), 3, frames, 0, width), np.float32), 0
    for (new_top, rows), row_of_tiles in groupby(pairs, lambda pair: pair[1][0].area[::2]):
        _finish(planes, slice(top, new_top), band[..., : new_top - top, :])
        unfinished = band[..., new_top - top :, :]
        band, top = np.zeros((len(planes), 3, frames, rows, width), np.float32), new_top
        band[..., : unfinished.shape[3], :] = unfinished
        for done, (tile, sums) in row_of_tiles:
            for number, own in sums.items():
                band[number, ..., tile.area.slices[1]] += own
            execution.report(done / len(tiles))
    _finish(planes, slice(top, height), band)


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
    to fill its groups. If the last step would be skipped, none is run.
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
        _run_step(active, planes[0], step, shifts, search.centres(step, number), part)
