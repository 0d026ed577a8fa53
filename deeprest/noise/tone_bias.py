"""Removing the darkening that a camera's tone curve turns noise into.

The curve is concave, so it stretches dark errors more than bright ones, and the mean of the noisy
samples lies below the scene's value. Their median does not: the sensor's noise is symmetric, and a
median passes unchanged through any rising curve. So the curve need not be known.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from deeprest._runtime.arrays import Array, Doubles
from deeprest.noise.chain import Channels, Conversion, Link
from deeprest.noise.survey import Survey

_MAX_GROUPS, _MAX_SAMPLES = 12, 1 << 16

# Tuned: python -m benchmarks.tune real
# Groups span at least this many noise levels, or leftover noise would decide a sample's group.
_LEAST_WIDTH = 2.0
# Shrinks a group's bias towards zero, as if it had this many more unbiased samples.
_PRIOR_SAMPLES = 300


def _bias_table(noisy: Array, denoised: Array) -> tuple[Doubles, Doubles]:
    """Some intensities, and how far the median lies above the mean at each."""
    step, lost = -(-len(noisy) // _MAX_SAMPLES), np.mean(noisy - denoised)
    removed, denoised = (noisy - denoised)[::step], denoised[::step]
    width = max(_LEAST_WIDTH * removed.std(), np.ptp(denoised) / _MAX_GROUPS, 1e-30)
    groups, rows = ((denoised - denoised.min()) / width).astype(np.int64), []
    for members in (groups == group for group in np.flatnonzero(np.bincount(groups))):
        own = removed[members]
        # A median below the mean comes from clipping at black, which hides the true one.
        bias = max(np.median(own) - own.mean(), 0) * len(own) / (len(own) + _PRIOR_SAMPLES)
        rows.append((denoised[members].mean(), bias))
    intensities, biases = np.transpose(rows)
    return intensities, biases + lost


@dataclass(frozen=True)
class ToneBias(Link):
    moves_the_mean = True

    @classmethod
    def fit(cls, survey: Survey, earlier: Sequence[Link]) -> Self | None:
        # The median of a picture that is mostly at black says nothing of its noise.
        dark = (np.mean(x[::4, ::4] == x.min()) > 0.5 for x in survey.channels)
        return cls() if survey.law == "camera" and not all(dark) else None

    @property
    def description(self) -> str:
        return "A camera's tone curve makes noise darken a picture, and that was corrected."

    def inverse(self, noisy: Channels, denoised: Channels) -> Conversion:
        tables = list(map(_bias_table, noisy, denoised))
        return lambda channels: [
            x + np.interp(x, *y) for x, y in zip(channels, tables, strict=True)
        ]
