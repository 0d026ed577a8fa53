"""The initial measurements of an image's noise, from which the chain's links are fitted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from deeprest._runtime.arrays import Array, Floats
from deeprest._runtime.execution import Execution
from deeprest.noise.blocks import Blocks, Places, find_places
from deeprest.noise.curve import Bins, Curve
from deeprest.noise.estimate import ChannelNoise
from deeprest.noise.levels import is_camera_noise
from deeprest.noise.quiet import QuietBlocks
from deeprest.noise.working_space import WorkingSpace
from deeprest.options import NoiseChoice

_REPORTED_POINTS = 7

# Tuned: python -m benchmarks.tune real
# The least variance ratios worth modelling: for a linear rise in nearly white noise, for any other
# curve, between colours, and for a rise steep enough to rule out camera noise.
_RISING = 1.4
UNEVEN = 2.2
_UNLIKE_COLOURS = 2.0
_STEEPLY_RISING = 12.0
# A straight line describes the bins if its logarithmic misfit is under this.
_STRAIGHT = 0.2


@dataclass(frozen=True, eq=False)
class ChannelFit:
    """How a channel's noise variance depends on its intensity, in working units."""

    bins: Bins
    curve: Curve
    # The channel's least and greatest intensity.
    low: float
    high: float

    @classmethod
    def fit(cls, pixels: Floats, ends: Floats, places: Places, choice: NoiseChoice) -> "ChannelFit":
        bins, (low, high) = Bins.of(Blocks.of(pixels, places.worth)), ends.tolist()
        flat, line, free = bins.flat(), bins.line(high), bins.free_form()
        if choice == "poisson":
            return cls(bins, line, low, high)
        dark, bright = line.at(bins.intensities[[0, -1]])
        straight = bins.misfit(line) < min(_STRAIGHT, 0.6 * bins.misfit(flat))
        if bins.are_noise and straight and bright > (_RISING if bins.near_white else UNEVEN) * dark:
            return cls(bins, line, low, high)
        uneven = bins.are_noise and bins.near_white and free.variance_ratio > UNEVEN
        return cls(bins, free if uneven else flat, low, high)

    @property
    def variance(self) -> float:
        return float(self.curve.at(self.bins.intensities) @ self.bins.shares)

    def report(self, sigma: float, offset: float, unit: float) -> ChannelNoise:
        """The curve in sample units, scaled so that the noise has this standard deviation."""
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


def quiet_blocks(
    planes: Sequence[Floats], places: Places, execution: Execution
) -> list[QuietBlocks]:
    def measure(plane: Floats) -> QuietBlocks:
        return QuietBlocks.of(Blocks.of(places.pixels(plane), places.worth))

    return list(execution.map(measure, planes))


@dataclass(frozen=True, eq=False)
class Survey:
    # The picture in the working space, and the blocks of it that can be measured.
    planes: Sequence[Floats]
    places: Places
    channels: Sequence[ChannelFit]
    quiet: Sequence[QuietBlocks]
    camera: bool

    @classmethod
    def of(
        cls,
        picture: Array,
        space: WorkingSpace,
        planes: Sequence[Floats],
        choice: NoiseChoice,
        execution: Execution,
    ) -> "Survey | None":
        """None if the picture has too few blocks to tell one kind of noise from another."""
        if (found := find_places(picture)) is None:
            return None
        loose, strict = found

        def fit_channel(index: int) -> ChannelFit:
            channel = picture[:, :, index]
            ends = space.working(np.array([channel.min(), channel.max()]), index)
            return ChannelFit.fit(space.working(loose.pixels(channel), index), ends, loose, choice)

        channels = execution.run(fit_channel, range(len(planes)))
        quiet = quiet_blocks(planes, strict, execution)
        photons = all(
            x.curve.straight and x.curve.variance_ratio > _STEEPLY_RISING for x in channels
        )
        possible = choice == "auto" and len(planes) == 3 and not photons
        camera = choice == "camera" or (
            possible and is_camera_noise(planes[0], quiet[0], quiet[1:])
        )
        if camera:
            # A camera's noise curve varies no more than the error that texture causes in it.
            channels = [replace(each, curve=each.bins.flat()) for each in channels]
        return cls(planes, strict, channels, quiet, camera)

    @property
    def uneven(self) -> bool:
        """Whether the noise differs enough between intensities or colours to be stabilised."""
        variances = [channel.variance for channel in self.channels]
        unlike = len(variances) == 3 and max(variances) > _UNLIKE_COLOURS * min(variances)
        unlike &= not self.camera and all(each.bins.are_noise for each in self.channels)
        return unlike or any(each.curve.variance_ratio > 1 for each in self.channels)
