"""Learning and applying DeepResT passes. Planes, levels and recipes are all in the same units."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from deeprest._runtime.arrays import Floats, standard_deviation
from deeprest._runtime.execution import Execution
from deeprest.denoisers.recipe import PassRecipe
from deeprest.image.sampling import Sample
from deeprest.noise.estimate import root_mean_square
from deeprest.noise.field import Level
from deeprest.transform.filtering import filter_plane, filter_volume
from deeprest.transform.layers import LayerHistory, Transform
from deeprest.transform.learning import learn_transform
from deeprest.transform.model import MAX_FACTOR, Pass

# For each plane, the history of each layer.
Histories = tuple[tuple[LayerHistory, ...], ...]
_USUAL_PATCH = 8


def padded_levels(levels: Sequence[float], size: tuple[int, ...]) -> list[float]:
    """Raise the levels for a thin image: mirror padding concentrates noise in few coefficients."""
    factor = math.prod(math.sqrt(max(1, _USUAL_PATCH / extent)) for extent in size)
    return [level * factor for level in levels]


def noise_share(planes: Sequence[Floats], levels: Sequence[float]) -> float:
    """The noise's standard deviation over the noisy image's, which does not depend on scale."""
    deviation = standard_deviation(planes[0])
    return min(levels[0] / deviation, 1.0) if deviation else 1.0


def learning_cost(recipe: PassRecipe, pixels: int) -> float:
    """The approximate number of patches transformed. `filtering_cost` uses the same unit."""
    source = recipe.source
    if isinstance(source, Pass):
        return 0.0
    return min(pixels / source.scheme.stride**2, source.max_patches) * (source.iterations + 3)


def filtering_cost(recipe: PassRecipe, pixels: int) -> float:
    return 2 * pixels / recipe.source.scheme.stride**2


def learn_pass(
    recipe: PassRecipe,
    images: Sequence[Sequence[Floats]],
    levels: Sequence[float],
    execution: Execution,
) -> tuple[PassRecipe, Histories]:
    """Learn a transform for each plane from all the images, unless the recipe has its own."""
    if isinstance(recipe.source, Pass):
        return recipe, ()
    steps = execution.named("learning").split([1] * len(levels))
    learned = [
        learn_transform([x[index] for x in images], recipe.source, recipe.thresholds(level), step)
        for index, (level, step) in enumerate(zip(levels, steps, strict=True))
    ]
    transforms, histories = zip(*learned, strict=True)
    return replace(recipe, source=Pass(transforms, recipe.threshold_factors)), histories


def slabs_of(planes: Sequence[Floats], sample: Sample) -> list[list[Floats]]:
    """Each set of a sample's bands, as planes with a third axis for its frames."""
    shape = (-1, sample.depth, sample.band_rows or 0, planes[0].shape[1])
    sets = (np.moveaxis(plane.reshape(shape), 1, 3) for plane in planes)
    return list(map(list, zip(*sets, strict=True)))


def stored_pass(recipe: PassRecipe, levels: Sequence[float]) -> Pass:
    """A learned pass as a model stores it, with its sigma relative to the image's noise level."""
    assert isinstance(recipe.source, Pass)
    ratio, level = recipe.noise_ratio, root_mean_square(levels)
    if recipe.sigma is not None and level > 0:
        ratio = min(recipe.sigma / level, MAX_FACTOR)
    return replace(recipe.source, noise_ratio=ratio)


def run_pass(
    recipe: PassRecipe,
    planes: Sequence[Floats],
    levels: Sequence[float],
    execution: Execution,
    maps: Sequence[Level] = (),
    related: bool = True,
) -> list[Floats]:
    """A level holds where its plane's map is highest. The user's own thresholds follow no map."""
    steps = execution.named("filtering").split([1] * len(planes))
    thresholds = recipe.thresholds_by_plane(levels, related)

    def filtered(index: int) -> Floats:
        own = maps[index] if maps and not (recipe.fixed_thresholds or recipe.sigma) else None
        factors = own / (own.max() or 1) if isinstance(own, np.ndarray) else None
        chroma = related and len(planes) == 3 and index > 0
        used = stored_pass(recipe.thinned(recipe.chroma_stride if chroma else 1), levels)
        transform = used.transform_for(index, len(planes))
        return filter_plane(planes[index], transform, thresholds[index], steps[index], factors)

    return list(map(filtered, range(len(planes))))


def run_volume_pass(
    recipe: PassRecipe, transform: Transform, volume: Floats, levels: Floats, execution: Execution
) -> Floats:
    """Filter one channel with 3-D patches. `levels` has the noise's level at each sample."""
    highest = float(levels.max())
    factors = (
        None if recipe.fixed_thresholds or levels.min() == highest > 0 else levels / (highest or 1)
    )
    return filter_volume(volume, transform, recipe.thresholds(highest), execution, factors)


def learn_passes(
    recipes: Sequence[PassRecipe],
    planes: list[Floats],
    levels: Sequence[float],
    execution: Execution,
) -> tuple[list[PassRecipe], list[Floats]]:
    """Learn each pass from the previous pass's output. Also return the last pass's input."""
    costs = [cost(x, planes[0].size) for x in recipes for cost in (learning_cost, filtering_cost)]
    steps, learned = iter(execution.split(costs[:-1])), list[PassRecipe]()
    for recipe in recipes:
        if learned:
            planes = run_pass(learned[-1], planes, levels, next(steps))
        learned.append(learn_pass(recipe, [planes], levels, next(steps))[0])
    return learned, planes
