"""Choosing a model of an image's noise from its pixels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from deeprest._runtime.arrays import Array, Floats
from deeprest._runtime.execution import Execution
from deeprest.noise.blocks import Blocks, Places, find_places
from deeprest.noise.curve import Bins, Curve
from deeprest.noise.estimate import ChannelNoise, NoiseEstimate, NoiseKind, root_mean_square
from deeprest.noise.stabilisation import Evening, Stabiliser
from deeprest.noise.levels import (
    PlaneNoise,
    camera_noise,
    correlated_noise,
    is_camera_noise,
    photon_noise,
    uncorrelated_noise,
)
from deeprest.noise.quiet import FINE, QuietBlocks
from deeprest.noise.white import white_noise_level
from deeprest.noise.working_space import WorkingSpace
from deeprest.options import NoiseChoice

# Ratios of variances past which a difference is worth modelling: along a straight line, for
# noise near to white; along any other curve; between colours; and to outweigh signs of a camera.
_RISING = 1.4
_UNEVEN = 2.2
_UNLIKE_COLOURS = 2.0
_STEEPLY_RISING = 12.0
# The logarithmic misfit within which a straight line describes the bins.
_STRAIGHT = 0.2
_SILENT = 1e-3
_REPORTED_POINTS = 7


@dataclass(frozen=True, eq=False)
class FittedNoise:
    estimate: NoiseEstimate
    # In working units.
    planes: Sequence[PlaneNoise]
    evening: Evening | None = None


@dataclass(frozen=True, eq=False)
class _Channel:
    """A channel's variance at its finer frequencies, in working units."""

    bins: Bins
    curve: Curve
    low: float
    high: float

    @classmethod
    def fit(cls, pixels: Floats, ends: Floats, places: Places, choice: NoiseChoice) -> "_Channel":
        bins, (low, high) = Bins.of(Blocks.of(pixels, places.worth)), ends.tolist()
        flat, line, free = bins.flat(), bins.line(high), bins.free_form()
        if choice == "poisson":
            return cls(bins, line, low, high)
        dark, bright = line.at(bins.intensities[[0, -1]])
        straight = bins.misfit(line) < min(_STRAIGHT, 0.6 * bins.misfit(flat))
        if (
            bins.are_noise
            and straight
            and bright > (_RISING if bins.near_white else _UNEVEN) * dark
        ):
            return cls(bins, line, low, high)
        uneven = bins.are_noise and bins.near_white and free.variance_ratio > _UNEVEN
        return cls(bins, free if uneven else flat, low, high)

    @property
    def variance(self) -> float:
        return float(self.curve.at(self.bins.intensities) @ self.bins.shares)

    def report(self, sigma: float, offset: float, unit: float) -> ChannelNoise:
        """In sample units, scaled to this standard deviation at all frequencies."""
        if self.curve.variance_ratio == 1:
            return ChannelNoise(sigma)
        scale = sigma**2 / self.variance
        points = np.linspace(self.bins.intensities[0], self.bins.intensities[-1], _REPORTED_POINTS)
        intensities, variances = points * unit + offset, self.curve.at(points) * scale
        table = sigma, tuple(intensities.tolist()), tuple(np.sqrt(variances).tolist())
        if not self.curve.straight:
            return ChannelNoise(*table)
        gain = self.curve.slope * scale / unit
        return ChannelNoise(*table, gain, float(variances[0] - gain * intensities[0]))


def _quiet(planes: Sequence[Floats], places: Places, execution: Execution) -> list[QuietBlocks]:
    def measure(plane: Floats) -> QuietBlocks:
        return QuietBlocks.of(Blocks.of(places.pixels(plane), places.worth))

    return list(execution.map(measure, planes))


def _plain_noise(pair: tuple[Floats, QuietBlocks]) -> PlaneNoise:
    return correlated_noise(*pair) or uncorrelated_noise(*pair)


