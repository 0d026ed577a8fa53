"""The solver's prior: DeepResT, learned again from the estimate as it improves, and refinement."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from deeprest._runtime.arrays import Floats
from deeprest._runtime.execution import Execution
from deeprest.noise.field import Level
from deeprest.noise.working_space import OPPONENT, mix
from deeprest.options import RestorationOptions
from deeprest.pipeline.passes import learn_pass, run_pass, run_volume_pass, stored_pass
from deeprest.pipeline.presets import PRESETS
from deeprest.pipeline.recipe import PassRecipe, plan_passes, plan_volume_pass, works_across
from deeprest.refinement.steps import refine
from deeprest.transform.filtering import slabs
from deeprest.transform.model import Model

# The times that the transform is learned in one solution, each with half the usual iterations.
_LESSONS = 3
_DEPTH = 4


@dataclass(frozen=True, eq=False)
class Relearning:
    """It serves one channel group. Later tiles and frames use what the first has taught it."""

    options: RestorationOptions
    stored: Model | None
    # The working unit, in samples, and whether three colours show the same things.
    unit: float
    related: bool
    _learned: dict[tuple[int, bool], PassRecipe] = field(default_factory=dict)

    def _recipe(
        self, lesson: int, deep: bool, planes: Sequence[Floats], level: float, execution: Execution
    ) -> PassRecipe:
        if (lesson, deep) not in self._learned:
            options = self.options
            if options.preset == "fast":
                # Its own transform is tuned for a single pass, and deblurs a little worse.
                options = options.model_copy(update={"preset": "balanced"})
            if self.stored is None and options.iterations is None:
                half = PRESETS[options.preset].iterations // 2
                options = options.model_copy(update={"iterations": half})
            if deep:
                recipe = plan_volume_pass(options, _DEPTH, self.stored)
                parts = [slabs(plane, _DEPTH)[::_DEPTH] for plane in planes]
            else:
                recipe, parts = plan_passes(options, self.stored)[0], list(planes)
            images = list(zip(*parts, strict=True))
            self._learned[lesson, deep], _ = learn_pass(
                recipe.in_units(self.unit), images, [level] * len(planes), execution
            )
        return self._learned[lesson, deep]

    def _planes(self, channels: Floats) -> list[Floats]:
        planes = mix(OPPONENT, list(channels)) if self.related else channels
        return [np.ascontiguousarray(plane) for plane in planes]

    def _refine(
        self,
        planes: list[Floats],
        pilots: list[Floats],
        levels: Level,
        number: int,
        execution: Execution,
    ) -> None:
        preset = PRESETS[self.options.preset]
        steps = preset.solver_refinement if planes[0].ndim == 2 else preset.solver_refinement_in_3d
        # The grid of reference patches moves in every iteration, so that it leaves no mark.
        corner, chosen = (3 * number, 5 * number), steps[number % max(len(steps), 1) :][:1]
        refine(planes, pilots, [levels] * len(planes), chosen, execution, self.related, corner)

    def _in_3d(
        self,
        recipe: PassRecipe,
        planes: list[Floats],
        levels: Floats,
        number: int,
        execution: Execution,
    ) -> list[Floats]:
        *filtering, refining = execution.split([1] * len(planes) + [len(planes)])
        used = stored_pass(recipe, [0.0])
        pilots = [
            run_volume_pass(recipe, used.transform_for(n, len(planes)), plane, levels, step)
            for n, (plane, step) in enumerate(zip(planes, filtering, strict=True))
        ]
        lines = [[each[None] for each in own] for own in (planes, pilots)]
        self._refine(lines[0], lines[1], levels[None], number, refining)
        return pilots

    def _by_slice(
        self,
        recipe: PassRecipe,
        planes: list[Floats],
        levels: Floats,
        number: int,
        execution: Execution,
    ) -> list[Floats]:
        clean = [np.empty_like(plane) for plane in planes]
        for at, step in enumerate(execution.split([1] * len(levels))):
            (filtering, refining), highest = step.split([1, 2]), float(levels[at].max())
            own, level = (
                [x[at] for x in planes],
                highest if levels[at].min() == highest else levels[at],
            )
            peaks, maps = [highest] * len(own), [level] * len(own)
            pilots = run_pass(recipe, own, peaks, filtering, maps, self.related)
            self._refine(own, pilots, level, number, refining)
            for whole, pilot in zip(clean, pilots, strict=True):
                whole[at] = pilot
        return clean

    def __call__(self, noisy: Floats, levels: Floats, number: int, execution: Execution) -> Floats:
        planes, level = self._planes(noisy), float(np.sqrt(np.mean(np.square(levels))))
        volume = self.stored and self.stored.volume
        depth = max(_DEPTH, volume.transforms[0].patch_depth if volume else 0)
        deep = len(levels) >= depth and works_across(self.options, self.stored)
        lesson = number * _LESSONS // PRESETS[self.options.preset].solver_iterations
        learning, denoising = execution.split([(lesson, deep) not in self._learned, 1])
        recipe = self._recipe(lesson, deep, planes, level, learning)
        run = self._in_3d if deep else self._by_slice
        clean = run(recipe, planes, levels, number, denoising.named("refining"))
        return np.array(mix(OPPONENT.T, clean) if self.related else clean)

    def model(self, sample: Floats, level: float, execution: Execution) -> Model:
        """The last that was learned. If nothing was learned in 2-D, the sample teaches that."""
        if self.stored is not None:
            return self.stored
        planar = self._recipe(_LESSONS - 1, False, self._planes(sample), level, execution)
        volume = self._learned.get((_LESSONS - 1, True))
        return Model(
            (stored_pass(planar, [level]),), stored_pass(volume, [level]) if volume else None
        )
