"""How far the noise strays by chance, which at a few photons is much further than a Gaussian.

The limits have Bernstein's form: noise passes z + tail × (z² - 1) / 6 deviations as often as a
Gaussian passes z. For photons the tail is the skewness. It is measured on what was removed, for
each sign and at each brightness.
"""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np
from scipy.ndimage import uniform_filter
from scipy.special import ndtr, ndtri

from deeprest._runtime.arrays import Array, Floats, floats, stratified_sample
from deeprest._runtime.filters import block_mean
from deeprest.noise.blocks import SIDE
from deeprest.noise.field import per_pixel

# The share of images of pure noise in which a test may pass anywhere.
FALSE_ALARMS = 0.05
# All scales together make about this many independent tests for each sample, of either sign.
_TESTS_PER_SAMPLE = 3
_SAMPLES, _LEAST_GROUP, _MOST_GROUPS = 1 << 16, 2000, 16
# Brightnesses within this many deviations are not told apart, since noise would choose the group.
_LEAST_WIDTH = 0.5
# A tail is read at the quantile of this many Gaussian deviations. Rarer samples may be the events
# that are sought, so they do not lengthen it.
_READ_AT = 2.9
# An exponential tail goes on this much further than that quantile suggests.
_MARGIN = 1.3


def gaussian_limit(samples: int) -> float:
    """In deviations, for an image of this many samples."""
    return float(-ndtri(FALSE_ALARMS / (_TESTS_PER_SAMPLE * samples)))


def _shape(scores: Array) -> tuple[float, ...]:
    """The deviation, the skewness, and the lower and the upper tail, less their sampling errors."""
    ends = np.quantile(scores, ndtr([-_READ_AT, _READ_AT]))
    scores = np.clip(scores, *ends)
    mean, deviation, error = scores.mean(), float(scores.std()), 1 / math.sqrt(len(scores))
    if not deviation:
        return 0, 0, 0, 0
    scores = (scores - mean) / deviation
    skewness = float(np.mean(scores * scores * scores))
    skewness -= float(np.clip(skewness, -2.5 * error, 2.5 * error))
    beyond = np.abs(ends - mean) / deviation - _READ_AT - 7 * error
    tails = np.maximum(_MARGIN * 6 * beyond / (_READ_AT**2 - 1), [-skewness, skewness])
    return deviation, skewness, *np.maximum(tails, 0).tolist()


def _edges(ordered: Array, width: float) -> list[int]:
    least, edges = max(_LEAST_GROUP, len(ordered) // _MOST_GROUPS), [0]
    while True:
        edge = max(edges[-1] + least, int(np.searchsorted(ordered, ordered[edges[-1]] + width)))
        if edge > len(ordered) - _LEAST_GROUP:
            return [*edges, len(ordered)]
        edges.append(edge)


def at_scale(grids: Floats, shape: tuple[int, ...], side: int = 1) -> Floats:
    """Blocks' values for frames whose pixels are each this many wide. It may only broadcast."""
    if grids.min() == grids.max():
        return grids[:1, :1, :1]
    return floats([per_pixel(grid, shape[1:], SIDE / side) for grid in grids])


@dataclass(frozen=True, eq=False)
class Tails:
    """Each array has a value for each frame and each block of 8×8 pixels."""

    # The limit that Gaussian noise would have, in deviations.
    gaussian: float
    deviations: Floats
    skewness: Floats
    lower: Floats
    upper: Floats
    # How many times more of the noise a filter of two pixels passes than it would of white noise.
    coarseness: float = 1.0

    @classmethod
    def of(cls, noisy: Floats, clean: Floats, deviations: Floats, gaussian: float) -> Self:
        """The first two are frames, and `deviations` are the noise model's for their blocks."""
        brightness = floats([block_mean(each, SIDE) for each in clean])
        places = np.unravel_index(stratified_sample(clean.size, _SAMPLES), clean.shape)
        blocks = places[0], places[1] // SIDE, places[2] // SIDE
        removed, expected = noisy[places].astype(np.float64) - clean[places], deviations[blocks]
        # The denoiser keeps some lone photons, which would then be missing from the tail.
        if np.mean(noisy[places] == (floor := noisy.min())) > 0.5:
            lone = (uniform_filter(floats(noisy > floor), 3, axes=(1, 2))[places] < 2.5 / 9) & (
                noisy[places] > floor
            )
            removed[lone] = (noisy[places] - floor)[lone]
        order = np.argsort(brightness[blocks], kind="stable")
        ordered, table = brightness[blocks][order], []
        for start, end in pairwise(_edges(ordered, _LEAST_WIDTH * float(removed.std()))):
            own = order[start:end]
            # Among sparse photons the model has no noise in a block that happens to have none.
            usual = np.sqrt(np.mean(np.square(expected[own], dtype=np.float64))) + 1e-30
            relative, *shape = _shape(removed[own] / np.maximum(expected[own], usual))
            table.append((ordered[start:end].mean(), relative * usual, *shape))
        levels, *columns = np.transpose(table)
        spread, skewness, lower, upper = (floats(np.interp(brightness, levels, x)) for x in columns)
        least = spread * np.clip(2 * np.abs(skewness) - 1, 0, 1)
        return cls(gaussian, floats(np.maximum(deviations, least) + 1e-12), skewness, lower, upper)

    def of_mean(self, scales: Floats | float = 1.0) -> Self:
        """Those of the frames' mean, as one frame, if each is first divided by its scale."""
        own = replace(self, deviations=floats(self.deviations / scales))
        root = np.float32(math.sqrt(len(self.deviations)))
        names = "deviations", "skewness", "lower", "upper"
        return replace(
            self, **{x: getattr(own, x).mean(axis=0, keepdims=True) / root for x in names}
        )

    def limits(self, sign: int, gain: float) -> Floats:
        """The most that noise gives, through a filter that passes this share of its deviation."""
        # A Gaussian filter's skewness falls as 4/3 of its gain.
        tails = (self.upper if sign > 0 else self.lower) * min(1.0, 4 / 3 * gain)
        return floats(gain * self.deviations * (self.gaussian + tails * (self.gaussian**2 - 1) / 6))

    def exceeded(self, responses: Floats, gain: float, side: int = 1) -> Array:
        """Where a filter's response is beyond the noise. Its pixels are each `side` wide."""
        below, above = (self.limits(sign, gain) for sign in (-1, 1))
        # Most are within even the lowest limit.
        found = np.abs(responses) > min(below.min(), above.min())
        frames, *pixels = places = np.unravel_index(np.flatnonzero(found), found.shape)
        pairs = zip(pixels, below.shape[1:], strict=True)
        blocks = frames, *(np.minimum((x * side + side // 2) // SIDE, n - 1) for x, n in pairs)
        found[places] = (responses[places] < -below[blocks]) | (responses[places] > above[blocks])
        return np.asarray(found)
