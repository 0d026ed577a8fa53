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
from deeprest.noise.working_space import to_planes
from deeprest.options import DenoiseOptions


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

    @cached_property
    def first_reading(self) -> Reading:
        """The gauge's reading of an overview of the picture."""
        return read_gauge(to_planes(overview(self.channels)))

    @cached_property
    def brightness(self) -> list[Floats]:
        """The sum of the channels, in the first, the middle and the last frame."""
        last = len(self.channels[0]) // self.band_rows - 1
        tops = sorted({number * self.band_rows for number in (0, last // 2, last)})
        return [reduce(np.add, (x[top:][: self.band_rows] for x in self.channels)) for top in tops]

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
