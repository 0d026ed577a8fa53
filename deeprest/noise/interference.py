"""Removing periodic patterns, such as mains hum or a clock's crosstalk, if the user asks for it.

In one picture, a crystal's lattice looks just the same.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from deeprest.noise.chain import Channels, Link
from deeprest.noise.survey import Survey
from deeprest.noise.waves import even_waves, without_wave
from deeprest.notices import Notice, Notices

_KEPT = Notice(
    "pattern_kept",
    "The image has a periodic pattern, which was kept, since it may be the subject, as a crystal's "
    "lattice is. If it is interference, send stripes=remove.",
)


def pattern_notices(survey: Survey) -> Notices:
    wanted = survey.options.stripes == "auto"
    return (_KEPT,) * (wanted and any(True for x in survey.brightness for _ in even_waves(x)))


@dataclass(frozen=True)
class Interference(Link):
    """The waves are sought anew in each frame, because they drift."""

    removes = "pattern_removed"

    @classmethod
    def fit(cls, survey: Survey, earlier: Sequence[Link]) -> Self | None:
        wanted = survey.options.stripes == "remove"
        found = wanted and any(True for x in survey.brightness for _ in even_waves(x, True))
        return cls() if found else None

    @property
    def description(self) -> str:
        return "A periodic pattern was removed."

    def apply(self, channels: Channels) -> Channels:
        for frequency in even_waves(np.sum(channels, axis=0), True):
            channels = [without_wave(each, frequency) for each in channels]
        return channels
