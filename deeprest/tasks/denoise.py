"""Denoising an ordinary image, and saying what is uncertain about the result."""

from deeprest._runtime.execution import Execution
from deeprest.denoisers.recipe import works_along
from deeprest.engine.denoising import Denoising
from deeprest.engine.denoising_plan import DenoisingPlan
from deeprest.engine.loop import Canvas, Engine
from deeprest.engine.method import Outline
from deeprest.engine.result import Report, is_bilevel
from deeprest.engine.series import has_bands
from deeprest.guard.verification import Verification
from deeprest.image.layout import Layout
from deeprest.image.source import Source
from deeprest.noise.estimate import NoiseEstimate
from deeprest.noise.working_space import UNDER_A_STEP
from deeprest.notices import Notice, Notices
from deeprest.options import DenoiseOptions, RestorationOptions
from deeprest.stacks.report import describe_stack, stack_notices
from deeprest.tasks.plausibility import sigma_notices
from deeprest.tasks.rounding import rounding_notices
from deeprest.transform.model import Model

# Denoising for less noise than this changes hardly any integer sample.
_FAINT_SIGMA = 0.25
_LEAST_MEASURED_SIDE = 90
_STRUCTURE = Notice(
    "structure_removed",
    "What was removed still shows the picture's structure, so fine detail has been weakened. Look "
    "at the difference, and lower strength if that detail matters.",
)
_UNCHANGED = Verification((), 0.0, "Nothing was denoised, so no spot was lost and none was drawn.")
_BILEVEL = Notice(
    "bilevel", "A 1-bit image has no levels between black and white, so it was left as it is."
)


def unmeasured(options: RestorationOptions, layout: Layout, noise: NoiseEstimate) -> Notices:
    """A notice if the noise was not treated as the kind that the user named."""
    if options.noise in ("auto", "white", noise.kind):
        return ()
    cause = "too little of the image shows it. The rest may be clipped, flat or missing"
    if min(layout.size) < _LEAST_MEASURED_SIDE:
        cause = f"the image is under about {_LEAST_MEASURED_SIDE}×{_LEAST_MEASURED_SIDE}"
    message = (
        f"noise={options.noise} could not be measured, because {cause}. What was found instead: "
        f"{noise.description}"
    )
    return (Notice("noise_not_measured", message),)


def too_faint(options: DenoiseOptions, layout: Layout, noise: NoiseEstimate) -> Notices:
    if layout.dtype.kind != "f" and noise.kind == "poisson" and 0 < noise.sigma < UNDER_A_STEP:
        message = (
            f"The noise is under one step of {layout.dtype}, so whole numbers can hardly hold a "
            "cleaner picture. Send output_dtype=float32 to keep the fractions."
        )
        return (Notice("rounding", message),)
    faint = noise.sigma == 0 or (noise.sigma < _FAINT_SIGMA and layout.dtype.kind != "f")
    if not faint or options.thresholds or options.pass_sigmas:
        return ()
    if options.sigma is None:
        found = "No noise was" if noise.sigma == 0 else "Hardly any noise was"
        message = f"{found} found in the image. Give sigma to denoise it all the same."
        return (Notice("no_noise", message),)
    message = (
        f"sigma {options.sigma:g} is too small to change {layout.dtype} samples. It is in the "
        "image's own units, not a share of its range."
    )
    return (Notice("sigma_too_small", message),)


def report_on(
    outline: Outline, series: int, result: Source, options: DenoiseOptions, of_sigma: Notices = ()
) -> Report:
    """Only the first of the notices about the noise is given, since it explains the others."""
    plans: list[DenoisingPlan] = outline.plans(series)
    noise, layout, division = outline.estimate(series), result.layout, outline.divisions[series]
    repaired = options.sigma is None and any(plan.noise.repairs for plan in plans)
    doubts = tuple(dict.fromkeys(x for plan in plans for x in plan.noise.notices))
    notices = (
        (_BILEVEL,) * is_bilevel(result)
        or unmeasured(options, layout, noise)
        or too_faint(options, layout, noise) * (not (repaired or doubts or result.labels))
        or of_sigma
        or rounding_notices(result, noise) * (not doubts)
    )
    weakened = outline.findings.get("structure", 0) > 1 and not (
        of_sigma or too_faint(options, layout, noise)
    )
    notices += doubts + (_STRUCTURE,) * weakened
    helped = any(x.series or (x.across and x.noise.independent) for x in plans)
    along = next((x for x in outline.batches if x.series == series and x.plan.model.series), None)
    atoms = (along.pool.series_axis, len(along.plan.model.series[0])) if along else None
    stack = describe_stack(layout.axes, division, helped, atoms)
    verification = outline.verification or (_UNCHANGED if options.verify else None)
    return Report(
        outline.model(series),
        noise,
        notices,
        stack,
        stack_notices(division),
        verification=verification,
    )


def denoise_canvas(
    canvas: Canvas,
    options: DenoiseOptions,
    model: Model | None,
    engine: Engine,
    execution: Execution,
) -> Report:
    of_sigma = engine.once(lambda: sigma_notices(canvas.sources, options, execution.at_start))
    sources = canvas.sources if works_along(options, model) else ()
    banded = engine.once(
        lambda: frozenset(n for n, x in enumerate(sources) if has_bands(x, execution.at_start))
    )
    method = Denoising(options, model, banded=banded)
    outline = engine.sweep(method, canvas.with_bands_as_frames(banded), execution)
    return report_on(outline, 0, canvas.targets[0], options, of_sigma)


def skipped_series(number: int, error: Exception) -> Notices:
    """For a later series that the mask or the blur does not suit."""
    return (Notice("series_skipped", f"Series {number + 1} was left as it is. {error}"),)
