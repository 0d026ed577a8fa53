"""The denoiser of white noise, which every other one wraps.

Learned DeepResT passes give a first estimate, the pilot, which non-local ridge regression then
refines.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from deeprest._runtime.arrays import Floats
from deeprest._runtime.execution import Execution
from deeprest.denoisers.passes import (
    filtering_cost,
    padded_levels,
    run_pass,
    run_volume_pass,
    stored_pass,
)
from deeprest.denoisers.recipe import PassRecipe
from deeprest.noise.field import Level
from deeprest.refinement.schedule import Step
from deeprest.refinement.steps import refine
from deeprest.stacks.blending import blend

# Measured: python -m benchmarks.kernels
# This many of the refinement's multiplications take as long as transforming one patch.
_MULTIPLICATIONS_PER_PATCH = 7000


@dataclass(frozen=True, eq=False)
class PatchDenoiser:
    # The passes that treat each frame alone. Every pass here already has its learned transforms.
    passes: tuple[PassRecipe, ...]
    steps: tuple[Step, ...] = ()
    # Whether the planes show the same things, and so share the first one's groups of patches.
    related: bool = True
    # For a window: a pass whose patches span several frames.
    volume: PassRecipe | None = None
    # The last pass skips patches at this stride. Its model, which others may use, does not.
    pilot_stride: int = 1
    # Where the grid of the refinement's reference patches starts.
    corner: tuple[int, int] = (0, 0)
    # The result of every pass but the last on the planes to come, if learning has made it already.
    head_start: list[Floats] | None = None

    @property
    def _as_run(self) -> tuple[PassRecipe, ...]:
        passes = (*self.passes[:-1], *(x.thinned(self.pilot_stride) for x in self.passes[-1:]))
        return passes[-1:] if self.head_start else passes

    @property
    def margin(self) -> int:
        """The radius of input that affects a pixel of the pilot."""
        transforms = [stored_pass(each, [0.0]).transforms[0] for each in self._as_run]
        return sum(x.patch_size + x.scheme.stride * (max(x.reach) + 1) for x in transforms)

    @property
    def alignment(self) -> int:
        """A region shares the frame's patch grid if its corner is at a multiple of this."""
        return math.lcm(*(each.source.scheme.stride for each in self._as_run))

    @property
    def _filtering_costs(self) -> list[float]:
        return [filtering_cost(each, 1) for each in self._as_run]

    def _pilots_of_frame(
        self, planes: list[Floats], levels: Sequence[Level], execution: Execution
    ) -> list[Floats]:
        highest = padded_levels([float(np.max(level)) for level in levels], planes[0].shape)
        pilots = self.head_start or planes
        for recipe, step in execution.each(self._as_run, self._filtering_costs):
            pilots = run_pass(recipe, pilots, highest, step, levels, self.related)
        return pilots

    def _pilots_of_window(
        self, planes: list[Floats], levels: list[Floats], execution: Execution
    ) -> list[Floats]:
        """If there are both kinds of pass, their results are blended."""
        planar, deep = execution.split([bool(self.passes), 2 * bool(self.volume)])
        pilots = [np.empty_like(plane) for plane in planes]
        for place, step in planar.each(list(np.ndindex(planes[0].shape[:2])) * bool(self.passes)):
            frame, own_levels = ([x[place] for x in each] for each in (planes, levels))
            for pilot, own in zip(
                pilots, self._pilots_of_frame(frame, own_levels, step), strict=True
            ):
                pilot[place] = own
        if self.volume is None:
            return pilots
        learned = stored_pass(self.volume, [0.0])
        for (index, line), step in deep.each(list(np.ndindex(len(planes), len(planes[0])))):
            transform = learned.transform_for(index, len(planes))
            noisy, pilot, level = (each[index][line] for each in (planes, pilots, levels))
            if transform.patch_depth <= len(noisy):
                filtered = run_volume_pass(self.volume, transform, noisy, level, step)
                if self.passes:
                    blend(noisy, pilot, filtered, level)
                pilot[...] = filtered
        return pilots

    def __call__(
        self, planes: list[Floats], levels: Sequence[Level], execution: Execution
    ) -> list[Floats]:
        shape, is_frame = planes[0].shape, planes[0].ndim == 2
        costs = [
            sum(self._filtering_costs) + 4 * bool(self.volume),
            sum(step.cost for step in self.steps) / _MULTIPLICATIONS_PER_PATCH,
        ]
        filtering, refining = execution.split(costs)
        if is_frame:
            pilots = self._pilots_of_frame(planes, levels, filtering)
        else:
            levels = maps = level_maps(levels, shape)
            pilots = self._pilots_of_window(planes, maps, filtering.named("filtering"))
        if self.steps:
            refining = refining.named("refining")
            refine(planes, pilots, levels, self.steps, refining, self.related, self.corner)
        return pilots


def level_maps(levels: Sequence[Level], shape: tuple[int, ...]) -> list[Floats]:
    """A level for each sample, which takes no memory where it is one number."""
    return [
        level if isinstance(level, np.ndarray) else np.broadcast_to(np.float32(level), shape)
        for level in levels
    ]
