"""A rough estimate of what a request will cost, from its options and its image's header."""

import math

from deeprest._runtime.limits import MAX_SAMPLE_VALUES
from deeprest.denoisers.presets import PRESETS
from deeprest.denoisers.recipe import PassRecipe, pilot_stride, plan_passes, works_across
from deeprest.image.layout import Layout
from deeprest.io.image import ImageHeader
from deeprest.io.instruments.record import is_mosaic
from deeprest.options import DenoiseOptions, EncodeOptions, LearnOptions, RestorationOptions
from deeprest.transform.model import Model, Pass

# Measured: python -m benchmarks.kernels
# The rate of the kernels' matrix products on one recent core.
_MULTIPLICATIONS_A_SECOND = 2.5e10
# A singular value decomposition of side n costs this many times n³ multiplications.
_SVD_FACTOR = 12
_SECONDS_A_PLANE = 0.005
# Measured: python -m benchmarks.stacks
# Frames that help each other take about this many times as long, or more.
_ACROSS = 1.5
# A mosaic is denoised as a small colour picture and as a grey one.
_MOSAIC = 1.7
# Measured: python -m benchmarks.restoration
# Inpainting and deblurring take about this many times as long as denoising, or more.
_SOLVING = 4.0
_COMPACT_SECONDS_A_SAMPLE = 3e-6


def _multiplications(recipe: PassRecipe, layout: Layout) -> tuple[float, float]:
    """The multiplications needed to learn a pass, and to apply it."""
    source = recipe.source
    shapes = source.transforms[0].shapes if isinstance(source, Pass) else source.shapes
    lengths = [math.prod(shape[-3:]) for shape in shapes]
    # Patches overhang the image, which counts when it is thin.
    margin = sum(shape[-3] - 1 for shape in shapes)
    patches = layout.frames * math.prod(n + margin for n in layout.size) / source.scheme.stride**2
    learning, applying = 0.0, 2.0 * patches * sum(length**2 for length in lengths)
    if not isinstance(source, Pass):
        for layer, length in enumerate(lengths):
            sampled = min(patches, source.max_patches, MAX_SAMPLE_VALUES / length)
            sweeps = source.iterations_of(layer) + 1
            learning += sweeps * (2 * sampled + _SVD_FACTOR * length) * length**2
    return learning * layout.channels, applying * layout.channels


def _refining(options: LearnOptions, layout: Layout) -> float:
    preset = PRESETS[options.preset]
    return sum(step.cost for step in preset.steps(0)) * math.prod(layout.shape)


def fitting_share(options: DenoiseOptions, layout: Layout, model: Model | None) -> float:
    """The fraction of the denoising time that is spent fitting the plan."""
    learning, applying = map(
        sum, zip(*(_multiplications(x, layout) for x in plan_passes(options, model)), strict=True)
    )
    piloting = applying / pilot_stride(options) ** 2
    return 0.03 + 0.97 * learning / (learning + piloting + _refining(options, layout))


def estimate_seconds(
    options: LearnOptions, image: ImageHeader, model: Model | None = None
) -> float:
    """The time on one core, to within a small factor. The options' type selects the operation."""
    denoising = isinstance(options, RestorationOptions)
    compact = isinstance(options, EncodeOptions) and options.form == "compact"
    applied = denoising or (isinstance(options, EncodeOptions) and not compact)
    if compact and model is None:
        options = options.model_copy(update={"layers": 1})
    recipes = plan_passes(options, model)
    seconds = 0.0
    for layout in (each.layout for each in image.series):
        samples = math.prod(layout.shape)
        pairs = [_multiplications(recipe, layout) for recipe in recipes]
        work = sum(learning + applying * applied for learning, applying in pairs)
        work += _refining(options, layout) * denoising
        if layout.frames > 1 and works_across(options, model):
            work *= _ACROSS
        seconds += work / _MULTIPLICATIONS_A_SECOND
        seconds += _SECONDS_A_PLANE * layout.planes + _COMPACT_SECONDS_A_SAMPLE * samples * compact
    if isinstance(options, DenoiseOptions) and is_mosaic(image):
        seconds *= _MOSAIC
    return seconds * (_SOLVING if denoising and not isinstance(options, DenoiseOptions) else 1)
