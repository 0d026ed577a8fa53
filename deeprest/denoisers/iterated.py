"""A solver's prior: the patch denoiser, with transforms learned again as the estimate improves."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from deeprest._runtime.arrays import Floats
from deeprest._runtime.execution import Execution
from deeprest.denoisers.passes import learn_pass, stored_pass
from deeprest.denoisers.patches import PatchDenoiser
from deeprest.denoisers.presets import PRESETS
from deeprest.denoisers.recipe import (
    PassRecipe,
    pilot_stride,
    plan_passes,
    plan_volume_pass,
    works_across,
)
from deeprest.noise.working_space import OPPONENT, mix
from deeprest.options import PresetName, RestorationOptions
from deeprest.transform.filtering import slabs
from deeprest.transform.model import Model, Pass

# The times that the transform is learned in one solution, each with half the usual iterations.
_ROUNDS = 3
_DEPTH = 4


@dataclass(frozen=True, eq=False)
class Iterated:
    """It serves one channel group. The first solution learns its passes, and others use them."""

    preset: PresetName
    # Whether three colours show the same things.
    related: bool
    # A pass for each round: of 2-D patches, and of 3-D patches if slices may help each other.
    planar: list[PassRecipe]
    volume: list[PassRecipe]
    pilot_stride: int
    # Scales the ridge penalty of the refinement in 2-D.
    penalty: float

    @classmethod
    def of(
        cls,
        options: RestorationOptions,
        stored: Model | None,
        unit: float,
        related: bool,
        penalty: float,
    ) -> Self:
        """`unit` is the working unit, in samples."""
        # The transform of `fast` is tuned for a single pass, and deblurs a little worse.
        preset = "balanced" if options.preset == "fast" else options.preset
        learning = options.model_copy(update={"preset": preset})
        if stored is None and options.iterations is None:
            learning = learning.model_copy(update={"iterations": PRESETS[preset].iterations // 2})
        planar, volume = [plan_passes(learning, stored)[0].in_units(unit)], []
        if works_across(options, stored):
            volume.append(plan_volume_pass(learning, _DEPTH, stored).in_units(unit))
        return cls(
            options.preset,
            related,
            planar * _ROUNDS,
            volume * _ROUNDS,
            pilot_stride(options),
            penalty,
        )

    @property
    def iterations(self) -> int:
        return PRESETS[self.preset].solver_iterations

    def _planes(self, channels: Floats) -> list[Floats]:
        planes = mix(OPPONENT, list(channels)) if self.related else channels
        return [np.ascontiguousarray(plane) for plane in planes]

    def _is_deep(self, slices: int) -> bool:
        if not self.volume:
            return False
        source = self.volume[0].source
        depth = source.transforms[0].patch_depth if isinstance(source, Pass) else 0
        return slices >= max(_DEPTH, depth)

    def _learned(
        self, turn: int, deep: bool, planes: list[Floats], level: float, execution: Execution
    ) -> PassRecipe:
        recipes = self.volume if deep else self.planar
        if not isinstance(recipes[turn].source, Pass):
            parts = [slabs(plane, _DEPTH)[::_DEPTH] for plane in planes] if deep else planes
            images = list(zip(*parts, strict=True))
            recipes[turn], _ = learn_pass(recipes[turn], images, [level] * len(planes), execution)
        return recipes[turn]

    def _denoiser(self, recipe: PassRecipe, deep: bool, number: int) -> PatchDenoiser:
        preset = PRESETS[self.preset]
        planar = tuple(replace(x, penalty=self.penalty) for x in preset.solver_refinement)
        steps = preset.solver_refinement_in_3d if deep else planar
        return PatchDenoiser(
            () if deep else (recipe,),
            steps[number % max(len(steps), 1) :][:1],
            self.related,
            recipe if deep else None,
            pilot_stride=self.pilot_stride,
            # The grid of reference patches moves in every iteration, so that it leaves no mark.
            corner=(3 * number, 5 * number),
        )

    def __call__(self, noisy: Floats, levels: Floats, number: int, execution: Execution) -> Floats:
        planes, level = self._planes(noisy), float(np.sqrt(np.mean(np.square(levels))))
        deep, (learning, denoising) = self._is_deep(len(levels)), execution.split([1, 5])
        recipe = self._learned(number * _ROUNDS // self.iterations, deep, planes, level, learning)
        denoiser, clean = self._denoiser(recipe, deep, number), np.empty_like(noisy)
        # The whole volume is one window, or else each slice is a frame.
        for place, step in denoising.each([None] if deep else range(len(levels))):
            own = levels[place]
            even = not deep and own.min() == own.max()
            own_levels = [float(own.max()) if even else own] * len(planes)
            results = denoiser([plane[place] for plane in planes], own_levels, step)
            for channel, result in zip(clean, results, strict=True):
                channel[place] = result
        return np.array(mix(OPPONENT.T, list(clean))) if self.related else clean

    def model(self, sample: Floats, level: float, execution: Execution) -> Model:
        """The last round's passes. A 2-D pass that no solution used is learned from the sample."""
        planar = self._learned(-1, False, self._planes(sample), level, execution)
        volumes = [stored_pass(x, [level]) for x in self.volume[-1:] if isinstance(x.source, Pass)]
        return Model((stored_pass(planar, [level]),), next(iter(volumes), None))
