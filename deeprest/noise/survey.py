"""The measurements from which the chain's links are fitted. Each is made when first asked for."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from deeprest._runtime.arrays import Floats
from deeprest._runtime.execution import Execution
from deeprest.noise.blocks import Blocks, find_places
from deeprest.noise.curve import Bins
from deeprest.noise.gauge.laws import Law
from deeprest.noise.gauge.reading import Reading, overview, read_gauge
from deeprest.noise.sites import site_bins, site_period
from deeprest.noise.white import white_noise_level
from deeprest.noise.working_space import to_planes
from deeprest.options import DenoiseOptions

# Tuned: python -m benchmarks.tune simulated
# Colours may share their noise if the signs of their finest steps correlate by this much. They do
# if the gauge then gives speckle this probability.
_ALIKE, _SURE = 0.7, 0.8


def _one_bin(channel: Floats) -> Bins:
    row = channel.mean(), white_noise_level(channel) ** 2 + 1e-30, 1, 1
    intensities, variances, errors, shares = np.array(row, np.float64)[:, None]
    return Bins(intensities, variances, errors, shares, True)


@dataclass(frozen=True, eq=False)
class Survey:
    """Of a picture whose defects have been removed by the links fitted so far."""

    # In working units.
    channels: Sequence[Floats]
    # Where a sample of 0 lies in each channel.
    zeros: Sequence[float]
    options: DenoiseOptions
    # A stack's sample joins bands from several frames, each with this many rows.
    band_rows: int
    execution: Execution
    # The bands come in sets from this many consecutive frames.
    depth: int = 1

    @cached_property
    def _overview(self) -> list[Floats]:
        return to_planes(overview(self.channels))

    @cached_property
    def _in_colour(self) -> Reading:
        return read_gauge(self._overview)

    @cached_property
    def colours_alike(self) -> bool:
        """Whether there are three colours that rise and fall together from pixel to pixel."""
        steps = [np.diff(x[::4], 2).ravel() for x in overview(self.channels)]
        signs = (np.sign(other * steps[1]) for other in steps[::2])
        return len(steps) == 3 and all(x.sum() > _ALIKE * np.count_nonzero(x) for x in signs)

    @cached_property
    def shared_noise(self) -> Reading | None:
        """The reading of the brightness alone, if all colours have the same speckle.

        A render's noise is like that. In colour the gauge takes it for detail.
        """
        if not self.colours_alike or self._in_colour.chance_of("camera") > _SURE:
            return None
        reading = read_gauge(self._overview[:1])
        return reading if reading.chance_of("speckle") > _SURE else None

    @cached_property
    def first_reading(self) -> Reading:
        """The gauge's reading of an overview of the picture."""
        return self.shared_noise or self._in_colour

    @cached_property
    def brightness(self) -> list[Floats]:
        """The sum of the channels, in the first, the middle and the last frame."""
        last = len(self.channels[0]) // self.band_rows - 1
        tops = sorted({number * self.band_rows for number in (0, last // 2, last)})
        return [reduce(np.add, (x[top:][: self.band_rows] for x in self.channels)) for top in tops]

    @cached_property
    def site_bins(self) -> Sequence[Bins] | None:
        """Each channel's noise, if sites differ in a regular way, which misleads the gauge."""
        options = self.options
        if options.stripes == "remove" or options.noise not in ("auto", "poisson"):
            return None
        if not (periods := [x for x in map(site_period, self.brightness) if x]):
            return None
        return [site_bins(x, min(periods)) or _one_bin(x) for x in self.channels]

    @property
    def law(self) -> Law:
        return self.first_reading.law if self.options.noise == "auto" else self.options.noise

    @cached_property
    def bins(self) -> Sequence[Bins] | None:
        """Each channel's noise by intensity. None if the picture has too few blocks for that."""
        if (places := find_places(self.channels)) is None:
            return None

        def of_channel(channel: Floats) -> Bins:
            return Bins.of(Blocks.of(places.pixels(channel), places.worth))

        return list(self.execution.map(of_channel, self.channels))

    @cached_property
    def ranges(self) -> list[tuple[float, float]]:
        """Each channel's least and greatest intensity."""
        return [(float(np.min(each)), float(np.max(each))) for each in self.channels]
