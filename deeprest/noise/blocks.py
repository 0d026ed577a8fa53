"""A sample of an image's 8×8 blocks in the DCT, which is what noise is measured on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from deeprest._runtime.arrays import Array, Floats, Integers, dct_matrix, stratified_sample

SIDE = 8
_MAX_BLOCKS = 16384
# Fewer blocks than this, not counting overlap, cannot tell one kind of noise from another.
_LEAST_SEPARATE_BLOCKS = 100
DCT = np.kron(dct_matrix(SIDE), dct_matrix(SIDE)).T.astype(np.float32)

# Each coefficient's vertical, horizontal and radial frequency.
DOWN, ACROSS = np.divmod(np.arange(SIDE * SIDE), SIDE)
RADIUS = np.hypot(DOWN, ACROSS)
# Even in the flattest blocks, smooth shading contaminates the two lowest frequencies.
USABLE = RADIUS > 1.2
_SIDES = [axis == end for axis in (DOWN, ACROSS) for end in (0, SIDE - 1)]


@dataclass(frozen=True, eq=False)
class Places:
    # The blocks' top left corners.
    rows: Integers
    columns: Integers
    # Blocks overlap, so each is worth only this fraction of an independent block.
    worth: float

    @property
    def enough(self) -> bool:
        return len(self.rows) * self.worth >= _LEAST_SEPARATE_BLOCKS

    def where(self, wanted: Array) -> "Places":
        return Places(self.rows[wanted], self.columns[wanted], self.worth)

    def pixels(self, channel: Array) -> Array:
        windows = sliding_window_view(channel, (SIDE, SIDE))
        return np.asarray(windows[self.rows, self.columns].reshape(-1, SIDE * SIDE))


def sample_places(shape: tuple[int, ...], count: int = _MAX_BLOCKS) -> Places:
    rows, columns = (extent - SIDE + 1 for extent in shape[:2])
    chosen = stratified_sample(rows * columns, count)
    return Places(*np.divmod(chosen, columns), min(1, rows * columns / SIDE**2 / len(chosen)))


def find_places(channels: Sequence[Floats]) -> Places | None:
    """Blocks without clipped highlights or constant areas, which hide noise. None if too few.

    Clipped black is allowed. At a few photons per pixel most blocks contain black, and the noise
    curve needs them to measure how noise falls towards black.
    """
    places = sample_places(channels[0].shape)
    varied, bordered, bright = np.zeros((3, len(places.rows)), bool)
    for channel in channels:
        low, high = channel.min(), channel.max()
        if low < high:
            pixels = places.pixels(channel)
            varied |= (pixels != pixels[:, :1]).any(axis=1)
            bright |= np.count_nonzero(pixels == high, axis=1) > 1
            for edges in (pixels[:, side] for side in _SIDES):
                bordered |= (edges == edges[:, :1]).all(axis=1)
    # A block with a constant side borders on padding. If many have one, the image is just dark.
    padding = bordered & (np.count_nonzero(bordered & varied) < np.count_nonzero(varied) / 3)
    usable = places.where(varied & ~bright & ~padding)
    return usable if usable.enough else None


@dataclass(frozen=True, eq=False)
class Blocks:
    means: Floats
    # The squared DCT coefficients, one row per block.
    energies: Floats
    worth: float

    @classmethod
    def of(cls, pixels: Floats, worth: float) -> "Blocks":
        means = pixels.mean(axis=1)
        return cls(means, np.square((pixels - means[:, None]) @ DCT), worth)

    def weighted(self, weights: Array) -> Floats:
        return np.asarray(self.energies @ weights.astype(np.float32), np.float32)
