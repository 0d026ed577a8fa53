"""A noise model from a stored profile or a known gain. The image's noise is not measured."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from deeprest._runtime.arrays import Array, floats
from deeprest._runtime.execution import Execution
from deeprest.image.sampling import Sample
from deeprest.noise.blocks import SIDE
from deeprest.noise.chain import Chain, Link
from deeprest.noise.colour_mixing import ColourMixing
from deeprest.noise.curve import Curve
from deeprest.noise.differences import Calibration
from deeprest.noise.estimate import ChannelNoise, NoiseEstimate, root_mean_square
from deeprest.noise.expected import ExpectedNoise
from deeprest.noise.fitting import DEFECTS, calibrations_of, repair, survey_of
from deeprest.noise.gauge.bands import (
    BANDS,
)
from deeprest.noise.gauge.reading import LEAST_SIDE
from deeprest.noise.magnitude import Magnitude
from deeprest.noise.model import NoiseModel, NoisyFrame, are_related, means_to_keep
from deeprest.noise.profile import Statistics, StoredCurve, StoredPlane
from deeprest.noise.stabilisation import Stabilisation
from deeprest.noise.survey import Survey
from deeprest.noise.tone_bias import ToneBias
from deeprest.noise.whitening import Whitening
from deeprest.noise.working_space import WorkingSpace
from deeprest.options import DenoiseOptions

# In working units. A variance beyond these would be lost in float32.
_VARIANCES = 1e-20, 1e6


def photon_statistics(gain: float, offset: float, picture: Array) -> Statistics:
    """For variance = gain × intensity + offset."""
    width, middle = picture.shape[2], float(np.median(picture[::4, ::4]))
    level = math.sqrt(max(gain * middle + offset, 0) + gain**2)
    # The line is given from where its variance is 0.
    black = -offset / gain if gain else 0.0
    line = StoredCurve((black, black + level), (0.0, gain * level), level, True)
    return Statistics(
        kind="poisson" if gain else "white",
        channels=(ChannelNoise(level, gain=gain, offset=offset) if gain else ChannelNoise(level),)
        * width,
        correlation=(0.0, 0.0),
        defects=(),
        tone_bias=False,
        magnitudes=(),
        law="poisson",
        curves=(line,) * width * bool(gain),
        axes=(),
        related=3,
        even=True,
        brightnesses=(0.0,),
        planes=(StoredPlane((1.0,) * BANDS, (level**2,)),) * width,
        blockiness=0.0,
        noise_share=None,
    )


def _curve(stored: StoredCurve, offset: float, unit: float, ends: tuple[float, float]) -> Curve:
    intensities = (np.array(stored.intensities) - offset) / unit
    curve = Curve(intensities, np.array(stored.variances) / unit**2, stored.straight)
    if stored.straight and curve.slope > 0:
        # Anscombe's term keeps the variance above 0, so the line may run down to there.
        points = np.array([intensities[0] - curve.variances[0] / curve.slope, 0.0])
        points[1] = max(ends[1], points[0]) + 1
        return Curve(points, np.clip(curve.slope * (points - points[0]), _VARIANCES[0], 1e30), True)
    return replace(curve, variances=np.clip(curve.variances, *_VARIANCES))


def _links(known: Statistics, survey: Survey, space: WorkingSpace) -> list[Link]:
    links: list[Link] = [ToneBias()] * known.tone_bias
    unit, offsets = space.unit, space.offsets
    if known.magnitudes:
        blacks, sigmas = np.transpose(known.magnitudes)
        links.append(Magnitude(tuple((blacks - offsets) / unit), tuple(sigmas / unit)))
    if known.curves:
        each = zip(known.curves, offsets, survey.ranges, strict=True)
        curves = [_curve(curve, offset, unit, ends) for curve, offset, ends in each]
        levels = np.sqrt(np.clip([(x.level / unit) ** 2 for x in known.curves], *_VARIANCES))
        links.append(Stabilisation.along(known.law, curves, survey.ranges, levels.tolist()))
    if known.axes:
        links.append(ColourMixing(np.array(known.axes), known.related))
    elif min(survey.channels[0].shape) >= SIDE and (mixing := ColourMixing.fit(survey, links)):
        links.append(mixing)
    return links


def _in_picture(stored: ChannelNoise, samples: Array) -> ChannelNoise:
    """With the deviation that the noise has at these intensities."""
    few = samples[::4, ::4].astype(np.float64)
    if stored.gain is not None:
        return replace(
            stored, sigma=math.sqrt(max(stored.gain * few.mean() + (stored.offset or 0), 0))
        )
    if not stored.sigmas:
        return stored
    sigmas = np.interp(few, stored.intensities, stored.sigmas)
    return replace(stored, sigma=math.sqrt(np.mean(np.square(sigmas))))


def _defects(known: Statistics, options: DenoiseOptions) -> Sequence[type[Link]]:
    """Those that the profile's images had, and those that the user asks to have removed."""
    asked = {"outliers_removed": options.outliers, "stripes_removed": options.stripes}
    asked["pattern_removed"] = options.stripes
    wanted = {code for code, choice in asked.items() if choice == "remove"} | set(known.defects)
    return [kind for kind in DEFECTS if kind.removes in wanted]


def known_noise(
    known: Statistics, source: str, sample: Sample, options: DenoiseOptions, execution: Execution
) -> tuple[NoiseModel, NoisyFrame]:
    """Like `fit_noise`. `source` says, for a warning, where the statistics come from."""
    picture, space = sample.picture, WorkingSpace.fit(sample.picture)
    # Naming a law keeps the gauge from being asked for one.
    survey = survey_of(sample, space, options.model_copy(update={"noise": "poisson"}), execution)
    large = min(sample.rows, picture.shape[1]) >= LEAST_SIDE
    survey, defects, _ = repair(survey, _defects(known, options) if large else ())
    chain, planes = Chain(defects, tuple(_links(known, survey, space))), list(survey.channels)
    means = means_to_keep(planes, chain)
    chain.apply(planes, execution.at_start)
    expected = ExpectedNoise(
        np.array(known.brightnesses),
        floats(np.clip([np.divide(x.variances, space.unit**2) for x in known.planes], *_VARIANCES)),
        floats([x.spectrum for x in known.planes]),
        known.blockiness,
        known.quiet,
    )
    fields = None if known.even else expected.fields(picture, planes, are_related(chain))
    levels = np.sqrt(expected.variances.mean(axis=1)).tolist()
    levels = [Whitening(field).level for field in fields] if fields else levels
    channels = tuple(map(_in_picture, known.channels, np.moveaxis(picture, 2, 0)))
    links = (x.description for x in (*chain.defects, *chain.links) if x.description)
    steps = f"The noise was taken to be what {source}, and was not measured.", *links
    sigma = root_mean_square([each.sigma for each in channels])
    estimate = NoiseEstimate(known.kind, sigma, channels, known.correlation, steps, chain.removed)
    found = calibrations_of(planes, fields or levels, sample.rows, sample.depth, given=True)
    calibrations = tuple(Calibration.none(each.independent) for each in found)
    model = NoiseModel(space, chain, tuple(levels), known.even, estimate, (), calibrations)
    model = replace(model, strength=options.strength, expected=expected)
    notices = expected.differences(picture, planes[0], source)
    return replace(model, notices=notices), NoisyFrame(planes, fields, means)
