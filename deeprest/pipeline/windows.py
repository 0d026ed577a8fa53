"""Applying a plan to a window of frames that help each other."""

from collections.abc import Sequence

import numpy as np

from deeprest._runtime.arrays import Array, Floats, Integers, floats, stratified_sample
from deeprest._runtime.execution import Execution
from deeprest.image.source import ChannelGroup
from deeprest.noise.field import Field, per_pixel
from deeprest.noise.model import NoisyFrame
from deeprest.noise.residual_limit import limit_residual
from deeprest.noise.whitening import Whitening
from deeprest.pipeline.plan import Plan, finish_frame, write_picture
from deeprest.stacks.transients import restore_brightness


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
        whitened = map(self._whitening.apply, self._noisy) if self._whitening else self._noisy
        # The frames with their flicker taken out.
        self.values = np.array(list(whitened))
        self._offsets = _flicker(list(self.values))
        self.values -= self._offsets[:, None, None]

    def levels(self) -> Floats:
        if self._whitening is None:
            return np.broadcast_to(self._level, self.values.shape)
        grids = np.split(self._whitening.levels * np.float32(self._strength), len(self.values))
        return np.array([per_pixel(grid, self.values.shape[1:]) for grid in grids])

    def finish(self, frame: int, clean: Floats) -> Floats:
        clean, noisy = clean + self._offsets[frame], self._noisy[frame]
        if self._whitening is not None:
            clean = self._whitening.undo(clean)
            limit_residual(noisy, clean, self._fields[frame], self._strength)
        restore_brightness(noisy, clean)
        return clean


def apply_across(
    plan: Plan,
    group: ChannelGroup,
    numbers: Integers,
    noise_map: Array | None,
    execution: Execution,
) -> None:
    """Like `apply`, for an excerpt whose frames have these numbers, shaped (lines, length)."""
    assert plan.across is not None
    reading, denoising, finishing, writing = execution.split([1, 20, 0.5, 0.5])
    regions, each_frame = group.source.whole_frames(), [1] * numbers.size
    frames = list(map(group.read, regions))
    pictures = [frame.filled() for frame in frames]
    noisy = list(
        map(plan.noise.prepare, pictures, reading.named("measuring noise").split(each_frame))
    )
    planes = [_Plane(plan, noisy, index) for index in range(len(noisy[0].planes))]
    shape = (*numbers.shape, *group.source.layout.size)
    values, levels = (
        [x.values.reshape(shape) for x in planes],
        [x.levels().reshape(shape) for x in planes],
    )
    clean = [
        x.reshape(-1, *shape[2:])
        for x in plan.across(values, levels, denoising, plan.noise.related)
    ]

    def finish(frame: int) -> None:
        for plane, own in zip(planes, clean, strict=True):
            own[frame] = plane.finish(frame, own[frame])

    finishing.named("finishing").run(finish, range(numbers.size))
    for at, (number, step) in enumerate(zip(numbers.flat, writing.split(each_frame), strict=True)):
        own_map = None if noise_map is None else noise_map[at]
        if number not in plan.skipped_frames:
            write_picture(
                plan, noisy[at], [x[at] for x in clean], pictures[at], own_map, step, across=True
            )
            frames[at].take(pictures[at])
        finish_frame(plan, group, regions[at], frames[at], own_map)
