"""The one pipeline: measure the noise, run the passes, go back to samples."""

from dataclasses import dataclass

from deeprest.arrays import Array
from deeprest.denoising.passes import is_noise_heavy, run_passes
from deeprest.denoising.recipe import plan_passes
from deeprest.execution import Execution
from deeprest.layout import Layout
from deeprest.model import Model
from deeprest.noise.measured import NoiseEstimate, measure
from deeprest.options import DenoiseOptions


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


def run_denoising(
    image: Array, layout: Layout, options: DenoiseOptions, model: Model | None, execution: Execution
) -> DenoiseResult:
    measuring, working, finishing = execution.split([4, 93, 3])
    measured = measure(image, layout, options.sigma, measuring)
    space, planes = measured.space, measured.planes
    noise = measured.noise.scaled(options.strength)
    recipes = plan_passes(options, model, is_noise_heavy(planes, noise, space.unit))
    passes = run_passes(recipes, planes, noise, space.unit, working)

    denoised = image.astype(layout.dtype, order="C")
    space.from_planes(planes, layout.picture(denoised), finishing.named("finishing"))
    return DenoiseResult(denoised, Model(tuple(passes)), noise, _warnings(options, layout, noise))
