"""Raising the level where noise is clipped at white, as a film's grain is in a bright sky.

Clipping takes away most of the noise's variance, which the gauge measures, but leaves its dark
peaks nearly as deep. At the measured level those would be kept as detail.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from deeprest._runtime.arrays import Array, Doubles, Floats, floats
from deeprest._runtime.filters import block_mean
from deeprest.noise.blocks import SIDE
from deeprest.noise.field import Field
from deeprest.noise.gauge.bands import smoothed

# The depth of the noise's peaks, in deviations, which the level has to cover.
_PEAK = 4.0
# Grain is unrelated this many pixels away, but a blown highlight is still white there.
_LAG = 5
# A block with a smaller share of white samples is not clipped.
_RARE = 0.02


def _gains() -> tuple[Doubles, Doubles]:
    """Some shares of clipped samples, and how much deeper the peaks are than a Gaussian's."""
    whites = np.linspace(-3, 2, 51)
    shares, density = ndtr(whites), np.exp(-(whites**2) / 2) / np.sqrt(2 * np.pi)
    mean = density - whites * (1 - shares)
    variance = (1 + whites**2) * (1 - shares) - whites * density - mean**2
    return shares, np.maximum((_PEAK - whites - mean) / np.sqrt(variance) / _PEAK, 1)


def _nearby(marks: Array) -> Floats:
    return smoothed(smoothed(block_mean(floats(marks), SIDE)))


def _ragged_share(white: Array) -> Floats:
    """Around each block, the share of white samples, if they are scattered as noise is."""
    share = _nearby(white)
    changes = np.minimum(*(_nearby(white != np.roll(white, _LAG, axis)) for axis in (0, 1)))
    return floats(share * np.interp(changes / (2 * share * (1 - share) + 1e-9), (0.5, 0.8), (0, 1)))


def covering_clipped_peaks(fields: Sequence[Field], picture: Array) -> list[Field]:
    """No place is given more noise than the picture has where it is not clipped."""
    whites = [channel == channel.max() for channel in np.moveaxis(picture, 2, 0)]
    if max(map(np.count_nonzero, whites)) < SIDE**2:
        return list(fields)
    share = np.mean([_ragged_share(white) for white in whites], axis=0)
    gains, unclipped = np.square(np.interp(share, *_gains())), share < _RARE
    if not unclipped.any():
        unclipped = share <= np.quantile(share, 0.1)

    def raised(field: Field) -> Field:
        own = field.safe_variances + 1e-30
        most = np.quantile((gains * own)[unclipped], 0.75)
        factors = floats(np.clip(most / own, 1, np.where(share < _RARE, 1, gains)))
        # Among detail, a higher level would cost more than the peaks do.
        plainness = np.minimum(2 * field.dominance, 1)
        return replace(field, depths=1 + (np.sqrt(factors) - 1) * plainness)

    return list(map(raised, fields))
