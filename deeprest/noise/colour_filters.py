"""Turning the counts under a colour filter array into a grey picture of the same size, and back.

A mosaic is the scene's brightness plus each pixel's colour difference. Those differences are
smooth, so they can be found at low resolution and taken away. What remains has every detail that
the sensor recorded, and noise that is still independent from pixel to pixel.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import gaussian_filter, zoom

from deeprest._runtime.arrays import Array, Floats, floats
from deeprest.noise.curve import Bins, Curve

# Tuned: python -m benchmarks.raw
# The colour differences are smoothed over this many pixels.
_SMOOTHING = 1.2
# Noise is measured along this many axes, in this share of the patches at each intensity.
_EMPTY_AXES, _QUIET_SHARE = 8, 0.15
_SIDE, _BINS, _MOST_PATCHES = 6, 12, 200_000
_LEAST_ERROR, _ROUNDING = 0.05, 1e-14


@dataclass(frozen=True, eq=False)
class ColourFilters:
    # The colour of each pixel in the square that repeats.
    pattern: Array

    @property
    def cell(self) -> int:
        """The side of the least square that has every colour: 2 for Bayer's, and 3 for X-Trans."""
        return 2 if len(self.pattern) == 2 else 3

    def _colours(self, shape: tuple[int, ...]) -> Array:
        repeats = [-(-extent // len(self.pattern)) for extent in shape]
        return np.tile(self.pattern.astype(np.uint8), repeats)[: shape[0], : shape[1]]

    @property
    def shares(self) -> Array:
        return np.bincount(self.pattern.ravel()) / self.pattern.size

    def binned(self, counts: Floats) -> Floats:
        """A small colour picture: the mean of each colour in each whole cell."""
        rows, columns = (extent // self.cell for extent in counts.shape)
        counts = counts[: rows * self.cell, : columns * self.cell]

        def summed(values: Array) -> Array:
            return np.asarray(values.reshape(rows, self.cell, columns, self.cell).sum(axis=(1, 3)))

        masks = (self._colours(counts.shape) == colour for colour in range(3))
        return floats(np.dstack([summed(np.where(x, counts, 0)) / summed(x) for x in masks]))

    def differences(self, binned: Floats, shape: tuple[int, ...]) -> Floats:
        """By how much each pixel's own colour exceeds the brightness, given a binned picture."""
        brightness, colours = binned @ floats(self.shares), self._colours(shape)
        found = np.empty(shape, np.float32)
        for colour in range(3):
            small = gaussian_filter(binned[:, :, colour] - brightness, _SMOOTHING / self.cell)
            large = zoom(small, self.cell, order=1, mode="nearest", grid_mode=True)
            beyond = [(0, want - have) for want, have in zip(shape, large.shape, strict=True)]
            np.copyto(found, np.pad(large, beyond, "edge"), where=colours == colour)
        return found

    def _patches(self, counts: Floats) -> Array:
        """Rows of samples that all lie alike under the filters, without any that are clipped."""
        period = len(self.pattern)
        step = period * math.ceil(math.sqrt(counts.size / _MOST_PATCHES) / period)
        patches = sliding_window_view(counts, (_SIDE, _SIDE))[::step, ::step].reshape(-1, _SIDE**2)
        patches = patches[np.isfinite(patches).all(axis=1)].astype(np.float64)
        return np.asarray(patches[patches.max(axis=1) < np.nanmax(counts)])

    def noise_curve(self, counts: Floats, white: bool = False) -> Curve | None:
        """The variance of the counts at each intensity. None if there is no noise to measure.

        To the usual estimators, the aliasing of a mosaic looks like noise. So this one measures
        along the principal axes that hold least of the picture, in the patches that have least.
        """
        if min(counts.shape) < _SIDE or len(patches := self._patches(counts)) < _BINS * _SIDE**2:
            return None
        axes = np.linalg.eigh(np.cov(patches, rowvar=False)).eigenvectors
        energies = np.square((patches - patches.mean(axis=0)) @ axes)
        variances = energies[:, :_EMPTY_AXES].mean(axis=1)
        # The last three axes hold a patch's flat colour.
        busyness = energies[:, _EMPTY_AXES:-3].mean(axis=1)
        intensities = patches @ np.square(axes[:, :_EMPTY_AXES]).mean(axis=1)
        rows = []
        for own in np.array_split(np.argsort(intensities, kind="stable"), _BINS):
            quiet = own[np.argsort(busyness[own], kind="stable")[: round(_QUIET_SHARE * len(own))]]
            variance = variances[quiet].mean() + _ROUNDING * np.ptp(intensities) ** 2
            # Where even the quiet patches are busy, some of the picture is measured too.
            error = _LEAST_ERROR * max(busyness[quiet].mean() / variance, 1)
            rows.append((intensities[quiet].mean(), variance, error, 1 / _BINS))
        means, levels, errors, shares = np.transpose(rows)
        if not levels.min() > 0:
            return None
        bins = Bins(means, levels, errors, shares, True)
        return bins.flat() if white else bins.line(float(np.nanmax(counts)))
