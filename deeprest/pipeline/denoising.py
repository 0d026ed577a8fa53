"""Denoising a whole image: fit a plan to each channel group, and apply it to every frame."""

import math
from dataclasses import dataclass

from deeprest._runtime.arrays import Array
from deeprest._runtime.execution import Execution
from deeprest.image.layout import Layout
from deeprest.image.source import Source
from deeprest.io.image import ImageFile
from deeprest.io.origins import pixels_of
from deeprest.noise.estimate import NoiseEstimate
from deeprest.options import DenoiseOptions
from deeprest.pipeline.cost import fitting_share
from deeprest.pipeline.plan import Plan, apply, fit
from deeprest.pipeline.plausibility import sigma_warnings
from deeprest.transform.model import Model

_BILEVEL = "A 1-bit image has no levels between black and white, so it was left as it is."


@dataclass(frozen=True, eq=False)
class DenoiseResult:
    image: Array
    # The model and the noise are those of the first series.
    model: Model
    noise: NoiseEstimate
    # The noise's standard deviation times `strength`.
    sigma: float
    warnings: tuple[str, ...]
    # The image with the input's header and all its series, ready for `write_image`.
    file: ImageFile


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


def _denoise_in_place(
    source: Source, options: DenoiseOptions, model: Model | None, execution: Execution
) -> tuple[Model, NoiseEstimate]:
    groups, regions, plans = source.groups(), source.whole_frames(), list[Plan]()
    share = fitting_share(options, source.layout, model)
    for group, step in zip(groups, execution.split([1] * len(groups)), strict=True):
        fitting, applying = step.split([share, 1 - share])
        plan, prepared = fit(group, options, model, fitting, like=plans[0] if plans else None)
        for region, part in zip(regions, applying.split([1] * len(regions)), strict=True):
            apply(plan, group, region, part, prepared, overwrite=True)
        plans.append(plan)
        del prepared  # it is as large as the frame, and the next group makes its own
    estimate = NoiseEstimate.joined([plan.noise.estimate for plan in plans])
    return Model.joined([plan.model for plan in plans]), estimate


def run_denoising(
    image: ImageFile, options: DenoiseOptions, model: Model | None, execution: Execution
) -> DenoiseResult:
    """Denoise the image in place."""
    sources = [each.source for each in image.series]
    checking, denoising = execution.split([options.sigma is not None, 200])
    doubts = sigma_warnings(sources, options, checking)
    steps = denoising.split([math.prod(each.layout.shape) for each in sources])
    (used, noise), *_ = [
        _denoise_in_place(each, options, model, step)
        for each, step in zip(sources, steps, strict=True)
    ]
    warnings = _warnings(options, image.header.layout, noise) or doubts
    if any(each.max_sample == 1 for each in sources):
        warnings = (_BILEVEL,)
    # Callers get a file's warnings from its header, but an array's only from this result.
    warnings += () if image.header.format else image.header.warnings
    execution.named("finishing").report(1)
    return DenoiseResult(
        pixels_of(image), used, noise, noise.sigma * options.strength, warnings, image
    )
