"""Deciding whether a picture has hot, dead or impulse pixels, and removing them.

Single photons and full stops can look the same as outliers. So unless the user insists, the gauge
must also agree, for the block in which the pixel lies.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import ndimage

from deeprest.noise.chain import Channels, Link
from deeprest.noise.gauge.reading import overview, read_gauge
from deeprest.noise.spikes import has_wild_spikes, over_pixels, without_spikes
from deeprest.noise.survey import Survey
from deeprest.noise.working_space import to_planes

# Tuned: python -m benchmarks.tune simulated
# The gauge's probability above which the picture has outliers, and above which a block may.
_SURE, _POSSIBLE = 0.9, 0.1
# Photons are less skewed than this once their deviation is this many counts.
_SKEWED, _COUNTS = 0.2, 8.0
# A scene is flat if the picture varies by less than this multiple of its finest detail.
_FLAT = 1.5


def _may_be_speckle(survey: Survey) -> bool:
    """Speckle does not come in whole photons. In a flat scene it shows only as skewed noise."""
    channel = overview(survey.channels)[0]
    gaps = channel - ndimage.uniform_filter(channel, 5)
    step = np.median(np.diff(np.unique(channel)))
    # A count's variance is its mean.
    counted = 0.5 < gaps.var() / (step * abs(channel.mean() - survey.zeros[0]) + 1e-30) < 2
    if gaps.std() < _COUNTS * step and (counted or survey.law != "speckle"):
        return False
    flat = channel.std() < _FLAT * gaps.std() and survey.law != "poisson"
    skewed = flat and np.mean(gaps**3) > _SKEWED * gaps.std() ** 3
    return bool(skewed or survey.first_reading.chance_of("speckle") > _POSSIBLE)


@dataclass(frozen=True)
class Outliers(Link):
    # Whether the user asked for it, so that the gauge has no say.
    insist: bool
    # Whether there are wild spikes, which need no agreement either.
    wild: bool = False

    removes = "outliers_removed"

    @classmethod
    def fit(cls, survey: Survey, earlier: Sequence[Link]) -> Self | None:
        if survey.options.outliers != "auto":
            return cls(True) if survey.options.outliers == "remove" else None
        if any(map(has_wild_spikes, survey.channels)):
            tamed = replace(survey, channels=cls(False, True).apply(list(survey.channels)))
            # In speckle they may be a radar's reflectors, but not in a render.
            return None if _may_be_speckle(tamed) and not tamed.colours_alike else cls(False, True)
        # Speckle's bright tail is full of single pixels, and they carry the picture's mean.
        speckle = survey.law == "speckle" or survey.first_reading.chance_of("speckle") > _POSSIBLE
        chances = survey.first_reading.outliers.copy()
        if survey.band_rows < len(survey.channels[0]):
            # A stack's sample has its extremes in two corners, where they are no outliers.
            chances[0, 0] = chances[-1, -1] = 0
        return cls(False) if chances.max() > _SURE and not speckle else None

    @property
    def description(self) -> str:
        return "Hot, dead or impulse pixels were replaced from their neighbours."

    def apply(self, channels: Channels) -> Channels:
        allowed = None
        if not self.insist:
            likely = read_gauge(to_planes(channels)).outliers > _POSSIBLE
            allowed = over_pixels(likely, channels[0].shape)
        return [without_spikes(each, allowed, self.wild) for each in channels]
