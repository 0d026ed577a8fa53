"""Setting aside the points in a speckled picture that are far too bright to be speckle.

Speckle's level follows the brightness, so such a point would pass for its own noise. It is replaced
by its surroundings while the picture is denoised, and then put back.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import uniform_filter
from scipy.special import gammainccinv

from deeprest._runtime.arrays import Floats
from deeprest.noise.chain import Channels, Link
from deeprest.noise.survey import Survey

_WINDOW = 9
# A point is set aside if speckle would be as bright in under this share of pixels.
_CHANCE = 1e-7


def _without_reflectors(channel: Floats) -> Floats:
    heights = channel - (black := channel.min())
    # A mean of square roots is hardly raised by the point itself.
    around = np.square(uniform_filter(np.sqrt(heights), _WINDOW))
    ratios = heights / (around + 1e-30)
    typical = np.minimum(ratios[around > 0], 10)
    if not typical.size or not typical.var():
        return channel
    looks = typical.mean() ** 2 / typical.var()
    most = typical.mean() * gammainccinv(looks, _CHANCE) / looks
    return np.where(ratios > most, black + around, channel)


@dataclass(frozen=True)
class Reflectors(Link):
    puts_back = True

    @classmethod
    def fit(cls, survey: Survey, earlier: Sequence[Link]) -> Self | None:
        return cls() if survey.law == "speckle" else None

    @property
    def description(self) -> str:
        return "Points that are too bright to be noise were left as they are."

    def apply(self, channels: Channels) -> Channels:
        return list(map(_without_reflectors, channels))
