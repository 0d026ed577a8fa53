"""Halving and doubling frames with one short, symmetric and almost orthogonal filter.

Halving leaves white noise white, with half its deviation, and doubling is its transpose. The filter
has twelve taps, so a sharp star rings no further than six pixels. It has five zeros at the highest
frequency, so a smooth slope comes back with no ripple.
"""

import numpy as np

from deeprest._runtime.arrays import Floats
from deeprest._runtime.filters import add_multiple, mirrored
from deeprest._runtime.simd.compiler import kernel

_HALF = (0.48758, 0.07827, -0.0765, -0.00011, 0.01236, -0.0016)
_TAPS = np.array([*_HALF[::-1], *_HALF], np.float32)
# A pixel depends on this many of the half-size frame on each side.
_REACH = 3


@kernel
def _halve(frame: Floats, taps: Floats, out: Floats) -> None:
    (height, width), (rows, columns) = frame.shape, out.shape
    line, phases = np.empty(width, np.float32), np.empty((2, columns + 2 * _REACH), np.float32)
    places = np.empty(phases.shape, np.int64)
    for at in range(phases.size):
        places[at % 2, at // 2] = min(mirrored(at - 2 * _REACH + 1, 2 * columns), width - 1)
    for row in range(rows):
        line[:] = 0
        for tap in range(len(taps)):
            source = min(mirrored(2 * row + tap - 2 * _REACH + 1, 2 * rows), height - 1)
            add_multiple(line, frame[source], taps[tap])
        for at in range(phases.shape[1]):
            phases[0, at], phases[1, at] = line[places[0, at]], line[places[1, at]]
        out[row] = 0
        for tap in range(len(taps)):
            add_multiple(out[row], phases[tap % 2, tap // 2 :], taps[tap])


@kernel
def _double(frame: Floats, taps: Floats, out: Floats) -> None:
    (rows, columns), (height, width) = frame.shape, out.shape
    line, phases = np.empty(columns + 2 * _REACH, np.float32), np.empty((2, columns), np.float32)
    for row in range(height):
        line[:] = 0
        for step in range(2 * _REACH):
            source = frame[mirrored((row + 1) // 2 - _REACH + step, rows)]
            add_multiple(line[_REACH:-_REACH], source, 4 * taps[2 * step + row % 2])
        for step in range(_REACH):
            line[step] = line[_REACH + mirrored(step - _REACH, columns)]
            line[_REACH + columns + step] = line[_REACH + mirrored(columns + step, columns)]
        phases[:] = 0
        for tap in range(len(taps)):
            add_multiple(phases[tap % 2], line[(tap + 1) // 2 :], taps[tap])
        target = out[row]
        for at in range(width // 2):
            target[2 * at], target[2 * at + 1] = phases[0, at], phases[1, at]
        target[width - 1] = phases[(width - 1) % 2, columns - 1]


def halved(frames: Floats) -> Floats:
    """Along the last two axes. An odd last line is repeated."""
    out = np.empty((*frames.shape[:-2], *(-(-n // 2) for n in frames.shape[-2:])), np.float32)
    for place in np.ndindex(frames.shape[:-2]):
        _halve(np.require(frames[place], np.float32, ["C", "W"]), _TAPS, out[place])
    return out


def doubled(frames: Floats, shape: tuple[int, ...]) -> Floats:
    """To the shape that they were halved from."""
    out = np.empty(shape, np.float32)
    for place in np.ndindex(shape[:-2]):
        _double(np.require(frames[place], np.float32, ["C", "W"]), _TAPS, out[place])
    return out


def finest_octave(frames: Floats) -> Floats:
    """What halving loses."""
    smooth = doubled(halved(frames), frames.shape)
    return np.subtract(frames, smooth, out=smooth)
