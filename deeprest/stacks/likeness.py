"""How alike two frames are, in what they show and in their noise, from a glimpse of each."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter

from deeprest._runtime.arrays import Array, Doubles, block_means

LEAST_SIDE = 8
# In a thumbnail's pixels: its side, and the scale above which shading is left out of it.
_THUMBNAIL, _SHADING = 64, 3.0
# A frame may have moved by this share of its size.
_FARTHEST = 1 / 6
_NOISE_ROWS = 128


def _noise_level(plane: Doubles) -> float:
    """From the finest diagonal detail, with the strongest tenth held down because it is edges."""
    rows = np.arange(0, len(plane) - 1, max(1, len(plane) // _NOISE_ROWS))
    detail = np.abs(np.diff(plane[rows + 1] - plane[rows], axis=1)).ravel()
    if not detail.any():
        return 0.0
    # Padding and clipping give zeros, but so does faint noise in whole numbers.
    most = np.quantile(detail[detail > 0], 0.9)
    return float(most * np.sqrt(np.mean(np.minimum(detail / most, 1) ** 2)) / 2)


@dataclass(frozen=True, eq=False)
class Glimpse:
    # The shape of a thumbnail, and the spectrum of its detail, whose mean square is 1.
    shape: tuple[int, ...]
    spectrum: Array
    # The share of that detail that is picture: noise is not alike in neighbouring pixels.
    structure: float
    noise: float

    @classmethod
    def of(cls, samples: Array) -> "Glimpse":
        """`samples` has the shape (height, width, channels)."""
        plane = samples.mean(axis=2, dtype=np.float64)
        side = min(round(math.sqrt(plane.size) / _THUMBNAIL), min(plane.shape) // LEAST_SIDE)
        thumbnail = block_means(plane - plane[0, 0], max(side, 1))
        detail = thumbnail - gaussian_filter(thumbnail, _SHADING)
        # Without this, one strong edge in each of two pictures would make them alike.
        detail = np.tanh(detail / (2 * np.abs(detail).mean() or 1))
        detail -= detail.mean()
        detail /= detail.std() or 1
        structure = (
            np.mean(detail[1:] * detail[:-1]) + np.mean(detail[:, 1:] * detail[:, :-1])
        ) / 2
        spectrum = fft.rfft2(detail, _with_room(detail.shape))
        return cls(detail.shape, spectrum, max(float(structure), 0), _noise_level(plane))


def _with_room(shape: tuple[int, ...]) -> list[int]:
    return [fft.next_fast_len(math.ceil(n * (1 + _FARTHEST)), real=True) for n in shape]


class Likeness(NamedTuple):
    # The thumbnails' correlation at the best shift, and what it would be for one scene.
    correlation: float
    structure: float
    # The standard error of both in pure noise, and the correlation's deviation over all shifts.
    error: float
    spread: float
    # The logarithm of the greater noise level over the lesser.
    noise_gap: float

    @classmethod
    def of(cls, first: Glimpse, second: Glimpse) -> "Likeness":
        pixels = math.prod(first.shape)
        products = fft.irfft2(first.spectrum * second.spectrum.conj(), _with_room(first.shape))
        down, across = (np.arange(-(n := int(x * _FARTHEST)), n + 1) for x in first.shape)
        least, most = sorted((first.noise, second.noise))
        return cls(
            float(products[down][:, across].max()) / pixels,
            (first.structure + second.structure) / 2,
            1 / math.sqrt(pixels),
            float(products.std()) / pixels,
            math.log(most / max(least, most * 1e-3)) if most else 0.0,
        )
