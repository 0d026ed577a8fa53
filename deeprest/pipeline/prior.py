"""The denoiser as a function of arrays: `prior(planes, levels)`.

It estimates x from y = x + n, where n is white Gaussian noise of a known level. Learned DeepResT
passes give a first estimate, the pilot, which non-local ridge regression then refines. It knows
nothing of files, sample types or other kinds of noise, so a solver can call it in a loop.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from deeprest._runtime.arrays import Floats
from deeprest._runtime.execution import Execution
from deeprest.noise.field import Level
from deeprest.pipeline.passes import as_patches_see, filtering_cost, run_pass, stored_pass
from deeprest.pipeline.recipe import PassRecipe
from deeprest.refinement import scales
from deeprest.refinement.schedule import Step
from deeprest.refinement.steps import refine

# Measured: python -m benchmarks.kernels
# This many of the refinement's multiplications take as long as transforming one patch.
_MULTIPLICATIONS_PER_PATCH = 7000


@dataclass(frozen=True, eq=False)
class Prior:
    # Every pass here already has its learned transforms.
    passes: tuple[PassRecipe, ...]
    steps: tuple[Step, ...]
    # The last pass skips patches at this stride. Its model, which others may use, does not.
    pilot_stride: int = 1
    # Whether a refined result is corrected from the planes at half their size.
    two_scales: bool = False

    @property
    def _as_run(self) -> tuple[PassRecipe, ...]:
        return (*self.passes[:-1], self.passes[-1].thinned(self.pilot_stride))

    @property
    def margin(self) -> int:
        """The radius of input that affects a pixel of the pilot."""
        transforms = [stored_pass(each, [0.0]).transforms[0] for each in self._as_run]
        return sum(x.patch_size + x.scheme.stride * (max(x.reach) + 1) for x in transforms)

    @property
    def alignment(self) -> int:
        """A region shares the frame's patch grid if its corner is at a multiple of this."""
        return math.lcm(*(each.source.scheme.stride for each in self._as_run))

    def __call__(
        self,
        planes: list[Floats],
        levels: Sequence[Level],
        execution: Execution,
        last_input: list[Floats] | None = None,
        related: bool = True,
    ) -> list[Floats]:
        """Return new, denoised planes.

        `last_input` is the result of every pass but the last, if the caller has it. Planes that are
        `related` show the same things, and share the first one's groups of similar patches.
        """
        passes = self._as_run[-1:] if last_input else self._as_run
        costs = [filtering_cost(each, 1) for each in passes]
        costs.append(sum(step.cost for step in self.steps) / _MULTIPLICATIONS_PER_PATCH)
        coarse = self.two_scales and self.steps and min(planes[0].shape) >= scales.LEAST_SIDE
        *filtering, refining, halving = execution.split([*costs, sum(costs) / 4 * bool(coarse)])
        seen = as_patches_see([float(np.max(level)) for level in levels], planes[0].shape)
        pilots = last_input or planes
        for recipe, step in zip(passes, filtering, strict=True):
            pilots = run_pass(recipe, pilots, seen, step, levels, related)
        if self.steps:
            refine(planes, pilots, levels, self.steps, refining.named("refining"), related)
        if coarse:
            halves = list(map(scales.halved, planes)), list(map(scales.halved_level, levels))
            results = replace(self, two_scales=False)(*halves, halving, related=related)
            for pilot, result in zip(pilots, results, strict=True):
                scales.add_coarse(pilot, result)
        return pilots
