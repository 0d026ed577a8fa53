"""Turning the counts under a colour filter array into a grey picture of the same size, and back.

A mosaic is the scene's brightness plus each pixel's colour difference. Those differences are
smooth, so they can be found at low resolution and taken away. What remains has every detail that
the sensor recorded, and noise that is still independent from pixel to pixel.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import zoom

from deeprest._runtime.arrays import Array, Floats, floats
from deeprest.noise.curve import Curve
from deeprest.noise.sites import site_bins

# A curve needs this many intensities.
_LEAST_BINS = 3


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

    def masks(self, shape: tuple[int, ...]) -> list[Array]:
        """The pixels of each colour."""
        colours = self._colours(shape)
        return [colours == colour for colour in range(3)]

    @property
    def shares(self) -> Array:
        return np.bincount(self.pattern.ravel()) / self.pattern.size

    def binned(self, counts: Floats) -> Floats:
        """A small colour picture: the mean of each colour in each whole cell."""
        rows, columns = (extent // self.cell for extent in counts.shape)
        counts = counts[: rows * self.cell, : columns * self.cell]

        def summed(values: Array) -> Array:
            return np.asarray(values.reshape(rows, self.cell, columns, self.cell).sum(axis=(1, 3)))

        masks = self.masks(counts.shape)
        return floats(np.dstack([summed(np.where(x, counts, 0)) / summed(x) for x in masks]))

    def differences(self, binned: Floats, shape: tuple[int, ...]) -> Floats:
        """By how much each pixel's own colour exceeds the brightness, given a binned picture."""
        brightness, colours = binned @ floats(self.shares), self._colours(shape)
        found = np.empty(shape, np.float32)
        for colour in range(3):
            small = binned[:, :, colour] - brightness
            large = zoom(small, self.cell, order=3, mode="nearest", grid_mode=True)
            beyond = [(0, want - have) for want, have in zip(shape, large.shape, strict=True)]
            np.copyto(found, np.pad(large, beyond, "edge"), where=colours == colour)
        return found

    def noise_curve(self, counts: Floats, white: bool = False) -> Curve | None:
        """The variance of the counts at each intensity. None if there is no noise to measure."""
        bins = site_bins(counts, len(self.pattern))
        if bins is None or len(bins.shares) < _LEAST_BINS:
            return None
        return bins.flat() if white else bins.line(float(np.nanmax(counts)))
