"""Rotating three colours to the principal axes of their detail (a Karhunen-Loève transform).

Most of the picture then lies in the first plane. The axes are orthonormal, so noise that is equally
strong in each colour stays so. Other links stretch each colour differently, after which the fixed
opponent axes of the working space no longer suit them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from deeprest._runtime.arrays import Doubles, stratified_sample
from deeprest.noise.chain import MAX_SAMPLES, Channels, Conversion, Link, samples_at
from deeprest.noise.survey import Survey
from deeprest.noise.working_space import mix, to_channels

# Tuned: python -m benchmarks.tune real
# Detail is the difference between two pixels that are this far apart, down and across.
_DETAIL_PIXELS = 3


@dataclass(frozen=True, eq=False)
class ColourMixing(Link):
    # A row for each axis, the one with the most detail first.
    axes: Doubles

    @classmethod
    def fit(cls, survey: Survey, earlier: Sequence[Link]) -> Self | None:
        planes = survey.planes
        if len(planes) != 3 or not earlier:
            return None
        apart = _DETAIL_PIXELS * (planes[0].shape[1] + 1)
        first = stratified_sample(planes[0].size - apart, MAX_SAMPLES // 16)
        ends = [to_channels(samples_at(planes, places)) for places in (first, first + apart)]
        for link in (each for each in earlier if each.pointwise):
            ends = [link.apply(channels) for channels in ends]
        detail = np.subtract(ends[0], ends[1])
        axes = np.linalg.eigh(detail @ detail.T)[1].T[::-1]
        # The signs are chosen so that the first plane rises with brightness.
        return cls(axes * np.where(axes.sum(axis=1, keepdims=True) < 0, -1, 1))

    @property
    def description(self) -> str:
        return "The colours were denoised along axes that were fitted to this image."

    def apply(self, channels: Channels) -> Channels:
        return mix(self.axes, channels)

    def inverse(self, noisy: Channels, denoised: Channels) -> Conversion:
        return partial(mix, self.axes.T)
