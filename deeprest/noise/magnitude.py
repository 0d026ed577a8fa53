"""Removing the bias of Rician noise, which magnitude images such as MRI slices have.

The magnitude of a complex signal A with Gaussian noise σ in each part has a mean above A: 1.25 σ
where there is no signal (Gudbjartsson and Patz, 1995). Denoising estimates that mean, and this link
inverts it afterwards.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import i0e, i1e

from deeprest._runtime.arrays import Array, Floats
from deeprest.noise.blocks import RADIUS, Blocks, find_places
from deeprest.noise.chain import Channels, Conversion, Link
from deeprest.noise.survey import Survey

# The signal, and the mean and variance of its magnitude, with σ as the unit.
_SIGNALS = np.append(np.linspace(0, 8, 161), np.geomspace(8.5, 1000, 40))
_QUARTERS = _SIGNALS**2 / 4
_MEANS = math.sqrt(math.pi / 2) * (
    (1 + 2 * _QUARTERS) * i0e(_QUARTERS) + 2 * _QUARTERS * i1e(_QUARTERS)
)
_VARIANCES = 2 + _SIGNALS**2 - _MEANS**2
# Pure noise has a mean 1.91 times its deviation. Blocks within this range count as background.
_BACKGROUND = 1.5, 2.4
_LEAST_BACKGROUND_SHARE = 0.03
# In the flatter bright blocks, the variance is at most this multiple of σ².
_MOST_VARIANCE = 1.3
# Pure noise has a skewness of 0.63. Clipped Gaussian noise has less, and sparse photons have more.
_SKEWNESS = 0.42, 0.9


def _skewness(pixels: Array) -> Array:
    gaps = pixels - pixels.mean(axis=1, keepdims=True, dtype=np.float64)
    return np.asarray(np.mean(gaps**3, axis=1) / gaps.std(axis=1) ** 3)


def _sigma(channel: Floats, black: float, insist: bool) -> float | None:
    """From the background's mean. With no background, from the variance, if the user insists."""
    if (places := find_places([channel])) is None:
        return None
    blocks = Blocks.of(pixels := places.pixels(channel), places.worth)
    means, variances = blocks.means - black, blocks.weighted((RADIUS > 0) / 63)
    ratios = means / np.sqrt(variances + 1e-30)
    finest = blocks.weighted((RADIUS > 5.5) / np.count_nonzero(RADIUS > 5.5))
    # An edge can have the same ratio, but its variance lies at the coarse frequencies.
    chosen = (ratios > _BACKGROUND[0]) & (ratios < _BACKGROUND[1]) & (4 * finest > variances)
    empty = means[chosen]
    if len(empty) > _LEAST_BACKGROUND_SHARE * len(means):
        sigma = float(np.median(empty[empty < 1.3 * np.quantile(empty, 0.3)]) / _MEANS[0])
        # Dim photon noise can have that ratio too, but it keeps growing with brightness.
        bright = finest[means > 3 * sigma]
        level = len(bright) and np.quantile(bright, 0.25) < _MOST_VARIANCE * sigma**2
        if insist or (level and _SKEWNESS[0] < np.median(_skewness(pixels[chosen])) < _SKEWNESS[1]):
            return sigma
    if not insist:
        return None
    sigma = math.sqrt(np.median(finest))
    for _ in range(4):
        sigma = math.sqrt(np.median(finest / np.interp(means, sigma * _MEANS, _VARIANCES)))
    return sigma


def _signal(means: Array, black: float, sigma: float) -> Array:
    biases = sigma * np.interp(means, black + sigma * _MEANS, _MEANS - _SIGNALS, right=0)
    return np.asarray(np.maximum(means - biases, black))


@dataclass(frozen=True)
class Magnitude(Link):
    moves_the_mean = True

    # For each channel, the intensity of no signal, and σ.
    blacks: tuple[float, ...]
    sigmas: tuple[float, ...]

    @classmethod
    def fit(cls, survey: Survey, earlier: Sequence[Link]) -> Self | None:
        if survey.law != "magnitude":
            return None
        insist = survey.options.noise == "magnitude"
        # A background reaches down to black. A picture without one must have it at zero.
        ends = zip(survey.ranges, survey.zeros, strict=True)
        blacks = tuple(min(low, zero) if insist else low for (low, _), zero in ends)
        sigmas = tuple(
            _sigma(x, y, insist) or 0.0 for x, y in zip(survey.channels, blacks, strict=True)
        )
        return cls(blacks, sigmas) if any(sigmas) else None

    @property
    def description(self) -> str:
        return "The noise is that of a magnitude image, so the floor that it adds was removed."

    def inverse(self, noisy: Channels, denoised: Channels) -> Conversion:
        return lambda channels: list(map(_signal, channels, self.blacks, self.sigmas))
