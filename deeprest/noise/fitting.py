"""Fitting a noise model to a picture: its chain, and then the level of the noise that is left."""

from collections.abc import Sequence

import numpy as np

from deeprest._runtime.arrays import Array, Floats
from deeprest._runtime.execution import Execution
from deeprest.noise.chain import Chain, Link
from deeprest.noise.colour_mixing import ColourMixing
from deeprest.noise.estimate import ChannelNoise, NoiseEstimate, NoiseKind, root_mean_square
from deeprest.noise.levels import (
    PlaneNoise,
    camera_noise,
    correlated_noise,
    photon_noise,
    uncorrelated_noise,
)
from deeprest.noise.model import NoiseModel
from deeprest.noise.quiet import FINE, QuietBlocks
from deeprest.noise.stabilisation import Stabilisation
from deeprest.noise.survey import UNEVEN, Survey, quiet_blocks
from deeprest.noise.white import white_noise_level
from deeprest.noise.working_space import WorkingSpace
from deeprest.options import NoiseChoice

# Every kind of link, in the order in which they are fitted and applied.
LINKS: tuple[type[Link], ...] = (Stabilisation, ColourMixing)


def _plain_noise(pair: tuple[Floats, QuietBlocks]) -> PlaneNoise:
    return correlated_noise(*pair) or uncorrelated_noise(*pair)


def _stabilised_noise(
    planes: Sequence[Floats], survey: Survey, levels: Sequence[float], execution: Execution
) -> list[PlaneNoise]:
    # The darker half may hold too few photons to show the noise's spectrum.
    brightness = survey.places.pixels(planes[0]).mean(axis=1)
    brighter = survey.places.where(brightness >= np.median(brightness))
    quiet = quiet_blocks(planes, brighter if brighter.enough else survey.places, execution)
    if len(planes) == 3:
        # If the colours share their noise, mixing them moves it from one plane to another.
        finest = np.array([each.rings[-1, FINE:].mean() for each in quiet])
        levels = (root_mean_square(levels) * np.sqrt(finest / finest.mean())).tolist()
    near_white = all(channel.bins.near_white for channel in survey.channels)
    steep = any(channel.curve.variance_ratio > UNEVEN for channel in survey.channels)

    def of_plane(plane: Floats, own: QuietBlocks, level: float) -> PlaneNoise:
        correlated = None if near_white else correlated_noise(plane, own)
        return correlated or (photon_noise(own, level) if steep else uncorrelated_noise(plane, own))

    return list(map(of_plane, planes, quiet, levels))


def _noise_left(
    planes: Sequence[Floats], survey: Survey, chain: Chain, execution: Execution
) -> list[PlaneNoise]:
    for link in chain.links:
        if isinstance(link, Stabilisation):
            return _stabilised_noise(planes, survey, [x.level for x in link.tables], execution)
    quiet = quiet_blocks(planes, survey.places, execution) if chain.links else survey.quiet
    if survey.camera:
        return [camera_noise(each, len(planes) == 3 and n > 0) for n, each in enumerate(quiet)]
    return execution.run(_plain_noise, list(zip(planes, quiet, strict=True)))


def _estimate(
    noise: Sequence[PlaneNoise], survey: Survey, chain: Chain, space: WorkingSpace
) -> NoiseEstimate:
    channels = survey.channels
    sigmas = [each.sigma * space.unit for each in noise]
    sigma = root_mean_square(tuple(sigmas))
    if len(channels) == 3:
        variances = np.array([channel.variance for channel in channels])
        sigmas = (sigma * np.sqrt(variances / variances.mean())).tolist()
    reports = tuple(
        channel.report(own, offset, space.unit)
        for channel, own, offset in zip(channels, sigmas, space.offsets, strict=True)
    )
    shares = [each.sigma**2 + 1e-300 for each in noise]
    down, across = np.average([each.correlation for each in noise], axis=0, weights=shares).tolist()
    main = [each for each in reports if each.sigma >= max(sigmas) / 2]
    kinds: dict[NoiseKind, bool] = {
        "camera": survey.camera,
        "poisson": any(each.gain is not None for each in main),
        "uneven": any(each.sigmas for each in main),
        "correlated": max(down, across) > 0.05,
        "white": True,
    }
    kind = next(name for name, applies in kinds.items() if applies)
    correlation = (0.0, 0.0) if kind == "white" else (down, across)
    return NoiseEstimate(
        kind, sigma, reports, correlation, tuple(x.description for x in chain.links)
    )


def _white_model(levels: Sequence[float], space: WorkingSpace) -> NoiseModel:
    sigmas = tuple(level * space.unit for level in levels)
    sigma = root_mean_square(sigmas)
    channels = tuple(map(ChannelNoise, (sigma,) * 3 if len(sigmas) == 3 else sigmas))
    estimate = NoiseEstimate("white", sigma, channels)
    return NoiseModel(space, Chain(), tuple(map(PlaneNoise.white, levels)), estimate)


def fit_noise(
    picture: Array, assumed: float | NoiseChoice, execution: Execution, clip: bool = True
) -> tuple[NoiseModel, list[Floats]]:
    """The model, and the planes that its `prepare` would give for this picture.

    `assumed` is the standard deviation of white noise, or else the kind of noise to measure.
    """
    converting, surveying, applying, measuring = execution.named("measuring noise").split(
        [2, 2, 1, 1]
    )
    space = WorkingSpace.fit(picture, clip)
    planes = space.to_planes(picture, converting)
    if not isinstance(assumed, str):
        return _white_model([assumed / space.unit] * len(planes), space), planes
    survey = None if assumed == "white" else Survey.of(picture, space, planes, assumed, surveying)
    if survey is None:
        return _white_model(measuring.run(white_noise_level, planes), space), planes
    links: list[Link] = []
    for kind in LINKS:
        if link := kind.fit(survey, links):
            links.append(link)
    chain = Chain(tuple(links))
    chain.apply(planes, applying)
    noise = tuple(_noise_left(planes, survey, chain, measuring))
    return NoiseModel(space, chain, noise, _estimate(noise, survey, chain, space)), planes
