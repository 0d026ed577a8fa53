"""What the network is told of each block. Nothing here depends on the samples' scale or offset."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from deeprest._runtime.arrays import Floats
from deeprest._runtime.simd.compiler import kernel
from deeprest.noise.blocks import RADIUS, SIDE
from deeprest.noise.gauge.bands import BANDS, SHARES, as_blocks, band_energies, transformed

PLANES = 3
# Amplitudes are told apart down to this fraction of the picture's typical detail.
FLOOR = 0.03
_AMPLITUDES, _STATISTICS = 5, 8
FEATURES = PLANES * (BANDS + _AMPLITUDES + 2) + 5

_ZONES = np.array([(RADIUS > 0) & (RADIUS < 3.7), RADIUS >= 3.7], np.float32).T
_ZONES /= _ZONES.sum(axis=0)


@kernel
def _block_statistics(plane: Floats, means: Floats, out: Floats) -> None:
    """Describe how each block's pixels are distributed, which energies do not show.

    In order: the standard deviation of the quietest quarter; the farthest pixel from the mean; the
    most that a pixel lies above all its neighbours, and below them; the third moment; the shares of
    pixels at the block's least and greatest value; and that least value.
    """
    height, width = plane.shape
    half = SIDE // 2
    for row in range(means.shape[0]):
        for column in range(means.shape[1]):
            top, left = min(row * SIDE, height - SIDE), min(column * SIDE, width - SIDE)
            mean = means[row, column]
            low = high = plane[top, left]
            quietest, cubes = np.float32(np.inf), np.float32(0)
            for quarter in range(4):
                total = squares = np.float32(0)
                for y in range(half):
                    for x in range(half):
                        value = plane[top + quarter // 2 * half + y, left + quarter % 2 * half + x]
                        low, high, gap = min(low, value), max(high, value), value - mean
                        total, squares, cubes = total + gap, squares + gap * gap, cubes + gap**3
                quietest = min(quietest, squares / half**2 - (total / half**2) ** 2)
            peak = pit = np.float32(0)
            lows = highs = 0
            for y in range(top, top + SIDE):
                for x in range(left, left + SIDE):
                    value = plane[y, x]
                    if value != low and value != high:
                        continue
                    lows, highs = lows + (value == low), highs + (value == high)
                    above, below = np.float32(np.inf), np.float32(np.inf)
                    for near_y in range(max(y - 1, 0), min(y + 2, height)):
                        for near_x in range(max(x - 1, 0), min(x + 2, width)):
                            if near_y != y or near_x != x:
                                step = value - plane[near_y, near_x]
                                above, below = min(above, step), min(below, -step)
                    peak, pit = max(peak, above), max(pit, below)
            own = out[row, column]
            own[0], own[1] = math.sqrt(max(float(quietest), 0.0)), max(high - mean, mean - low)
            own[2], own[3], own[4] = peak, pit, cubes / SIDE**2
            own[5], own[6], own[7] = lows / SIDE**2, highs / SIDE**2, low


@dataclass(frozen=True, eq=False)
class Features:
    # Of shape (rows, columns, FEATURES).
    values: Floats
    # The picture's typical detail, which every amplitude was divided by. 0 if it is constant.
    scale: float
    # Each plane's band energies, in units of the scale.
    energies: list[Floats]


def _typical(amplitudes: Floats) -> float:
    """The geometric mean, with blocks that are all but constant left out."""
    if not (least := 0.01 * float(amplitudes.mean())):
        return 0.0
    weights = amplitudes / (amplitudes + least)
    return float(np.exp(np.average(np.log(amplitudes + least / 100), weights=weights)))


def log_amplitude(energies: Floats) -> Floats:
    return np.asarray(np.log(energies + np.float32(FLOOR**2)) / 2)


def describe(planes: Sequence[Floats]) -> Features:
    """One plane or three, of at least one block. Grey is described as colour with no chroma."""
    means, coefficients = zip(*(transformed(as_blocks(x)) for x in planes), strict=True)
    deviations = np.sqrt(sum(np.einsum("ijk,ijk->ij", x, x) for x in coefficients)) / SIDE
    unit = np.float32(1 / scale if (scale := _typical(deviations)) else 1)
    means, coefficients = (tuple(x * unit for x in each) for each in (means, coefficients))
    energies = list(map(band_energies, means, coefficients))

    statistics = np.empty((len(planes), *deviations.shape, _STATISTICS), np.float32)
    amplitudes = np.zeros((*deviations.shape, PLANES, BANDS + _AMPLITUDES), np.float32)
    for index, plane in enumerate(planes):
        _block_statistics(plane * unit, means[index], statistics[index])
        # The mean magnitude is low for its energy where an edge fills only a few coefficients.
        magnitude = np.abs(coefficients[index]) @ _ZONES[:, 1:]
        others = np.square(np.dstack([statistics[index, :, :, :4], magnitude]))
        amplitudes[:, :, index] = np.dstack([energies[index], others])

    # Detail is alike in all planes, and noise is not.
    likeness = np.zeros((*deviations.shape, PLANES, 2), np.float32)
    if len(planes) == PLANES:
        powers = [np.square(x) @ _ZONES + np.float32(FLOOR**2) for x in coefficients]
        for one in range(PLANES):
            shared = (coefficients[one] * coefficients[one - 1]) @ _ZONES
            likeness[:, :, one] = 2 * np.abs(shared) / np.sqrt(powers[one] * powers[one - 1])

    cubes, lows, highs, least = np.moveaxis(statistics[0, :, :, 4:], 2, 0)
    brightness = means[0] - least.min()
    skewness = cubes / (energies[0][:, :, :-2] @ SHARES[:-2] + FLOOR**2) ** 1.5
    parts = [
        log_amplitude(amplitudes).reshape(*deviations.shape, -1) / 2,
        likeness.reshape(*deviations.shape, -1),
        log_amplitude(np.square(brightness)) / 2,
        2 * brightness / (brightness.max() + FLOOR),
        np.arcsinh(skewness),
        2 * np.sqrt(lows),
        2 * np.sqrt(highs),
    ]
    return Features(np.dstack(parts).astype(np.float32), scale, energies)
