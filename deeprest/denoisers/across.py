"""The wrappers for a window of frames that help each other."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from deeprest._runtime.arrays import Floats, floats, stratified_sample
from deeprest._runtime.execution import Execution
from deeprest.denoisers.denoiser import Denoiser
from deeprest.denoisers.patches import PatchDenoiser, level_maps
from deeprest.noise.field import Level
from deeprest.stacks.steadiness import is_steady

# Tuned: python -m benchmarks.tune stacks
# The weight of a line's mean as denoised by itself, against the mean of its denoised frames.
_OWN_MEAN = 0.7
_FLICKER_SAMPLES = 1 << 14


@dataclass(frozen=True, eq=False)
class AcrossFrames:
    """It chooses a denoiser by how alike the frames are."""

    frame: PatchDenoiser
    steady: PatchDenoiser
    changing: PatchDenoiser

    def _improve_means(
        self, planes: list[Floats], clean: list[Floats], levels: list[Floats], execution: Execution
    ) -> None:
        """Denoise each line's mean by itself. That is all of a still scene, with far less noise."""
        lines, length = planes[0].shape[:2]
        for line, step in execution.each(range(lines)):
            means = [plane[line].mean(axis=0) for plane in planes]
            own = [np.sqrt(np.square(level[line]).mean(axis=0) / length) for level in levels]
            for each, mean in zip(clean, self.frame(means, own, step), strict=True):
                each[line] += _OWN_MEAN * (mean - each[line].mean(axis=0))

    def __call__(
        self, planes: list[Floats], levels: Sequence[Level], execution: Execution
    ) -> list[Floats]:
        maps = level_maps(levels, planes[0].shape)
        steady = is_steady(planes[0], maps[0])
        execution = execution.named("filtering")
        clean = (self.steady if steady else self.changing)(planes, maps, execution)
        if steady:
            self._improve_means(planes, clean, maps, execution.at_end)
        return clean


def _flicker(window: Floats) -> Floats:
    """How much brighter each frame is than the first. What moves does not change a median."""
    frames = window.reshape(-1, window[0, 0].size)
    places = stratified_sample(frames.shape[1], _FLICKER_SAMPLES)
    steps = np.median(np.diff(frames[:, places], axis=0), axis=1)
    return floats(np.append(0, np.cumsum(steps))).reshape(*window.shape[:2], 1, 1)


@dataclass(frozen=True, eq=False)
class Deflickered:
    """It brings the frames to one brightness, and gives each its own back afterwards."""

    inner: Denoiser
    # Whether the planes that it is given may be changed, which saves a copy of the window.
    overwrite: bool

    def __call__(
        self, planes: list[Floats], levels: Sequence[Level], execution: Execution
    ) -> list[Floats]:
        offsets = list(map(_flicker, planes))
        even = [
            np.subtract(plane, offset, out=plane if self.overwrite else None)
            for plane, offset in zip(planes, offsets, strict=True)
        ]
        clean = self.inner(even, levels, execution)
        for plane, offset in zip(clean, offsets, strict=True):
            plane += offset
        return clean
