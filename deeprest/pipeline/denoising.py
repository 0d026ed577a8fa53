"""Denoising a whole image: fit a plan to each channel group, and apply it to every frame."""

import math
from dataclasses import dataclass

import numpy as np

from deeprest._runtime.arrays import Array
from deeprest._runtime.execution import Execution
from deeprest.image.layout import Layout
from deeprest.image.source import Source
from deeprest.io.floats import as_floats, blank_map, result_header
from deeprest.io.image import ImageFile
from deeprest.io.origins import pixels_of
from deeprest.noise.estimate import NoiseEstimate
from deeprest.options import DenoiseOptions, LearnOptions
from deeprest.pipeline.cost import fitting_share
from deeprest.pipeline.plan import Plan, apply, fit
from deeprest.pipeline.plausibility import sigma_warnings
from deeprest.pipeline.recipe import works_across
from deeprest.pipeline.rounding import rounding_warnings
from deeprest.pipeline.windows import apply_across
from deeprest.stacks.report import StackReport, describe_stack, stack_warnings
from deeprest.stacks.runs import Division, Pool, divide
from deeprest.transform.model import Model

# Denoising for less noise than this changes hardly any integer sample.
_FAINT_SIGMA = 0.25
_IN_DOUBT = (
    "What looks like noise in this image may be fine detail, so most of it was left. If it is "
    "noise, raise strength or give sigma."
)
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
    # With `noise_map`: the noise's standard deviation at each sample of the first series, and NaN
    # where one is missing. `save_image` writes it with the image's axes.
    noise_map: Array | None = None
    # What was assumed about the frames of the first series, if it is a stack.
    stack: StackReport | None = None


def _warnings(
    options: DenoiseOptions, layout: Layout, noise: NoiseEstimate, repaired: bool
) -> tuple[str, ...]:
    if options.noise not in ("auto", "white", noise.kind):
        return (
            f"noise={options.noise} could not be measured, as happens in an image under about "
            f"90×90. What was found instead: {noise.description}",
        )
    if options.thresholds or options.pass_sigmas:
        return ()
    faint = noise.sigma == 0 or (noise.sigma < _FAINT_SIGMA and layout.dtype.kind != "f")
    if faint and options.sigma is None and not repaired:
        found = "No noise was" if noise.sigma == 0 else "Hardly any noise was"
        return (f"{found} found in the image. Give sigma to denoise it all the same.",)
    if faint and options.sigma is not None:
        return (
            f"sigma {options.sigma:g} is too small to change {layout.dtype} samples. It is in the "
            "image's own units, not a share of its range.",
        )
    return ()


def division_of(
    source: Source, options: LearnOptions, model: Model | None, execution: Execution
) -> Division:
    if works_across(options, model) and source.max_sample != 1:
        return divide(source, execution.named("comparing frames"))
    return Division.plane_by_plane(source.layout.frames)


def _denoise_pool(
    source: Source,
    pool: Pool,
    options: DenoiseOptions,
    model: Model | None,
    noise_map: Source | None,
    execution: Execution,
) -> list[Plan]:
    groups, regions, plans = source.groups(), source.whole_frames(), list[Plan]()
    share, lines = fitting_share(options, source.layout, model), pool.lines
    for group, step in zip(groups, execution.split([1] * len(groups)), strict=True):
        fitting, applying = step.split([share, 1 - share])
        plan, prepared = fit(group, options, model, fitting, plans[0] if plans else None, lines)
        runs = pool.runs if plan.helps_across else list(np.arange(len(regions)).reshape(-1, 1, 1))
        for run, part in zip(runs, applying.split([run.size for run in runs]), strict=True):
            if run.size > 1:
                apply_across(plan, group, run, noise_map, part)
                continue
            region = regions[run.item()]
            own_map = noise_map.read(region, group.channels) if noise_map else None
            apply(plan, group, region, part, prepared, overwrite=True, noise_map=own_map)
        plans.append(plan)
        del prepared  # it is as large as the frame, and the next group makes its own
    return plans


def _denoise_in_place(
    source: Source,
    options: DenoiseOptions,
    model: Model | None,
    noise_map: Source | None,
    execution: Execution,
) -> tuple[Division, list[list[Plan]]]:
    """Also return the plan of each channel group of each pool."""
    dividing, denoising = execution.split([source.layout.frames > 1, 50])
    division, plans = division_of(source, options, model, dividing), []
    steps = denoising.split([len(pool.frames) for pool in division.pools])
    for pool, step in zip(division.pools, steps, strict=True):
        own_map = noise_map and noise_map.select(pool.frames)
        plans.append(_denoise_pool(source.select(pool.frames), pool, options, model, own_map, step))
    return division, plans


def run_denoising(
    image: ImageFile,
    options: DenoiseOptions,
    model: Model | None,
    overwrite: bool,
    execution: Execution,
) -> DenoiseResult:
    """With `overwrite`, the result takes the place of the input's samples if it has their type."""
    read_as, floats = image.header, result_header(image.header, options) is not image.header
    bilevel = any(each.metadata.max_sample == 1 for each in read_as.series)
    if floats and not bilevel:
        image = as_floats(image)
    elif not (overwrite and all(each.pixels.flags.writeable for each in image.series)):
        image = image.copy()
    sources = [each.source.upright() for each in image.series]
    noise_map = blank_map(image.header) if options.noise_map else None
    checking, denoising = execution.split([options.sigma is not None, 200])
    doubts = sigma_warnings(sources, options, checking)
    first, *others = denoising.split([math.prod(each.layout.shape) for each in sources])
    own_map = noise_map.source.upright() if noise_map else None
    division, by_pool = _denoise_in_place(sources[0], options, model, own_map, first)
    for source, step in zip(sources[1:], others, strict=True):
        _denoise_in_place(source, options, model, None, step)

    plans = [plan for own in by_pool for plan in own]
    noise = NoiseEstimate.pooled(
        [NoiseEstimate.joined([plan.noise.estimate for plan in own]) for own in by_pool],
        [len(pool.frames) for pool in division.pools],
    )
    repaired = any(plan.noise.repairs for plan in plans)
    warnings = (
        _warnings(options, image.header.layout, noise, repaired)
        or doubts
        or (_IN_DOUBT,) * any(plan.noise.in_doubt for plan in plans)
        or rounding_warnings(sources[0], noise)
    )
    if bilevel:
        image, warnings = as_floats(image) if floats else image, (_BILEVEL,)
    # Callers get a file's warnings from its header, but an array's only from this result.
    warnings += image.header.warnings[len(read_as.warnings) * bool(read_as.format) :]
    warnings += stack_warnings(division)
    shared_noise = not any(plan.noise.independent for plan in plans)
    execution.named("finishing").report(1)
    return DenoiseResult(
        pixels_of(image),
        Model.joined([plan.model for plan in by_pool[0]]),
        noise,
        noise.sigma * options.strength,
        warnings,
        image,
        None if noise_map is None else pixels_of(noise_map),
        describe_stack(image.header.layout.axes, division, not shared_noise),
    )
