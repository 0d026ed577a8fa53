"""Applying a plan to a run of frames that help each other, a window of them at a time.

Windows overlap along the run, and fade from one to the next, so that no step shows in time.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from deeprest._runtime.arrays import Array, Floats, Integers, floats, stratified_sample
from deeprest._runtime.execution import Execution
from deeprest.image.frames import Frame
from deeprest.image.regions import Box, Region
from deeprest.image.source import ChannelGroup, Source
from deeprest.noise.field import Field, per_pixel
from deeprest.noise.model import NoisyFrame
from deeprest.noise.residual_limit import limit_residual
from deeprest.noise.whitening import Whitening
from deeprest.pipeline.plan import Plan, finish_frame, write_picture
from deeprest.pipeline.stack_prior import StackPrior
from deeprest.stacks.transients import restore_brightness
from deeprest.transform.grid import tiles

# A window has about this many samples, but from the first to the second of these many frames.
_WINDOW_SAMPLES, _WINDOW_FRAMES = 1 << 24, (6, 24)
# With two axes a window needs more frames, from up to this many lines.
_GRID_FRAMES, _MOST_LINES = (24, 96), 6
# Large frames are denoised in tiles, which bounds the memory of everything but the frames.
_TILE, _MARGIN = 1024, 32


@dataclass(eq=False)
class _Held:
    """A frame between being read and being written."""

    region: Region
    frame: Frame
    picture: Array
    noisy: NoisyFrame
    # The weighted sum of the windows' results so far.
    clean: list[Floats]


def _even_cuts(count: int, most: int) -> list[tuple[int, int]]:
    parts = -(-count // most)
    return list(pairwise(count * part // parts for part in range(parts + 1)))


def _windows(length: int, most: int) -> Iterator[tuple[slice, Floats]]:
    """Each window's positions, with weights that add up to 1 where two overlap."""
    overlap = min(max(1, most // 6), length - 1)
    ramp = (np.arange(overlap) + 0.5) / overlap
    for start, end in _even_cuts(length - overlap, most - overlap):
        weights = np.ones(end + overlap - start, np.float32)
        if start > 0:
            weights[:overlap] = ramp
        if end + overlap < length:
            weights[-overlap:] = ramp[::-1]
        yield slice(start, end + overlap), weights


def _flicker(planes: Sequence[Floats]) -> Floats:
    """How much brighter each frame is than the first. What moves does not change a median."""
    places = stratified_sample(planes[0].size, 1 << 14)
    steps = np.median(np.diff([plane.ravel()[places] for plane in planes], axis=0), axis=1)
    return floats(np.append(0, np.cumsum(steps)))


class _Plane:
    """One plane of a window's frames, as a problem with nearly white noise."""

    def __init__(self, plan: Plan, frames: Sequence[NoisyFrame], index: int) -> None:
        self._noisy, self._strength = [each.planes[index] for each in frames], plan.strength
        self._fields = [each.fields[index] for each in frames if each.fields]
        self._level = np.float32(plan.noise.levels(plan.strength)[index])
        self._whitening = Whitening(Field.joined(self._fields)) if self._fields else None
        self.values = (
            list(map(self._whitening.apply, self._noisy)) if self._whitening else self._noisy
        )
        self._offsets = _flicker(self.values)[:, None, None]
        self.clean = [np.empty_like(each) for each in self._noisy]

    def read(self, box: Box) -> tuple[Floats, Floats]:
        """The frames in a box, with their flicker taken out, and the noise's level there."""
        values = np.array([each[box.slices] for each in self.values])
        values -= self._offsets
        if self._whitening is None:
            return values, np.broadcast_to(self._level, values.shape)
        grids = np.split(self._whitening.levels * np.float32(self._strength), len(values))
        return values, np.array([per_pixel(x, self.values[0].shape)[box.slices] for x in grids])

    def write(self, box: Box, values: Floats) -> None:
        for clean, own, offset in zip(self.clean, values, self._offsets, strict=True):
            clean[box.slices] = own + offset

    def finish(self, frame: int) -> Floats:
        clean, noisy = self.clean[frame], self._noisy[frame]
        if self._whitening is not None:
            clean = self._whitening.undo(clean)
            limit_residual(noisy, clean, self._fields[frame], self._strength)
        restore_brightness(noisy, clean)
        return clean


def _add_window(
    plan: Plan, prior: StackPrior, held: list[_Held], weights: Floats, execution: Execution
) -> None:
    """Denoise these frames together, and add the results to their sums."""
    frames, boxes = [each.noisy for each in held], tiles(plan.size, _TILE)
    planes = [_Plane(plan, frames, index) for index in range(len(frames[0].planes))]
    *steps, finishing = execution.split([*[30 / len(boxes)] * len(boxes), 1])
    for box, step in zip(boxes, steps, strict=True):
        area = box.grown(_MARGIN, plan.size)
        shape = (-1, len(weights), area.height, area.width)
        values, levels = zip(*(plane.read(area) for plane in planes), strict=True)
        arrays = ([each.reshape(shape) for each in own] for own in (values, levels))
        clean = prior(next(arrays), next(arrays), step, plan.noise.related)
        for plane, own in zip(planes, clean, strict=True):
            plane.write(box, own.reshape(-1, *shape[2:])[:, *box.within(area).slices])

    def add(frame: int) -> None:
        own = [plane.finish(frame) for plane in planes]
        for index, plane in enumerate(own):
            plane *= weights[frame % len(weights)]
            if held[frame].clean:
                plane += held[frame].clean[index]
        held[frame].clean = own

    finishing.named("finishing").run(add, range(len(held)))


def _read(plan: Plan, group: ChannelGroup, number: int, execution: Execution) -> _Held:
    frame = group.read(region := Region(number, Box(0, 0, *plan.size)))
    picture = frame.filled()
    return _Held(region, frame, picture, plan.noise.prepare(picture, execution), [])


def _write(
    plan: Plan, group: ChannelGroup, held: _Held, noise_map: Source | None, execution: Execution
) -> None:
    own_map = noise_map.read(held.region, group.channels) if noise_map else None
    if held.region.frame not in plan.skipped_frames:
        write_picture(plan, held.noisy, held.clean, held.picture, own_map, execution, across=True)
        held.frame.take(held.picture)
    finish_frame(plan, group, held.region, held.frame, held.region.box, own_map)


def apply_across(
    plan: Plan, group: ChannelGroup, run: Integers, noise_map: Source | None, execution: Execution
) -> None:
    """Denoise in place the frames whose numbers `run` has, in the shape (lines, length)."""
    assert plan.across is not None
    fitting = _WINDOW_SAMPLES // (math.prod(plan.size) * group.width)
    frames = int(np.clip(fitting, *(_GRID_FRAMES if len(run) > 1 else _WINDOW_FRAMES)))
    most_lines = min(_MOST_LINES, math.isqrt(frames), len(run))
    blocks = [run[first:last] for first, last in _even_cuts(len(run), most_lines)]
    windows = list(_windows(run.shape[1], min(frames // most_lines, _WINDOW_FRAMES[1])))
    steps = iter(execution.split([1, 20, 1] * len(blocks) * len(windows)))
    for block in blocks:
        held: dict[int, _Held] = {}
        next_starts = [*(positions.start for positions, _ in windows[1:]), run.shape[1]]
        for (positions, weights), next_start in zip(windows, next_starts, strict=True):
            numbers = block[:, positions].ravel().tolist()
            reading = next(steps).named("measuring noise").split([1] * len(numbers))
            for number, step in zip(numbers, reading, strict=True):
                held[number] = held.get(number) or _read(plan, group, number, step)
            _add_window(plan, plan.across, [held[n] for n in numbers], weights, next(steps))
            done = block[:, positions.start : next_start].ravel().tolist()
            for number, step in zip(done, next(steps).split([1] * len(done)), strict=True):
                _write(plan, group, held.pop(number), noise_map, step)
