"""The one pipeline: measure the noise, run the passes, refine, go back to samples."""

from dataclasses import dataclass

from deeprest.arrays import Array
from deeprest.denoising.passes import noise_share, pass_costs, run_passes
from deeprest.denoising.presets import PRESETS
from deeprest.denoising.recipe import plan_passes
from deeprest.denoising.refinement.steps import refine
from deeprest.execution import Execution
from deeprest.layout import Layout
from deeprest.model import Model
from deeprest.noise.estimate import NoiseEstimate, NoiseLevels
from deeprest.noise.measured import MeasuredImage, measure
from deeprest.noise.restraint import restrain
from deeprest.options import DenoiseOptions, NoiseChoice

# How many of the refinement's multiplications take as long as transforming one patch.
_MULTIPLICATIONS_PER_PATCH = 7000


@dataclass(frozen=True, eq=False)
class DenoiseResult:
    image: Array
    model: Model
    # As given or measured; and its standard deviation times `strength`.
    noise: NoiseEstimate
    sigma: float
    warnings: tuple[str, ...]


def _warnings(options: DenoiseOptions, layout: Layout, noise: NoiseEstimate) -> tuple[str, ...]:
    if options.noise in ("poisson", "camera") and noise.kind != options.noise:
        return (
            f"noise={options.noise} could not be measured, as happens in an image under about "
            f"120×120. What was found instead: {noise.description}",
        )
    if options.thresholds or options.pass_sigmas:
        return ()
    if noise.sigma == 0:
        return ("No noise was found in the image. Give sigma to denoise it all the same.",)
    if options.sigma is not None and options.sigma < 0.25 and layout.dtype.kind != "f":
        return (
            f"sigma {options.sigma:g} is too small to change {layout.dtype} samples. It is in the "
            "image's own units, not a share of its range.",
        )
    return ()


def _denoise_planes(
    measured: MeasuredImage,
    noise: NoiseLevels,
    options: DenoiseOptions,
    model: Model | None,
    execution: Execution,
) -> Model:
    """Replace the measured planes by denoised ones."""
    planes, unit = measured.planes, measured.space.unit
    share = noise_share(planes, noise, unit)
    recipes = plan_passes(options, model, share)
    steps = PRESETS[options.preset].steps(share)
    pixels = planes[0].size
    transforming, refining, restraining = execution.split(
        [
            sum(sum(pass_costs(recipe, pixels)) for recipe in recipes),
            sum(step.cost for step in steps) * pixels / _MULTIPLICATIONS_PER_PATCH,
            pixels / 10,
        ]
    )
    noisy = list(planes)
    passes = run_passes(recipes, planes, noise, unit, transforming)
    if steps:
        sigmas = [sigma / unit for sigma in noise.plane_sigmas]
        # Colours show one picture and share their groups; other channels need not.
        parts = [slice(0, 3)] if len(planes) == 3 else [slice(i, i + 1) for i in range(len(planes))]
        for own, step in zip(
            parts, refining.named("refining").split([1] * len(parts)), strict=True
        ):
            refine(noisy[own], planes[own], sigmas[own], steps, step)

    def restrain_plane(index: int) -> None:
        if (ceiling := measured.ceilings[index]) is not None:
            restrain(noisy[index], planes[index], ceiling * options.strength**2)

    restraining.named("finishing").run(restrain_plane, range(len(planes)))
    return Model(tuple(passes))


def _noise_to_assume(options: DenoiseOptions) -> float | NoiseChoice:
    # The paper's method is for white noise, and levels in sample units mean nothing once evened.
    literal = options.preset == "paper" or options.thresholds or options.pass_sigmas
    return options.sigma or ("white" if literal and options.noise == "auto" else options.noise)


def run_denoising(
    image: Array, layout: Layout, options: DenoiseOptions, model: Model | None, execution: Execution
) -> DenoiseResult:
    measuring, working, undoing, finishing = execution.split([4, 93, 1, 2])
    assumed = _noise_to_assume(options)
    measured = measure(image, layout, assumed, measuring)
    used = _denoise_planes(
        measured, measured.levels.scaled(options.strength), options, model, working
    )
    if measured.evening:
        measured.evening.undo(measured.planes, undoing.named("finishing"))
    denoised = image.astype(layout.dtype, order="C")
    picture = layout.picture(denoised)
    space = measured.space
    # With white noise given or asked for, the result stays exactly that of decoding exact codes.
    if assumed in ("auto", "poisson", "camera") and measured.levels.sigma:
        space = space.keeping_the_mean(measured.planes, picture)
    space.from_planes(measured.planes, picture, finishing.named("finishing"))
    noise, warnings = measured.estimate, _warnings(options, layout, measured.estimate)
    return DenoiseResult(denoised, used, noise, noise.sigma * options.strength, warnings)
