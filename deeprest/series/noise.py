"""Measuring a series' noise by what its frames do not have in common.

The variance is taken as a product of three factors: for the frame, the place and the frequency. The
first starts from a regression of each frame on the others, as in HySime (Bioucas-Dias and
Nascimento, 2008). A series has the shape (lines, length, height, width).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import gammaincinv

from deeprest._runtime.arrays import Array, Doubles, Floats, floats, stratified_sample
from deeprest.noise.blocks import DCT, RADIUS, SIDE
from deeprest.noise.field import Field, per_pixel
from deeprest.noise.gauge.bands import BAND_OF, BANDS, SHARES, as_blocks, smoothed
from deeprest.series.spectra import axes_above, gram, noise_edge, noise_variance

_FINE = RADIUS > 4.2
# The median of a block's energy at those frequencies, over its mean.
_MEDIAN = gammaincinv(_FINE.sum() / 2, 0.5) / (_FINE.sum() / 2)
_MOST_BLOCKS = 512
# Texture that is one frame's own fills some blocks. They have this multiple of the variance that
# this quantile of all blocks suggests.
_QUIET, _BUSY = 0.3, 1.8
# As multiples of the usual deviation: the least of a frame, and the least and the most of a place.
# More than that may be motion, and less is a mask or a clean border.
_LEAST_FRAME, _PLACES = 1e-3, (0.3, 3.0)
# The noise is coloured if the logarithms of its bands' amplitudes vary by more than this.
_COLOURED = 0.15


def coefficients_of(series: Floats) -> Floats:
    """The DCT of each block, of shape (length, lines, rows, columns, 64)."""
    blocks = np.array([[as_blocks(frame) for frame in own] for own in series.swapaxes(0, 1)])
    return floats(blocks.reshape(-1, SIDE**2) @ DCT).reshape(blocks.shape)


def _unshared(fine: Floats, variance: float) -> tuple[Array, Doubles]:
    """Each frame's and block's energy outside the strong axes, and each frame's share of noise."""
    flat = fine.reshape(len(fine), -1)
    axes = axes_above(gram(flat), variance * noise_edge(*flat.shape))[: len(flat) // 2]
    rest = (flat - floats(axes.T) @ (floats(axes) @ flat)).reshape(fine.shape)
    return np.einsum("ijk,ijk->ij", rest, rest) / fine.shape[2], 1 - np.square(axes).sum(axis=0)


def _frame_deviations(fine: Floats) -> Doubles:
    """`fine` has the shape (length, blocks, coefficients)."""
    flat = fine.reshape(len(fine), -1)
    covariance = gram(flat)
    covariance += np.diag(1e-6 * covariance.diagonal() + 1e-30)
    variances = 1 / np.linalg.inv(covariance).diagonal() / max(flat.shape[1] - len(flat), 1)
    if flat.shape[1] < 2 * len(flat):
        variances = covariance.diagonal() / flat.shape[1]
    low = gammaincinv(fine.shape[2] / 2, _QUIET) / (fine.shape[2] / 2)
    for _ in range(2):
        variances = np.maximum(variances, _LEAST_FRAME**2 * np.median(variances) + 1e-30)
        scaled = fine / floats(np.sqrt(variances))[:, None, None]
        energies, shares = _unshared(scaled, 1.0)
        energies /= np.maximum(shares, 0.2)[:, None]
        places = np.median(energies, axis=0) + 1e-30
        ratios = energies / places
        # The quantile says which blocks are quiet, and their mean is the more exact.
        quiet = ratios <= _BUSY / low * np.quantile(ratios, _QUIET, axis=1, keepdims=True)
        found = variances * np.mean(ratios, axis=1, where=quiet) * places.mean()
        # A frame that has an axis to itself leaves nothing to measure, so it is taken as usual.
        trust = np.clip(4 * shares - 1, 0, 1)
        variances = trust * found + (1 - trust) * np.minimum(np.median(found), variances)
    return np.asarray(
        np.sqrt(np.maximum(variances, _LEAST_FRAME**2 * np.median(variances))) + 1e-15
    )


@dataclass(frozen=True, eq=False)
class SeriesNoise:
    # A deviation for each frame, which is multiplied by a factor for each line's blocks.
    frames: Floats
    places: Floats
    # Each band's energy, for noise of variance 1. None if it is white.
    spectrum: Floats | None = None

    @classmethod
    def white(cls, level: float, shape: tuple[int, ...]) -> Self:
        blocks = shape[0], *(-(-extent // SIDE) for extent in shape[2:])
        return cls(np.full(shape[1], level + 1e-15, np.float32), np.ones(blocks, np.float32))

    @classmethod
    def of(cls, series: Floats) -> Self:
        coefficients = coefficients_of(series)
        length, grid = len(coefficients), coefficients.shape[1:4]
        blocks = coefficients.reshape(length, -1, SIDE**2)
        fine = np.ascontiguousarray(blocks[:, :, _FINE])
        changing = np.median(np.square(fine[1:] - fine[:-1]).mean(axis=2), axis=0)
        noisy = np.flatnonzero(changing > changing.mean() / 20)
        if not len(noisy):
            return cls.white(0, series.shape)
        chosen = noisy[stratified_sample(len(noisy), _MOST_BLOCKS)]
        frames = floats(_frame_deviations(fine[:, chosen]))
        fine /= frames[:, None, None]
        energies, shares = _unshared(fine, len(noisy) / len(changing))
        places = (
            np.median(energies / np.maximum(shares, 0.2)[:, None], axis=0).reshape(grid) / _MEDIAN
        )
        places = np.sqrt([smoothed(floats(own)) for own in places])
        places = floats(np.minimum(places, _PLACES[1]))
        scaled = (
            blocks[:, chosen]
            / (frames[:, None] * places.ravel()[chosen].clip(_PLACES[0]))[:, :, None]
        )
        bands = [scaled[:, :, band == BAND_OF].reshape(length, -1) for band in range(BANDS - 1)]
        spectrum = floats([*map(noise_variance, bands), 0]) + np.float32(1e-3)
        # Block means hold most of the signal, so they are taken to be like the next frequencies.
        spectrum[-2:] = spectrum[:3].mean()
        spectrum /= spectrum[BAND_OF[_FINE]].mean()
        if np.log(spectrum[BAND_OF]).std() / 2 < _COLOURED:
            return cls(frames, places)
        variance = spectrum @ SHARES
        return cls(frames * np.sqrt(variance), places, spectrum / variance)

    @cached_property
    def amplitudes(self) -> Floats:
        """For each coefficient of a block, of shape (8, 8)."""
        energies = np.ones(BANDS, np.float32) if self.spectrum is None else self.spectrum
        return np.sqrt(energies[BAND_OF]).reshape(SIDE, SIDE)

    @property
    def filled(self) -> float:
        """The share of the blocks that have any noise."""
        return float(np.mean(np.minimum(self.places / _PLACES[0], 1) ** 2))

    def per_pixel(self, size: tuple[int, ...]) -> Floats:
        """The places' factors, to divide by, in the shape (lines, 1, height, width)."""
        return floats([[per_pixel(own.clip(_PLACES[0]), size)] for own in self.places])

    def field(self, deviations: Floats) -> Field:
        """That of a frame whose blocks have these deviations."""
        variances = np.square(deviations)
        spectrum = np.ones(BANDS, np.float32) if self.spectrum is None else self.spectrum
        return Field(
            variances[:, :, None] * spectrum, variances, np.full_like(variances, 0.5), 0, False
        )
