"""Learning and applying DeepResT passes to the planes of an image."""

import math
from collections.abc import Sequence

from deeprest._runtime.arrays import Floats, standard_deviation
from deeprest.pipeline.recipe import PassRecipe
from deeprest._runtime.execution import Execution
from deeprest.transform.model import MAX_FACTOR, Pass
from deeprest.noise.estimate import NoiseLevels
from deeprest.transform.filtering import filter_plane
from deeprest.transform.layers import LayerHistory
from deeprest.transform.learning import learn_transform

# For each plane, for each layer.
Histories = tuple[tuple[LayerHistory, ...], ...]
_USUAL_PATCH = 8


def plane_thresholds(recipe: PassRecipe, noise: NoiseLevels, unit: float) -> list[list[float]]:
    """For each plane, each layer's threshold in working units."""
    return [[value / unit for value in recipe.thresholds(sigma)] for sigma in noise.plane_sigmas]


def as_patches_see(noise: NoiseLevels, shape: tuple[int, ...]) -> NoiseLevels:
    """Patches mirror a thin image's pixels, which gathers their noise into fewer coefficients."""
    return noise.scaled(math.prod(math.sqrt(max(1, _USUAL_PATCH / extent)) for extent in shape))


def noise_share(planes: Sequence[Floats], noise: NoiseLevels, unit: float) -> float:
    """The noise's standard deviation over the noisy image's: how noisy it is, at any scale."""
    deviation = standard_deviation(planes[0]) * unit
    return min(noise.plane_sigmas[0] / deviation, 1.0) if deviation else 1.0


def pass_costs(recipe: PassRecipe, pixels: int) -> tuple[float, float]:
    """Roughly the work of learning and of filtering, counted in patches transformed."""
    source = recipe.source
    patches = pixels / source.scheme.stride**2
    if isinstance(source, Pass):
        return 0.0, 2 * patches
    return min(patches, source.max_patches) * (source.iterations + 3), 2 * patches


def obtain_pass(
    recipe: PassRecipe,
    images: Sequence[Sequence[Floats]],
    noise: NoiseLevels,
    unit: float,
    execution: Execution,
) -> tuple[Pass, Histories]:
    """The recipe's stored pass, or one learned from the images' planes."""
    ratio = recipe.noise_ratio
    if recipe.sigma is not None and noise.sigma > 0:
        ratio = min(recipe.sigma / noise.sigma, MAX_FACTOR)
    if isinstance(recipe.source, Pass):
        return Pass(recipe.source.transforms, recipe.threshold_factors, ratio), ()
    thresholds = plane_thresholds(recipe, noise, unit)
    steps = execution.named("learning").split([1] * len(thresholds))
    learned = [
        learn_transform([planes[index] for planes in images], recipe.source, own, step)
        for index, (own, step) in enumerate(zip(thresholds, steps, strict=True))
    ]
    transforms, histories = zip(*learned, strict=True)
    return Pass(transforms, recipe.threshold_factors, ratio), histories


def run_passes(
    recipes: Sequence[PassRecipe],
    planes: list[Floats],
    noise: NoiseLevels,
    unit: float,
    execution: Execution,
) -> list[Pass]:
    """Denoise the planes, replacing each in the list, and return the passes used."""
    costs = [cost for recipe in recipes for cost in pass_costs(recipe, planes[0].size)]
    steps = execution.split(costs)
    passes = []
    for recipe, learning, filtering in zip(recipes, steps[::2], steps[1::2], strict=True):
        used, _ = obtain_pass(recipe, [planes], noise, unit, learning)
        thresholds = plane_thresholds(recipe, noise, unit)
        for index, step in enumerate(filtering.named("filtering").split([1] * len(planes))):
            transform = used.transform_for(index, len(planes))
            planes[index] = filter_plane(planes[index], transform, thresholds[index], step)
        passes.append(used)
    return passes
