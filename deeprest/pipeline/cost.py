"""A rough estimate of what a request will cost, from its options and its image's header."""

import math

from deeprest.pipeline.presets import PRESETS
from deeprest.pipeline.recipe import PassRecipe, plan_passes
from deeprest.io.image import ImageHeader
from deeprest.image.layout import Layout
from deeprest._runtime.limits import MAX_SAMPLE_VALUES
from deeprest.transform.model import Model, Pass
from deeprest.options import DenoiseOptions, EncodeOptions, LearnOptions

# Of one recent core, in the kernels' products.
_MULTIPLICATIONS_A_SECOND = 2.5e10
# A singular value decomposition of side n costs as much as this many n³ of those.
_SVD_FACTOR = 12
_SECONDS_A_PLANE = 0.005
_COMPACT_SECONDS_A_SAMPLE = 3e-6


def _multiplications(recipe: PassRecipe, layout: Layout, applied: bool) -> float:
    source = recipe.source
    shapes = source.transforms[0].shapes if isinstance(source, Pass) else source.shapes
    lengths = [math.prod(shape[-3:]) for shape in shapes]
    # Patches overhang the image, which counts when it is thin.
    margin = sum(shape[-3] - 1 for shape in shapes)
    patches = layout.frames * math.prod(n + margin for n in layout.size) / source.scheme.stride**2
    total = 2.0 * patches * sum(length**2 for length in lengths) * applied
    if not isinstance(source, Pass):
        for length in lengths:
            sampled = min(patches, source.max_patches, MAX_SAMPLE_VALUES / length)
            total += (source.iterations + 1) * (2 * sampled + _SVD_FACTOR * length) * length**2
    return total * layout.channels


def estimate_seconds(
    options: LearnOptions, image: ImageHeader, model: Model | None = None
) -> float:
    """The time on one core, to within a small factor, for whichever work these options are of."""
    denoising = isinstance(options, DenoiseOptions)
    compact = isinstance(options, EncodeOptions) and options.form == "compact"
    applied = denoising or (isinstance(options, EncodeOptions) and not compact)
    if compact and model is None:
        options = options.model_copy(update={"layers": 1})
    recipes = plan_passes(options, model)
    refining = sum(step.cost for step in PRESETS[options.preset].steps(0)) * denoising
    seconds = 0.0
    for layout in (each.layout for each in image.series):
        samples = math.prod(layout.shape)
        work = sum(_multiplications(recipe, layout, applied) for recipe in recipes)
        seconds += (work + refining * samples) / _MULTIPLICATIONS_A_SECOND
        seconds += _SECONDS_A_PLANE * layout.planes + _COMPACT_SECONDS_A_SAMPLE * samples * compact
    return seconds
