"""Filters over frames of shape (frames, height, width), for the guard's tests."""

import math

import numpy as np
from scipy.ndimage import maximum_filter
from scipy.special import ndtri

from deeprest._runtime.arrays import Array, Floats, floats, stratified_sample

_QUANTILES = np.array([0.5, 0.98])


def white_gain(radius: float) -> float:
    """The share of white noise's deviation that `blurred` passes."""
    return min(1.0, 1 / (2 * math.sqrt(math.pi) * radius)) if radius else 1.0


def measured_gain(responses: Floats, deviations: Floats, white: float) -> float:
    """Coloured or uneven noise passes a filter more strongly than white, so that is measured."""
    places = np.unravel_index(stratified_sample(responses.size, 1 << 14), responses.shape)
    own = np.broadcast_to(deviations, responses.shape)[places]
    # A clean border says nothing of the noise.
    scores = (np.abs(responses[places]) / own)[own >= own.mean() / 2]
    return max(float(np.max(np.quantile(scores, _QUANTILES) / ndtri(0.5 + _QUANTILES / 2))), white)


def grown(mask: Array, pixels: int) -> Array:
    return np.asarray(maximum_filter(mask, 2 * pixels + 1, axes=(1, 2)))


def halved(frames: Floats) -> Floats:
    """The mean of each 2×2 pixels. An odd edge is completed with zeros."""
    even = np.pad(frames, [(0, 0), *((0, n % 2) for n in frames.shape[1:])])
    rows = even[:, ::2] + even[:, 1::2]
    return floats((rows[:, :, ::2] + rows[:, :, 1::2]) / 4)
