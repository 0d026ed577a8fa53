"""Turning a plane with a measured field of noise into a problem with nearly white noise, and back.

The plane is filtered by a power of the noise's spectrum. Full whitening would have the denoiser
spend its effort on fine frequencies that hold neither noise nor picture.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter

from deeprest._runtime.arrays import Doubles, Floats, floats, strips
from deeprest.noise.blocks import SIDE
from deeprest.noise.field import Field, per_pixel
from deeprest.noise.gauge.bands import BAND_OF, SHARES

# Tuned: python -m benchmarks.tune real
# The power of the spectrum that is divided out, and the most that any frequency is raised by.
_WHITENING, _MOST_GAIN = 0.4, 6.0
# The level is the mean of the bands' energies, each weighted by this power of its own.
_EMPHASIS = 1.3
# The level is multiplied by a factor that follows the noise's dominance. Where there is nothing but
# noise, too high a level costs nothing and too low a one leaves worms. Among detail, the gauge
# reads too much of a coloured noise in the brightness, unless it is very faint beside the picture.
_DOMINANCES = (0.0, 0.02, 0.08, 0.3, 0.55, 1.0)
_WHITE = (1.0, 1.0, 1.0, 1.03, 1.08, 1.2)
_COLOURED = (1.5, 1.25, 0.87, 0.8, 1.25, 1.5)
_COLOURED_CHROMA = (1.5, 1.5, 1.4, 1.35, 1.4, 1.6)
# What the filter leaves of the colour makes the noise this much stronger at half the size.
_COARSE_GAIN = 1.25
# A spectrum whose logarithm varies less than the first is not filtered. From the second, it counts
# as far from white.
_FLAT, _FAR_FROM_WHITE = 0.15, 0.4


def _interpolation(extent: int) -> Floats:
    """The matrix that interpolates a block's frequencies to those of an axis of this length."""
    frequencies = np.arange(extent) * SIDE / extent
    return np.array([np.interp(frequencies, range(SIDE), row) for row in np.eye(SIDE)], np.float32)


@dataclass(frozen=True, eq=False)
class Whitening:
    field: Field

    @cached_property
    def _log_spectrum(self) -> Doubles:
        """The noise's log amplitude at each frequency of a block."""
        logs = np.log(self.field.spectrum + 1e-4)[BAND_OF].reshape(SIDE, SIDE) / 2
        return np.asarray(gaussian_filter(logs, 0.7, mode="nearest"))

    @property
    def colour(self) -> float:
        """How far the noise is from white: the standard deviation of its log amplitudes."""
        return float(self._log_spectrum.std())

    @property
    def is_coloured(self) -> bool:
        return self.colour > _FLAT

    def _by_colour(self, white: float, far_from_white: float) -> float:
        return float(np.interp(self.colour, (0, _FAR_FROM_WHITE), (white, far_from_white)))

    @property
    def coarse_gain(self) -> float:
        """How many times higher the level is at half the size than that of white noise would be."""
        return self._by_colour(1, _COARSE_GAIN)

    @cached_property
    def _log_gains(self) -> Doubles:
        # A band of rare bursts has little energy, but raising it would make them look like detail.
        power = _WHITENING * (1 - self.field.blockiness) * self.is_coloured
        gains = power * (self._log_spectrum.max() - self._log_spectrum)
        return np.asarray(np.minimum(gains, math.log(_MOST_GAIN)))

    @cached_property
    def levels(self) -> Floats:
        """For each block, the level of white noise to denoise the filtered plane for."""
        squares = np.exp(2 * self._log_gains).ravel()
        gains = np.bincount(BAND_OF, squares) / np.bincount(BAND_OF)
        gains = np.append(gains, gains[-1])  # both coarse bands lie in a block's mean
        weights = SHARES * (gains * self.field.spectrum) ** _EMPHASIS
        coloured = _COLOURED_CHROMA if self.field.chroma else _COLOURED
        table = list(map(self._by_colour, _WHITE, coloured))
        factors = (
            floats(np.interp(self.field.dominance, _DOMINANCES, table)) * self.field.peak_depths
        )
        return floats(
            factors * np.sqrt(self.field.energies @ floats(gains * weights / weights.sum()))
        )

    @property
    def level(self) -> float:
        return math.sqrt(np.mean(np.square(self.levels)))

    def level_map(self, shape: tuple[int, ...]) -> Floats:
        return per_pixel(self.levels, shape)

    def _filtered(self, plane: Floats, sign: int) -> Floats:
        if not self._log_gains.any():
            return plane
        # A length with a large prime factor takes several times as long.
        padded = np.pad(
            plane, [(0, fft.next_fast_len(n, True) - n) for n in plane.shape], "symmetric"
        )
        down, across = map(_interpolation, padded.shape)
        response = floats(sign * self._log_gains) @ across
        spectrum = fft.dctn(padded, overwrite_x=True)
        for rows in strips(padded.shape):
            spectrum[rows] *= np.exp(down.T[rows] @ response)
        filtered = fft.idctn(spectrum, overwrite_x=True)
        return np.ascontiguousarray(filtered[: plane.shape[0], : plane.shape[1]])

    def apply(self, plane: Floats) -> Floats:
        return self._filtered(plane, 1)

    def undo(self, plane: Floats) -> Floats:
        return self._filtered(plane, -1)
