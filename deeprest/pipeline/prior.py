"""Denoising the planes of one picture: the passes, refinement, and giving back detail."""

from dataclasses import dataclass, replace

from deeprest.pipeline.passes import as_patches_see, pass_costs, run_passes
from deeprest.pipeline.recipe import PassRecipe
from deeprest.refinement.schedule import Step
from deeprest.refinement.steps import refine
from deeprest._runtime.execution import Execution
from deeprest.transform.model import Pass
from deeprest.noise.model import MeasuredImage
from deeprest.noise.residual_limit import restrain

# How many of the refinement's multiplications take as long as transforming one patch.
_MULTIPLICATIONS_PER_PATCH = 7000


@dataclass(frozen=True)
class Plan:
    recipes: list[PassRecipe]
    steps: tuple[Step, ...]
    strength: float

    def learned_on(self, measured: MeasuredImage, execution: Execution) -> "Plan":
        """The same plan with its transforms learned, to use on other pictures."""
        if all(isinstance(recipe.source, Pass) for recipe in self.recipes):
            return self
        noise, unit = measured.levels.scaled(self.strength), measured.space.unit
        passes = run_passes(self.recipes, list(measured.planes), noise, unit, execution)
        pairs = zip(self.recipes, passes, strict=True)
        return replace(self, recipes=[replace(recipe, source=each) for recipe, each in pairs])


def denoise_planes(measured: MeasuredImage, plan: Plan, execution: Execution) -> list[Pass]:
    """Replace the measured planes by denoised ones, and return the passes used."""
    planes, unit = measured.planes, measured.space.unit
    noise, pixels = measured.levels.scaled(plan.strength), planes[0].size
    transforming, refining, restraining = execution.split(
        [
            sum(sum(pass_costs(recipe, pixels)) for recipe in plan.recipes),
            sum(step.cost for step in plan.steps) * pixels / _MULTIPLICATIONS_PER_PATCH,
            pixels / 10,
        ]
    )
    noisy = list(planes)
    passes = run_passes(
        plan.recipes, planes, as_patches_see(noise, planes[0].shape), unit, transforming
    )
    if plan.steps:
        sigmas = [sigma / unit for sigma in noise.plane_sigmas]
        refine(noisy, planes, sigmas, plan.steps, refining.named("refining"))

    def restrain_plane(index: int) -> None:
        if (ceiling := measured.ceilings[index]) is not None:
            restrain(noisy[index], planes[index], ceiling * plan.strength**2)

    restraining.named("finishing").run(restrain_plane, range(len(planes)))
    return passes
