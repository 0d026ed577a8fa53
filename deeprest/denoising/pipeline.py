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
from deeprest.noise.measured import MeasuredImage, NoiseEstimate, measure
from deeprest.options import DenoiseOptions

# How many of the refinement's multiplications take as long as transforming one patch.
_MULTIPLICATIONS_PER_PATCH = 7000


@dataclass(frozen=True, eq=False)
class DenoiseResult:
    image: Array
    model: Model
    # As given or measured, times `strength`.
    noise: NoiseEstimate
    warnings: tuple[str, ...]

    @property
    def sigma(self) -> float:
        return self.noise.sigma


def _warnings(options: DenoiseOptions, layout: Layout, noise: NoiseEstimate) -> tuple[str, ...]:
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
    noise: NoiseEstimate,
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
    transforming, refining = execution.split(
        [
            sum(sum(pass_costs(recipe, pixels)) for recipe in recipes),
            sum(step.cost for step in steps) * pixels / _MULTIPLICATIONS_PER_PATCH,
        ]
    )
    noisy = list(planes) if steps else []
    passes = run_passes(recipes, planes, noise, unit, transforming)
    if steps:
        sigmas = [sigma / unit for sigma in noise.plane_sigmas]
        # Colours show one picture and share their groups; other channels need not.
        parts = [slice(0, 3)] if len(planes) == 3 else [slice(i, i + 1) for i in range(len(planes))]
        for own, step in zip(
            parts, refining.named("refining").split([1] * len(parts)), strict=True
        ):
            refine(noisy[own], planes[own], sigmas[own], steps, step)
    return Model(tuple(passes))


def run_denoising(
    image: Array, layout: Layout, options: DenoiseOptions, model: Model | None, execution: Execution
) -> DenoiseResult:
    measuring, working, finishing = execution.split([2, 96, 2])
    measured = measure(image, layout, options.sigma, measuring)
    noise = measured.noise.scaled(options.strength)
    used = _denoise_planes(measured, noise, options, model, working)
    denoised = image.astype(layout.dtype, order="C")
    picture = layout.picture(denoised)
    measured.space.from_planes(measured.planes, picture, finishing.named("finishing"))
    return DenoiseResult(denoised, used, noise, _warnings(options, layout, noise))
