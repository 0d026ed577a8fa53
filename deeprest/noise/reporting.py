"""Putting what the chain and the gauge found into a report, in the image's own units."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import minimum_filter

from deeprest._runtime.arrays import Array, Floats
from deeprest._runtime.filters import block_mean
from deeprest.noise.blocks import SIDE
from deeprest.noise.chain import Chain
from deeprest.noise.curve import Bins, Curve
from deeprest.noise.estimate import ChannelNoise, NoiseEstimate, NoiseKind, root_mean_square
from deeprest.noise.field import Field
from deeprest.noise.magnitude import Magnitude
from deeprest.noise.stabilisation import Stabilisation
from deeprest.noise.survey import Survey
from deeprest.noise.working_space import WorkingSpace

_REPORTED_POINTS, _MOST_DISAGREEMENT = 7, 2.0
# These choose only the word in the report. The denoiser follows the field, whatever it is called.
_CORRELATED, _VARYING = 0.15, 1.5


def _where_noisy(variances: Array) -> float:
    """The standard deviation, leaving out a clean border and the blocks that straddle its edge."""
    inside = minimum_filter(variances, 3) > 0.05 * variances.mean()
    return math.sqrt(variances[inside].mean() if inside.any() else variances.mean())


def on_a_curve(
    bins: Bins, curve: Curve, sigma: float, offset: float, unit: float, exact: bool
) -> ChannelNoise:
    """The curve in sample units.

    It was measured at fine frequencies, which is exact for white noise. It is scaled to `sigma`
    for other noise, where thin lines have inflated it, and where `sigma` is `exact`.
    """
    fitted = math.sqrt(bins.mean_of(curve)) * unit
    if bins.near_white and curve.straight and fitted < _MOST_DISAGREEMENT * sigma and not exact:
        sigma = fitted
    if curve.variance_ratio == 1:
        return ChannelNoise(sigma)
    scale = sigma**2 / bins.mean_of(curve)
    points = np.linspace(bins.intensities[0], bins.intensities[-1], _REPORTED_POINTS)
    intensities, variances = points * unit + offset, curve.at(points) * scale
    table = sigma, tuple(intensities.tolist()), tuple(np.sqrt(variances).tolist())
    if not curve.straight:
        return ChannelNoise(*table)
    gain = curve.slope * scale / unit
    return ChannelNoise(*table, gain, float(variances[0] - gain * intensities[0]))


def _kind(survey: Survey, chain: Chain, fields: Sequence[Field], correlation: float) -> NoiseKind:
    for link in chain.links:
        if isinstance(link, Magnitude):
            return "magnitude"
        if isinstance(link, Stabilisation) and link.law != "other":
            return link.law
    if survey.law in ("white", "camera"):
        return survey.law
    if correlation > _CORRELATED:
        return "correlated"
    return "varying" if fields[0].unevenness > _VARYING else "white"


def describe_noise(
    survey: Survey,
    chain: Chain,
    planes: Sequence[Floats],
    fields: Sequence[Field],
    space: WorkingSpace,
    exact: bool,
) -> NoiseEstimate:
    """The fields are `exact` if the differences between frames have confirmed them."""
    means = [block_mean(plane, SIDE) for plane in planes]
    variances = chain.channel_variances([field.variances for field in fields], means)
    sigmas = [_where_noisy(each) * space.unit for each in variances]
    channels = tuple(map(ChannelNoise, sigmas))
    for link in chain.links:
        if isinstance(link, Stabilisation) and survey.bins:
            each = zip(survey.bins, link.curves, sigmas, space.offsets, strict=True)
            channels = tuple(on_a_curve(*own, space.unit, exact) for own in each)
    shares = [float(field.variances.mean()) + 1e-300 for field in fields]
    down, across = np.average([x.correlation for x in fields], axis=0, weights=shares).tolist()
    kind = _kind(survey, chain, fields, max(down, across))
    correlation = (0.0, 0.0) if kind == "white" else (max(down, 0.0), max(across, 0.0))
    steps = tuple(x.description for x in (*chain.defects, *chain.links) if x.description)
    sigma = root_mean_square([each.sigma for each in channels])
    return NoiseEstimate(kind, sigma, channels, correlation, steps, chain.removed)


def describe_sites(bins: Sequence[Bins], link: Stabilisation, space: WorkingSpace) -> NoiseEstimate:
    """For noise that was measured without the gauge."""
    channels = tuple(
        on_a_curve(own, curve, math.sqrt(own.mean_of(curve)) * space.unit, offset, space.unit, True)
        for own, curve, offset in zip(bins, link.curves, space.offsets, strict=True)
    )
    sigma = root_mean_square([each.sigma for each in channels])
    if all(curve.variance_ratio < _VARYING for curve in link.curves):
        return NoiseEstimate("white", sigma, tuple(ChannelNoise(x.sigma) for x in channels))
    return NoiseEstimate("poisson", sigma, channels, steps=(link.description,))
