"""A sensor's fixed pattern and faulty pixels: learned from blank frames, and then removed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage

from deeprest._runtime.arrays import MEDIAN_OF_ABSOLUTE_NORMAL, Array, Floats, floats
from deeprest._runtime.filters import blurred
from deeprest.image.regions import Box
from deeprest.image.sampling import middle_of
from deeprest.noise.chain import Channels, Link
from deeprest.noise.profile import SensorPattern
from deeprest.noise.spikes import filled
from deeprest.noise.survey import Survey
from deeprest.noise.working_space import WorkingSpace

# Shading wider than this many pixels is the light's, and not the sensor's.
_SHADING = 12.0
# In deviations: a faulty pixel, and a blob that shows a scene. In a scene, neighbours also
# correlate by more than the third.
_FAULTY, _BLOB, _CORRELATED = 7.0, 7.0, 0.2
# A scene also has lines that correlate by this much, or this multiple of white noise's mottle.
_EDGED, _MOTTLED = 0.6, 1.25
# A part of the pattern is kept if it has this multiple of the variance that noise would give it.
_CERTAIN = 1.5


class Blank(NamedTuple):
    """One channel of the mean of frames that show no scene."""

    level: float
    offsets: Floats
    faulty: Array


def _deviation(values: Array) -> float:
    return float(
        np.median(np.abs(values - np.median(values))) / MEDIAN_OF_ABSOLUTE_NORMAL or values.std()
    )


def _shrunk(values: Array, noise: float) -> Array:
    """As a Wiener filter would, for noise of this variance."""
    variance = float(np.mean(np.square(values)))
    certain = variance > noise * max(_CERTAIN, 1 + 5 * (2 / values.size) ** 0.5)
    return np.asarray(values * ((1 - noise / variance) if certain else 0))


def blank_of(mean: Array, error: float) -> Blank | None:
    """None if the frames show a scene. `error` is the variance of the noise in their mean."""
    level = float(np.median(mean))
    own = floats(mean - level)
    columns = np.median(own - blurred(own, _SHADING), axis=0, keepdims=True)
    rows = np.median(own - columns - blurred(own - columns, _SHADING), axis=1, keepdims=True)
    own = own - columns - rows
    around = ndimage.median_filter(own, 3, mode="mirror")
    spread = _deviation(own - blurred(around, 2)) + 1e-30
    faulty = np.abs(own - around) > _FAULTY * spread
    own = np.where(faulty, around, own)
    own -= blurred(own, _SHADING)
    # A bead or a star lifts its neighbours, as a hot pixel does not.
    blobs = np.abs(blurred(own, 1, mirror=False)).max() > _BLOB * 0.28 * spread
    shared = np.mean(own[1:, 1:] * own[:-1, :-1]) > _CORRELATED * np.mean(np.square(own))
    # A sensor's lines differ one by one, and a scene's edges are many lines wide.
    edges = (
        np.mean(x[1:] * x[:-1]) > max(_EDGED * np.mean(x * x), 4 * spread**2 * len(x) / own.size)
        for x in (columns.ravel(), rows.ravel())
    )
    mottled = blurred(own, 2, mirror=False).std() > _MOTTLED * 0.14 * own.std()
    if blobs or shared or mottled or any(edges):
        return None
    variance = float(own.var())
    # A median has this much more variance than a mean.
    lines = (_shrunk(x, np.pi / 2 * variance * x.size / own.size) for x in (columns, rows))
    return Blank(level, floats(_shrunk(own, error) + sum(lines)), faulty)


def pattern_of(stacks: Sequence[Sequence[Blank]]) -> SensorPattern | None:
    """From the channels of each blank stack. None if they show no pattern."""
    stacks = [x for x in stacks if x[0].faulty.shape == stacks[0][0].faulty.shape]
    if not any(blank.offsets.any() or blank.faulty.any() for own in stacks for blank in own):
        return None
    darkest, brightest = (
        end(stacks, key=lambda own: sum(x.level for x in own)) for end in (min, max)
    )
    rises = (
        y.level - x.level - 10 * x.offsets.std() for x, y in zip(darkest, brightest, strict=True)
    )
    ends = [darkest, *[brightest] * all(rise > 0 for rise in rises)]
    faulty = np.any([np.dstack([x.faulty for x in own]) for own in stacks], axis=0)
    # A hot pixel may stand out only in the dark, and is no part of the gains.
    offsets = floats([np.dstack([x.offsets for x in own]) for own in ends]) * ~faulty
    levels = floats([[x.level for x in own] for own in ends])
    return SensorPattern(levels, offsets, faulty.astype(np.uint8))


def _roughness(channels: Channels) -> float:
    """From pixel to pixel, from column to column and from row to row."""
    steps = (
        own
        for x in channels
        for own in (np.diff(np.diff(x, axis=0)), np.diff(x.mean(0), 2), np.diff(x.mean(1), 2))
    )
    return sum(float(np.abs(own).mean()) for own in steps)


@dataclass(frozen=True, eq=False)
class FixedPattern(Link):
    """A pixel has offset + gain × intensity too much. Arrays are (channels, height, width)."""

    offsets: Floats
    gains: Floats
    faulty: Array

    removes = "pattern_removed"

    @classmethod
    def fit(cls, survey: Survey, earlier: Sequence[Link]) -> None:
        """No picture can show it. It comes from a profile."""

    @classmethod
    def of(
        cls, pattern: SensorPattern, space: WorkingSpace, middle: Floats
    ) -> "FixedPattern | None":
        """None if the frame does not have the pattern. `middle` is its `middle_of`, as channels."""
        offsets = floats(np.clip(np.moveaxis(pattern.offsets, 3, 1) / space.unit, -1e6, 1e6))
        levels = ((pattern.levels - np.array(space.offsets)) / space.unit)[..., None, None]
        zero = np.reshape(space.offsets, (-1, 1, 1)) / -space.unit
        faulty, none = np.moveaxis(pattern.faulty, 2, 0) > 0, np.zeros_like(offsets[0])

        def through(dark: Array, at: Array) -> "FixedPattern":
            gains = (offsets[-1] - dark) / np.maximum(levels[-1] - at, 1e-6)
            return cls(floats(dark - gains * at), floats(gains), faulty)

        # One set of frames may be dark or flat, and nothing in them says which.
        choices = [cls(offsets[0], none, faulty), through(none, zero)]
        choices = [through(offsets[0], levels[0])] if len(offsets) > 1 else choices
        box = middle_of((faulty.shape[1], faulty.shape[2]))

        best = min(choices, key=lambda link: _roughness(link.at(box).apply(list(middle))))
        unchanged = cls(none, none, faulty).at(box).apply(list(middle))
        return (
            best if _roughness(best.at(box).apply(list(middle))) <= _roughness(unchanged) else None
        )

    @property
    def description(self) -> str:
        return (
            "The sensor's fixed pattern and faulty pixels, as the model holds them, were removed."
        )

    def keeping(self, faults: bool, pattern: bool) -> Self:
        """Without what the user wants to keep."""
        offsets, gains = (x * np.float32(not pattern) for x in (self.offsets, self.gains))
        return replace(self, offsets=offsets, gains=gains, faulty=self.faulty & (not faults))

    def at(self, box: Box) -> Self:
        offsets, gains, faulty = (
            x[:, *box.slices] for x in (self.offsets, self.gains, self.faulty)
        )
        return replace(self, offsets=offsets, gains=gains, faulty=faulty)

    def apply(self, channels: Channels) -> Channels:
        """A sample of the image, whose place is not known, stays as it is."""
        if channels[0].shape != self.faulty.shape[1:]:
            return channels
        even = floats(channels) - self.offsets - self.gains * floats(channels)
        return list(map(filled, even, self.faulty))
