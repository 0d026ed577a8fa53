"""The Gaussian noise that is left in a plane after the chain, by place and by frequency."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from deeprest._runtime.arrays import Array, Doubles, Floats, floats
from deeprest._runtime.filters import interpolate_rows
from deeprest.noise.blocks import SIDE
from deeprest.noise.gauge.bands import BAND_OF, SHARES, smoothed

# The standard deviation of a plane's white noise: one number, or one for each pixel.
Level = float | Floats

# The mean squared difference of adjacent pixels, for noise in each frequency of a block.
_ROUGHNESS = (2 - 2 * np.cos(np.pi * np.arange(SIDE) / SIDE)) * SIDE / (SIDE - 1)


def per_pixel(grid: Array, shape: tuple[int, ...], side: float = SIDE) -> Floats:
    """Interpolate linearly between the centres of blocks of this side."""
    grid = floats(grid)
    for extent in shape[1::-1]:
        lines = np.array(grid.T, order="C")
        places = np.clip((np.arange(extent) + 0.5) / side - 0.5, 0, len(lines) - 1)
        before, grid = places.astype(np.int64), np.empty((extent, lines.shape[1]), np.float32)
        interpolate_rows(lines, before, floats(places - before), grid)
    return grid


@dataclass(frozen=True, eq=False)
class Field:
    # What is safe to remove from each 8×8 block and each band, in working units.
    energies: Floats
    # The likeliest variance of a pixel's noise in each block. The gauge may remove less.
    variances: Floats
    # For each block, the share of the picture's coarser frequencies that is noise.
    dominance: Floats
    # From 0 to 1, how far JPEG has turned the noise's finer frequencies into rare bursts.
    blockiness: float
    # Whether the plane holds a difference between colours.
    chroma: bool
    # For each block, how much deeper clipped noise's peaks are than its variance says.
    depths: Floats | None = None

    @property
    def peak_depths(self) -> Floats:
        return np.ones_like(self.variances) if self.depths is None else self.depths

    @classmethod
    def joined(cls, fields: Sequence["Field"]) -> "Field":
        """The fields of several frames, one below the other."""
        grids = zip(
            *((x.energies, x.variances, x.dominance, x.peak_depths) for x in fields), strict=True
        )
        energies, variances, dominance, depths = map(np.concatenate, grids)
        blockiness = float(np.mean([each.blockiness for each in fields]))
        return cls(energies, variances, dominance, blockiness, fields[0].chroma, depths)

    def of_blocks(self, top: int, left: int, size: tuple[int, ...]) -> "Field":
        """That of the pixels from this corner, which is a block's."""
        own = tuple(
            slice(x // SIDE, -(-(x + n) // SIDE)) for x, n in zip((top, left), size, strict=True)
        )
        return replace(
            self,
            energies=self.energies[own],
            variances=self.variances[own],
            dominance=self.dominance[own],
            depths=self.peak_depths[own],
        )

    @cached_property
    def safe_variances(self) -> Floats:
        return np.asarray(self.energies @ SHARES)

    @cached_property
    def spectrum(self) -> Doubles:
        """Each band's energy, for noise of variance 1. The noisiest places count most."""
        total = self.energies.sum(axis=(0, 1), dtype=np.float64) + 1e-60
        return np.asarray(total / (total @ SHARES))

    @property
    def correlation(self) -> tuple[float, float]:
        """Between adjacent pixels: vertical, then horizontal."""
        powers = self.spectrum[BAND_OF].reshape(SIDE, SIDE)
        down, across = (
            1 - _ROUGHNESS @ powers.sum(axis=axis) / powers.sum() / 2 for axis in (1, 0)
        )
        return float(down), float(across)

    @property
    def unevenness(self) -> float:
        """The ratio of the noise's deviation in the noisier parts to that in the quieter."""
        low, high = np.quantile(smoothed(self.variances), [0.1, 0.9]).tolist()
        return float(np.sqrt((high + 1e-60) / (low + 1e-60)))