def _even_out(
    planes: Sequence[Floats], channels: Sequence[_Channel], places: Places, execution: Execution
) -> tuple[Evening, list[PlaneNoise]]:
    levels = [math.sqrt(channel.variance) for channel in channels]
    if len(channels) == 3:
        # Colours are brought to one level; but an empty one has only rounding errors to raise.
        live = tuple(level for level in levels if level >= _SILENT * max(levels))
        levels = [root_mean_square(live) if level in live else level for level in levels]
    tables = [
        Stabiliser.of(channel.curve, channel.low, channel.high, level)
        for channel, level in zip(channels, levels, strict=True)
    ]
    evening = Evening.apply(planes, tables, execution)
    # The darker half may hold too few photons to show how the noise is spread.
    brightness = places.pixels(planes[0]).mean(axis=1)
    brighter = places.where(brightness >= np.median(brightness))
    quiet = _quiet(planes, brighter if brighter.enough else places, execution)
    if len(channels) == 3:
        # Colours may share their noise, which moves it between the planes.
        finest = np.array([each.rings[-1, FINE:].mean() for each in quiet])
        levels = (root_mean_square(tuple(levels)) * np.sqrt(finest / finest.mean())).tolist()
    near_white = all(channel.bins.near_white for channel in channels)
    steep = any(channel.curve.variance_ratio > _UNEVEN for channel in channels)

    def of_plane(plane: Floats, own: QuietBlocks, level: float) -> PlaneNoise:
        correlated = None if near_white else correlated_noise(plane, own)
        return correlated or (photon_noise(own, level) if steep else uncorrelated_noise(plane, own))

    return evening, list(map(of_plane, planes, quiet, levels))


def _estimate(
    noise: Sequence[PlaneNoise], channels: Sequence[_Channel], camera: bool, space: WorkingSpace
) -> NoiseEstimate:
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
        "camera": camera,
        "poisson": any(each.gain is not None for each in main),
        "uneven": any(each.sigmas for each in main),
        "correlated": max(down, across) > 0.05,
        "white": True,
    }
    kind = next(name for name, applies in kinds.items() if applies)
    return NoiseEstimate(kind, sigma, reports, (0.0, 0.0) if kind == "white" else (down, across))


def white_noise(levels: Sequence[float], unit: float) -> FittedNoise:
    sigmas = tuple(level * unit for level in levels)
    sigma = root_mean_square(sigmas)
    channels = (sigma,) * 3 if len(sigmas) == 3 else sigmas
    return FittedNoise(
        NoiseEstimate("white", sigma, tuple(map(ChannelNoise, channels))),
        [*map(PlaneNoise.white, levels)],
    )


def fit_noise(
    picture: Array,
    space: WorkingSpace,
    planes: Sequence[Floats],
    choice: NoiseChoice,
    execution: Execution,
) -> FittedNoise:
    """Measure the noise, and even it out in the planes if it depends on intensity or colour."""
    found = None if choice == "white" else find_places(picture)
    if found is None:
        return white_noise(execution.run(white_noise_level, planes), space.unit)
    loose, strict = found

    def fit_channel(index: int) -> _Channel:
        channel = picture[:, :, index]
        ends = space.working(np.array([channel.min(), channel.max()]), index)
        return _Channel.fit(space.working(loose.pixels(channel), index), ends, loose, choice)

    fitting, evening_out = execution.split([1, 1])
    channels = fitting.run(fit_channel, range(len(planes)))
    quiet, colour = _quiet(planes, strict, execution), len(planes) == 3
    photons = all(each.curve.straight and each.curve.variance_ratio > _STEEPLY_RISING for each in channels)
    camera = choice == "camera" or (
        choice == "auto"
        and colour
        and not photons
        and is_camera_noise(planes[0], quiet[0], quiet[1:])
    )
    variances = [channel.variance for channel in channels]
    unlike = colour and max(variances) > _UNLIKE_COLOURS * min(variances)
    evening = None
    if camera:
        # Its curve is shallow, and texture bends the measurement of it by as much.
        channels = [_Channel(c.bins, c.bins.flat(), c.low, c.high) for c in channels]
        noise = [camera_noise(each, colour and index > 0) for index, each in enumerate(quiet)]
    elif any(c.curve.variance_ratio > 1 for c in channels) or (
        unlike and all(c.bins.are_noise for c in channels)
    ):
        evening, noise = _even_out(planes, channels, strict, evening_out)
    else:
        noise = evening_out.run(_plain_noise, list(zip(planes, quiet, strict=True)))
    return FittedNoise(_estimate(noise, channels, camera, space), noise, evening)
