"""Turning the groups' weighted estimates into the next pilot and the next iterate."""

from functools import cache

import numpy as np

from deeprest._runtime.arrays import Floats
from deeprest._runtime.simd.compiler import kernel
from deeprest._runtime.simd.vectors import (
    LANES,
    advance,
    buffer,
    load,
    multiply_add,
    pointer,
    splat,
    store,
)

# Tuned: python -m benchmarks.tune white
# A pixel's weight falls by this fraction from a patch's centre to its edge.
TAPER = 0.7


@cache
def _window(side: int) -> Floats:
    offsets = (np.arange(side) - (side - 1) / 2) / (side / 2)
    return np.asarray(1 - TAPER * offsets**2, np.float32)


@cache
def pixel_weights(depth: int, side: int) -> Floats:
    """Those of a patch, with a vector for each row."""
    shares = buffer(depth, side, LANES)
    shares[:, :, :side] = np.outer(_window(side), _window(side))
    return shares


@kernel
def _convolve_back(values: Floats, first: int, taps: Floats, step: int) -> None:
    """In place from `first` on, with taps this far apart. Going backwards needs no copy."""
    for at in range((len(values) - first - 1) // LANES * LANES + first, first - 1, -LANES):
        here, total = advance(pointer(values), at), splat(0.0)
        for tap in range(len(taps)):
            total = multiply_add(splat(taps[tap]), load(here, -tap * step), total)
        store(here, 0, total)


class Corners:
    """Two sums for each patch of some frames, held at its corner."""

    def __init__(self, shape: tuple[int, ...], depth: int, side: int) -> None:
        frames, height, width = shape
        # No corner lies in the last frames, rows or columns, so nothing is spread past them.
        self._axes = [(_window(side), 1), (_window(side), width)]
        self._axes += [(np.ones(depth, np.float32), height * width)] * (depth > 1)
        self._first = max(len(taps) * step for taps, step in self._axes)
        self._memory = buffer(self._first + 2 * frames * height * width)
        self.sums = self._memory[self._first :].reshape(2, *shape)

    def spread(self) -> Floats:
        """Give each sum to the pixels that its patch covers."""
        for taps, step in self._axes:
            _convolve_back(self._memory, self._first, taps, step)
        return self.sums


@kernel
def finish_rows(band: Floats, top: int, count: int, pilot: Floats, iterate: Floats) -> None:
    """Use up the band's first rows, and move the others up. A pixel with no estimate stays.

    The band has the sums of weighted estimates, of weights, and of weight × fraction to keep.
    """
    _, frames, rows, width = band.shape
    for frame in range(frames):
        for row in range(count):
            estimates, weights, kept = band[0, frame, row], band[1, frame, row], band[2, frame, row]
            own, noisier = pilot[frame, top + row], iterate[frame, top + row]
            for at in range(width):
                estimate, share = estimates[at] / weights[at], kept[at] / weights[at]
                has_estimate = weights[at] > 0
                own[at] = estimate if has_estimate else own[at]
                lowered = estimate + share * (noisier[at] - estimate)
                noisier[at] = lowered if has_estimate else noisier[at]
        for part in range(3):
            for row in range(rows - count):
                target, source = band[part, frame, row], band[part, frame, row + count]
                for at in range(width):
                    target[at] = source[at]
            band[part, frame, rows - count :] = 0
