"""Fitting a noise model to a picture: its chain, and then the level of the noise that is left."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from deeprest._runtime.arrays import Array, Floats
from deeprest._runtime.execution import Execution
from deeprest.image.sampling import Sample
from deeprest.noise.chain import Chain, Channels, Link
from deeprest.noise.colour_mixing import ColourMixing
from deeprest.noise.differences import Calibration, calibrate
from deeprest.noise.estimate import ChannelNoise, NoiseEstimate, root_mean_square
from deeprest.noise.field import Field
from deeprest.noise.gauge.reading import LEAST_SIDE
from deeprest.noise.interference import Interference, pattern_notices
from deeprest.noise.magnitude import Magnitude
from deeprest.noise.model import NoiseModel, NoisyFrame, means_to_keep, measure_fields
from deeprest.noise.outliers import Outliers
from deeprest.noise.reflectors import Reflectors
from deeprest.noise.reporting import describe_noise, describe_sites
from deeprest.noise.ripple import Ripple
from deeprest.noise.spikes import has_wild_spikes
from deeprest.noise.stabilisation import Stabilisation
from deeprest.noise.stripes import Stripes
from deeprest.noise.survey import Survey
from deeprest.noise.tone_bias import ToneBias
from deeprest.noise.white import white_noise_level
from deeprest.noise.whitening import Whitening
from deeprest.noise.working_space import OPPONENT, WorkingSpace, plain_means
from deeprest.notices import Notice
from deeprest.options import DenoiseOptions, LearnOptions

# Every kind of link, in the order in which they are fitted and applied.
DEFECTS: tuple[type[Link], ...] = (Outliers, Ripple, Interference, Stripes, Reflectors)
LINKS: tuple[type[Link], ...] = (ToneBias, Magnitude, Stabilisation, ColourMixing)
# Noise with less deviation than this, in working units, is too faint to warn of.
_NOTICEABLE = 1 / 128
_MAY_BE_DETAIL = Notice(
    "noise_may_be_detail",
    "What looks like noise in this image may be fine detail, so most of it was left. If it is "
    "noise, raise strength or give sigma.",
)
_POINTS_KEPT = Notice(
    "points_kept",
    "Some points are far too bright to be speckle, and were kept, since they may be reflectors. If "
    "they are faults, send outliers=remove.",
)
_SITES_KEPT = Notice(
    "pattern_kept",
    "Rows, columns or sites differ from their neighbours in a regular way, as in a sensor's mosaic "
    "or an interlaced frame. That was kept. If it is interference, send stripes=remove.",
)


def _white_estimate(levels: Sequence[float], space: WorkingSpace) -> NoiseEstimate:
    sigmas = tuple(level * space.unit for level in levels)
    overall = root_mean_square(sigmas)
    channels = tuple(map(ChannelNoise, (overall,) * 3 if len(sigmas) == 3 else sigmas))
    return NoiseEstimate("white", overall, channels)


def _white_model(
    planes: list[Floats], space: WorkingSpace, options: LearnOptions, execution: Execution
) -> NoiseModel:
    if options.sigma:
        levels = [options.sigma / space.unit] * len(planes)
    else:
        levels = execution.run(white_noise_level, planes)
    estimate = _white_estimate(levels, space)
    return NoiseModel(space, None, tuple(levels), True, estimate, strength=options.strength)


def fit_white_noise(
    picture: Array, options: LearnOptions, execution: Execution, clip: bool = True
) -> tuple[NoiseModel, list[Floats]]:
    """A model of white noise, whose level is measured if it is not given, and the planes."""
    execution = execution.named("measuring noise")
    space = WorkingSpace.fit(picture, clip)
    planes = space.to_planes(picture, execution.at_start)
    return _white_model(planes, space, options, execution), planes


def calibrations_of(
    planes: Sequence[Floats],
    noise: Sequence[Field | float],
    rows: int,
    depth: int,
    given: bool = False,
) -> tuple[Calibration, ...]:
    pairs = zip(planes, noise, strict=True) if depth > 1 else ()
    return tuple(calibrate(plane, own, rows, depth, given) for plane, own in pairs)


def repair(
    survey: Survey, kinds: Sequence[type[Link]]
) -> tuple[Survey, tuple[Link, ...], Channels]:
    """Find and remove each defect in turn. The survey that is returned is of what they leave."""
    defects, set_aside = list[Link](), Channels()
    for kind in kinds:
        if defect := kind.fit(survey, defects):
            channels, taken = Chain((defect,)).repair(list(survey.channels))
            # A stack's sample has its extremes in two corners, and they are no defects.
            pairs = zip(channels, survey.channels, strict=True)
            if any((new != old).ravel()[1:-1].any() for new, old in pairs):
                survey = replace(survey, channels=channels)
                defects, set_aside = [*defects, defect], taken or set_aside
    return survey, tuple(defects), set_aside


def survey_of(
    sample: Sample, space: WorkingSpace, options: DenoiseOptions, execution: Execution
) -> Survey:
    channels = space.to_planes(sample.picture, execution, mixed=False)
    zeros = [-x / space.unit for x in space.offsets]
    return Survey(channels, zeros, options, sample.rows, execution, sample.depth)


def _fit_white_but_for_defects(
    sample: Sample, options: DenoiseOptions, execution: Execution
) -> tuple[NoiseModel, NoisyFrame]:
    space = WorkingSpace.fit(sample.picture)
    survey, defects, _ = repair(survey_of(sample, space, options, execution.at_start), DEFECTS)
    chain = Chain(defects, (ColourMixing(OPPONENT, 3),) * (len(survey.channels) == 3))
    chain.apply(planes := list(survey.channels), execution.at_start)
    model = _white_model(planes, space, options, execution)
    steps = tuple(each.description for each in defects)
    estimate = replace(model.estimate, steps=steps, removed=chain.removed)
    return replace(model, chain=chain, estimate=estimate), NoisyFrame(planes)


def _fit_on_sites(survey: Survey, space: WorkingSpace) -> tuple[NoiseModel, NoisyFrame]:
    """The gauge would take the pattern for noise, so the noise is taken as white."""
    bins = survey.site_bins
    survey, defects, _ = repair(survey, [Outliers])
    bins, planes = survey.site_bins or bins, list(survey.channels)
    assert bins is not None
    stabilising = Stabilisation.of("poisson", bins, survey.ranges)
    chain = Chain(defects, (stabilising, *(ColourMixing(OPPONENT, 3),) * (len(planes) == 3)))
    frame = NoisyFrame(planes, None, means_to_keep(planes, chain))
    chain.apply(planes, survey.execution)
    levels = (max(table.level for table in stabilising.tables),) * len(planes)
    estimate = replace(describe_sites(bins, stabilising, space), removed=chain.removed)
    calibrations = calibrations_of(planes, levels, survey.band_rows, survey.depth, True)
    notices, strength = (_SITES_KEPT,) * (survey.options.stripes == "auto"), survey.options.strength
    return NoiseModel(space, chain, levels, True, estimate, notices, calibrations, strength), frame


def _fit_any(
    sample: Sample, options: DenoiseOptions, execution: Execution
) -> tuple[NoiseModel, NoisyFrame]:
    space, rows, depth = WorkingSpace.fit(sample.picture), sample.rows, sample.depth
    survey = survey_of(sample, space, options, execution.at_start)
    if survey.site_bins:
        return _fit_on_sites(survey, space)
    as_read, (survey, defects, set_aside) = survey.channels, repair(survey, DEFECTS)
    notices = () if any(isinstance(x, Ripple) for x in defects) else pattern_notices(survey)
    if set_aside and options.outliers == "auto" and any(map(has_wild_spikes, as_read)):
        notices += (_POINTS_KEPT,)
    links: list[Link] = []
    for kind in LINKS:
        if link := kind.fit(survey, links):
            links.append(link)
    chain, planes = Chain(defects, tuple(links)), list(survey.channels)
    means = means_to_keep(planes, chain)
    # This works in place, so the survey must not measure anything afterwards.
    chain.apply(planes, execution.at_start)
    fields = measure_fields(sample.picture, planes, chain, execution)
    calibrations = calibrations_of(planes, fields, rows, depth)
    fields = list(map(Calibration.applied, calibrations, fields)) or fields
    exact = bool(calibrations) and calibrations[0].exact
    estimate = describe_noise(survey, chain, planes, fields, space, exact)
    if survey.law == estimate.kind == "white":
        levels = [math.sqrt(np.median(field.safe_variances)) for field in fields]
        frame = NoisyFrame(planes, None, means, set_aside)
    else:
        levels = [Whitening(field).level for field in fields]
        frame = NoisyFrame(planes, fields, means, set_aside)
    likeliest = sum(float(field.variances.mean()) for field in fields)
    safe = sum(float(field.safe_variances.mean()) for field in fields)
    notices += (_MAY_BE_DETAIL,) * (likeliest > max(4 * safe, _NOTICEABLE**2))
    even = frame.fields is None
    return NoiseModel(
        space, chain, tuple(levels), even, estimate, notices, calibrations, options.strength
    ), frame


def _fit_white(
    sample: Sample, options: DenoiseOptions, execution: Execution
) -> tuple[NoiseModel, NoisyFrame]:
    choices = {"outliers": options.outliers, "stripes": options.stripes}
    if "remove" in choices.values() and min(sample.rows, sample.picture.shape[1]) >= LEAST_SIDE:
        kept = {name: "keep" for name, choice in choices.items() if choice == "auto"}
        return _fit_white_but_for_defects(sample, options.model_copy(update=kept), execution)
    model, planes = fit_white_noise(sample.picture, options, execution)
    return model, NoisyFrame(planes, None, plain_means(planes))


def fit_noise(
    sample: Sample, options: DenoiseOptions, execution: Execution
) -> tuple[NoiseModel, NoisyFrame]:
    """The model, and what its `prepare` would give for the sample's picture."""
    picture, execution = sample.picture, execution.named("measuring noise")
    rows, measured = sample.rows, options.sigma is None
    if measured and options.noise != "white" and min(rows, picture.shape[1]) >= LEAST_SIDE:
        return _fit_any(sample, options, execution)
    model, frame = _fit_white(sample, options, execution)
    calibrations = calibrations_of(
        frame.planes, model.typical_levels, rows, sample.depth, not measured
    )
    if calibrations and measured:
        levels = tuple(x * y.white for x, y in zip(model.typical_levels, calibrations, strict=True))
        estimate = _white_estimate(levels, model.space).after(model.estimate)
        model = replace(model, typical_levels=levels, estimate=estimate)
    return replace(model, calibrations=calibrations), frame


def bounded(noise: NoiseModel, repeats: Sample, execution: Execution) -> NoiseModel:
    """Lower the noise to what differs along a stack's second axis, if the scene is still there."""
    frame = noise.prepare(repeats.picture, execution)
    found = calibrations_of(
        frame.planes, frame.fields or noise.typical_levels, repeats.rows, repeats.depth
    )
    if not (found and noise.calibrations and found[0].exact and found[0].white < 1):
        return noise
    levels = tuple(x * y.white for x, y in zip(noise.typical_levels, found, strict=True))
    return replace(
        noise,
        typical_levels=levels,
        estimate=noise.estimate.scaled(math.sqrt(found[0].variance)),
        calibrations=tuple(map(Calibration.followed_by, noise.calibrations, found)),
    )
