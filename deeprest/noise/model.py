"""An image's fitted noise model, which converts it to planes with Gaussian noise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from deeprest._runtime.arrays import Array, Floats, floats
from deeprest._runtime.execution import Execution
from deeprest.image.regions import Box
from deeprest.noise.blockiness import blockiness
from deeprest.noise.blocks import SIDE
from deeprest.noise.chain import Chain
from deeprest.noise.clipping import covering_clipped_peaks
from deeprest.noise.colour_mixing import ColourMixing
from deeprest.noise.differences import Calibration
from deeprest.noise.estimate import NoiseEstimate, root_mean_square
from deeprest.noise.expected import ExpectedNoise
from deeprest.noise.field import Field, per_pixel
from deeprest.noise.gauge.reading import read_gauge
from deeprest.noise.working_space import WorkingSpace, plain_means
from deeprest.notices import Notices


class NoisyFrame(NamedTuple):
    """A frame as it is denoised, in working units."""

    planes: list[Floats]
    # The noise in each plane. None if it is white, at the model's levels.
    fields: list[Field] | None = None
    # The mean of each channel before the links, if the result should keep it.
    means: list[float] | None = None
    # Opponent planes of any detail that was taken out, to be added to the result.
    set_aside: Sequence[Floats] = ()


def are_related(chain: Chain) -> bool:
    """Whether the planes show the same things, so that they are measured and matched together."""
    return all(link.related == 3 for link in chain.links if isinstance(link, ColourMixing))


def measure_fields(
    picture: Array, planes: Sequence[Floats], chain: Chain, execution: Execution
) -> list[Field]:
    """The planes are what the chain has made of the picture."""
    groups = [planes] if are_related(chain) else [[plane] for plane in planes]
    fields = [
        Field(
            reading.energies[index],
            reading.variances[index],
            reading.dominance[index],
            blocky,
            chroma=index > 0,
        )
        for group in groups
        for reading, blocky in [(read_gauge(group, execution.map), blockiness(group[0]))]
        for index in range(len(group))
    ]
    return covering_clipped_peaks(fields, picture)


def means_to_keep(channels: Sequence[Floats], chain: Chain) -> list[float] | None:
    if any(link.moves_the_mean for link in chain.links):
        return None
    return [float(channel.mean(dtype=np.float64)) for channel in channels]


@dataclass(frozen=True, eq=False)
class NoiseModel:
    space: WorkingSpace
    # None if the planes are simply the working space's.
    chain: Chain | None
    # The level of white noise that each plane is denoised for, in working units.
    typical_levels: tuple[float, ...]
    # Whether those hold everywhere. If not, the gauge measures each frame.
    even: bool
    estimate: NoiseEstimate
    # What was found and left, because it may be part of the scene.
    notices: Notices = ()
    # For each plane, what the differences between frames showed, if frames help each other.
    calibrations: tuple[Calibration, ...] = ()
    # The user's multiple of the noise. All that is denoised or learned gets its level from here.
    strength: float = 1.0
    # If set, these are used instead of measuring each frame. They start at its corner.
    known_fields: tuple[Field, ...] = ()
    # If the noise is known, this takes the gauge's place.
    expected: ExpectedNoise | None = None
    # The further multiple for planes that are differences between colours.
    chroma_strength: float = 1.0

    def at(self, box: Box) -> "NoiseModel":
        """The model for this part of a frame."""
        if self.chain is None:
            return self
        defects = tuple(each.at(box) for each in self.chain.defects)
        return replace(self, chain=replace(self.chain, defects=defects))

    @property
    def related(self) -> bool:
        return self.chain is None or are_related(self.chain)

    @property
    def independent(self) -> bool:
        """Whether each frame has noise of its own. A film may store its colours less often."""
        return bool(self.calibrations) and self.calibrations[0].independent

    @property
    def repairs(self) -> bool:
        """Whether defects are removed, as well as noise."""
        return self.chain is not None and bool(self.chain.defects)

    @property
    def removes_outliers(self) -> bool:
        return any(each.code == "outliers_removed" for each in self.estimate.removed)

    @property
    def strengths(self) -> list[float]:
        """The multiple of the noise that each plane is denoised for."""
        count = len(self.typical_levels)
        chroma = self.chroma_strength if count == 3 and self.related else 1.0
        return [self.strength, *[self.strength * chroma] * (count - 1)]

    @property
    def levels(self) -> list[float]:
        return [x * y for x, y in zip(self.typical_levels, self.strengths, strict=True)]

    @property
    def level(self) -> float:
        """One level for all planes, in sample units."""
        return root_mean_square(self.levels) * self.space.unit

    def prepare(self, picture: Array, execution: Execution) -> NoisyFrame:
        if self.chain is None:
            planes = self.space.to_planes(picture, execution)
            return NoisyFrame(planes, None, plain_means(planes))
        planes, set_aside = self.chain.repair(
            self.space.to_planes(picture, execution.at_start, mixed=False)
        )
        means = means_to_keep(planes, self.chain)
        self.chain.apply(planes, execution.at_start)
        if self.known_fields:
            known = [each.of_blocks(0, 0, planes[0].shape) for each in self.known_fields]
            return NoisyFrame(planes, known, means, set_aside)
        if self.expected and not self.even:
            own = self.expected.fields(picture, planes, self.related)
            return NoisyFrame(planes, own, means, set_aside)
        fields = None if self.even else measure_fields(picture, planes, self.chain, execution)
        if fields and self.calibrations:
            fields = list(map(Calibration.applied, self.calibrations, fields))
        return NoisyFrame(planes, fields, means, set_aside)

    def deviations(self, noisy: NoisyFrame) -> list[Floats]:
        """For each plane and each block of 8×8 pixels, the most noise that is to be removed."""
        factors = floats(np.maximum(self.strengths, 1))
        if noisy.fields is not None:
            pairs = zip(noisy.fields, factors, strict=True)
            return [np.sqrt(field.safe_variances) * factor for field, factor in pairs]
        blocks = [-(-extent // SIDE) for extent in noisy.planes[0].shape]
        levels = floats(self.typical_levels) * factors
        return [np.full(blocks, level, np.float32) for level in levels]

    def draw_map(self, noisy: NoisyFrame, denoised: list[Floats], out: Array) -> None:
        """Fill `out` with the noise's standard deviation at each sample, in sample units."""
        shape = denoised[0].shape
        variances = [np.full(shape, level**2, np.float32) for level in self.typical_levels]
        if noisy.fields is not None:
            variances = [per_pixel(field.variances, shape) for field in noisy.fields]
        if self.chain is not None:
            variances = self.chain.channel_variances(variances, denoised)
        elif len(variances) == 3:
            variances = [np.mean(variances, axis=0)] * 3
        for index, own in enumerate(variances):
            out[:, :, index] = np.sqrt(np.maximum(own, 0), dtype=np.float64) * self.space.unit
