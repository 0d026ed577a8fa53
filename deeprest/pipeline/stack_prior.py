"""The denoiser for frames that help each other, as a function of arrays like `Prior`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from deeprest._runtime.arrays import Floats
from deeprest._runtime.execution import Execution
from deeprest.pipeline.passes import run_volume_pass, stored_pass
from deeprest.pipeline.prior import Prior
from deeprest.pipeline.recipe import PassRecipe
from deeprest.refinement.schedule import Step
from deeprest.refinement.steps import refine
from deeprest.stacks.steadiness import is_steady
from deeprest.stacks.transients import blend, restore_spots

# Tuned: python -m benchmarks.tune stacks
# The weight of a line's mean as denoised by itself, against the mean of its denoised frames.
_OWN_MEAN = 0.7


@dataclass(frozen=True, eq=False)
class StackPrior:
    # The passes that treat each frame alone, and the one whose patches span several.
    planar: Prior
    volume: PassRecipe
    # The refinement for frames that are nearly alike, and for those that are not.
    steady: tuple[Step, ...]
    changing: tuple[Step, ...]

    def _planar_pilots(
        self,
        planes: Sequence[Floats],
        levels: Sequence[Floats],
        execution: Execution,
        related: bool,
    ) -> list[Floats]:
        pilots, grid = [np.empty_like(plane) for plane in planes], planes[0].shape[:2]
        places, unrefined = list(np.ndindex(grid)), replace(self.planar, steps=())
        for place, step in zip(places, execution.split([1] * len(places)), strict=True):
            frame, own_levels = ([x[place] for x in each] for each in (planes, levels))
            filtered = unrefined(frame, own_levels, step, related=related)
            for pilot, own in zip(pilots, filtered, strict=True):
                pilot[place] = own
        return pilots

    def _deepen(
        self,
        planes: Sequence[Floats],
        pilots: Sequence[Floats],
        levels: Sequence[Floats],
        execution: Execution,
    ) -> None:
        """Improve the pilots in place with the transform of 3-D patches."""
        used, lines = stored_pass(self.volume, [0.0]), list(np.ndindex(len(planes), len(planes[0])))
        for (index, line), step in zip(lines, execution.split([1] * len(lines)), strict=True):
            transform = used.transform_for(index, len(planes))
            noisy, pilot, own = (each[index][line] for each in (planes, pilots, levels))
            if transform.patch_depth > len(noisy):
                return
            deep = run_volume_pass(self.volume, transform, noisy, own, step)
            blend(noisy, pilot, deep, own)
            pilot[...] = deep

    def _improve_means(
        self,
        planes: list[Floats],
        clean: list[Floats],
        levels: list[Floats],
        execution: Execution,
        related: bool,
    ) -> None:
        """Denoise each line's mean by itself. That is all of a still scene, with far less noise."""
        lines, length = planes[0].shape[:2]
        for line, step in enumerate(execution.split([1] * lines)):
            means = [plane[line].mean(axis=0) for plane in planes]
            own = [np.sqrt(np.square(level[line]).mean(axis=0) / length) for level in levels]
            for each, mean in zip(
                clean, self.planar(means, own, step, related=related), strict=True
            ):
                each[line] += _OWN_MEAN * (mean - each[line].mean(axis=0))

    def __call__(
        self, planes: list[Floats], levels: list[Floats], execution: Execution, related: bool
    ) -> list[Floats]:
        """Every array has the shape (lines, length, height, width)."""
        steady = is_steady(planes[0], levels[0])
        steps = self.steady if steady else self.changing
        costs = 1, 2 * steady, sum(step.cost for step in steps) / 14_000, steady, 0.3
        filtering, deepening, refining, averaging, restoring = execution.named("filtering").split(
            costs
        )
        pilots = self._planar_pilots(planes, levels, filtering, related)
        if steady:
            self._deepen(planes, pilots, levels, deepening)
        refine(planes, pilots, levels, steps, refining.named("refining"), related)

        if steady:
            self._improve_means(planes, pilots, levels, averaging, related)

        def restore(place: tuple[int, ...]) -> None:
            restore_spots(*(each[place[0]][place[1:]] for each in (planes, pilots, levels)))

        restoring.run(restore, list(np.ndindex(len(planes), *planes[0].shape[:2])))
        return pilots
