"""Filters that run on whole frames many times a job. SciPy's take five to ten times as long."""

import numpy as np

from deeprest._runtime.arrays import Array, Floats, Integers
from deeprest._runtime.simd.compiler import kernel, subroutine


@subroutine
def mirrored(index: int, length: int) -> int:
    folded = index % (2 * length)
    return min(folded, 2 * length - 1 - folded)


@subroutine
def add_multiple(total: Floats, values: Floats, factor: np.float32) -> None:
    for at in range(len(total)):
        total[at] += factor * values[at]


@kernel
def _correlate(frame: Floats, taps: Floats, mirror: bool, out: Floats) -> None:
    (height, width), reach = frame.shape, len(taps) // 2
    line = np.empty(width + 2 * reach, np.float32)
    for row in range(height):
        line[:] = 0
        for tap in range(len(taps)):
            if mirror or 0 <= row + tap - reach < height:
                source = frame[mirrored(row + tap - reach, height)]
                add_multiple(line[reach : reach + width], source, taps[tap])
        for step in range(reach * mirror):
            line[step] = line[reach + mirrored(step - reach, width)]
            line[reach + width + step] = line[reach + mirrored(width + step, width)]
        out[row] = 0
        for tap in range(len(taps)):
            add_multiple(out[row], line[tap:], taps[tap])


def blurred(frames: Array, deviation: float, mirror: bool = True) -> Floats:
    """By a Gaussian along the last two axes. Beyond the edges lie zeros, if not the mirror."""
    reach = int(3 * deviation + 0.5)
    taps = np.exp(-0.5 * np.square(np.arange(-reach, reach + 1) / deviation))
    taps, out = (taps / taps.sum()).astype(np.float32), np.empty(frames.shape, np.float32)
    for place in np.ndindex(frames.shape[:-2]):
        _correlate(np.require(frames[place], np.float32, ["C", "W"]), taps, mirror, out[place])
    return out


@kernel
def interpolate_rows(lines: Floats, before: Integers, shares: Floats, out: Floats) -> None:
    """Row n of `out` lies `shares[n]` of the way from line `before[n]` to the next."""
    for row in range(len(out)):
        first, second = lines[before[row]], lines[min(before[row] + 1, len(lines) - 1)]
        target, share = out[row], shares[row]
        for at in range(len(target)):
            target[at] = (second[at] - first[at]) * share + first[at]


@kernel
def _sum_blocks(frame: Floats, side: int, out: Floats) -> None:
    height, width = frame.shape
    line = np.empty(width, np.float32)
    for row in range(len(out)):
        rows = min(side, height - row * side)
        line[:] = 0
        for step in range(rows):
            add_multiple(line, frame[row * side + step], np.float32(1 / rows))
        for column in range(out.shape[1]):
            total, columns = np.float32(0), min(side, width - column * side)
            for step in range(columns):
                total += line[np.uint64(column * side + step)]
            out[row, column] = total / columns


def block_mean(frame: Array, side: int) -> Floats:
    """The mean of each block. Those at the far edges may be smaller."""
    out = np.empty([-(-extent // side) for extent in frame.shape], np.float32)
    _sum_blocks(np.require(frame, np.float32, ["C", "W"]), side, out)
    return out
