"""Denoising a phase image on the circle, where its greatest value lies beside its least.

The circle is cut open at two opposite places, and both pictures are denoised. Each sample is then
taken from the picture whose cut is further away.
"""

import math
from dataclasses import replace

import numpy as np

from deeprest._runtime.arrays import Array
from deeprest._runtime.execution import Execution
from deeprest.engine.denoising import Denoising, for_denoising
from deeprest.engine.loop import Canvas, Engine
from deeprest.engine.result import Report
from deeprest.image.disk import chunks
from deeprest.notices import Notice
from deeprest.options import DenoiseOptions
from deeprest.tasks.denoise import report_on
from deeprest.tasks.float_copies import in_floats, samples_of, write_back
from deeprest.transform.model import Model

# A whole turn as scanners store it: in radians, degrees, milliradians, or 12 or 13 bits.
_TURNS = (2 * math.pi, 360, 4096, 2000 * math.pi, 8192)
# In turns. Where there is no signal a phase is random, and a sample that would move further stays.
_MOST_CHANGE = 40 / 360
_ON_THE_CIRCLE = Notice(
    "phase",
    "The file says that it holds phase, so it was denoised on the circle. Samples that would have "
    "moved by over 40°, as where there is no signal, were left as they are.",
)


def _ends(samples: Array) -> tuple[float, float]:
    pieces = (np.asarray(samples[index]) for index in chunks(samples))
    ends = [(x.min(), x.max()) for piece in pieces if (x := piece[np.isfinite(piece)]).size]
    return (float(np.min(ends)), float(np.max(ends))) if ends else (0.0, 0.0)


def _turn(span: float, slope: float) -> float:
    """In stored units: the least of the usual turns, stored or rescaled, that holds the samples."""
    turns = [each / scale for each in _TURNS for scale in (1, abs(slope) or 1)]
    return min((x for x in turns if x >= 0.999 * span), default=2.0 ** math.frexp(span)[1])


def denoise_phase(
    canvas: Canvas,
    slope: float,
    options: DenoiseOptions,
    model: Model | None,
    engine: Engine,
    execution: Execution,
) -> Report:
    """The canvas has one series. `slope` turns its samples into physical values."""
    (source,), (target,), (noise_map,) = canvas.sources, canvas.targets, canvas.noise_maps
    phase, *opened = (in_floats(source) for _ in range(3))
    angles, first, second = map(samples_of, (phase, *opened))
    low, high = _ends(angles)
    turn = _turn(high - low, slope)
    middle = (low + high) / 2
    for index in chunks(angles):
        second[index] = (np.asarray(angles[index]) - middle) % turn
    # A sample that noise has carried across a cut would pass for a dead pixel.
    method = Denoising(for_denoising(options, outliers="keep", amount=1), model)
    outline = engine.sweep(method, Canvas(opened, opened, [noise_map, None]), execution)
    for index in chunks(angles):
        given = np.asarray(angles[index]) - middle
        from_first = np.asarray(first[index]) - middle - given
        from_second = np.asarray(second[index]) - given % turn
        weights = 1 / (1 + np.tan(np.pi * given.astype(np.float64) / turn) ** 4)
        change = weights * from_first + (1 - weights) * from_second
        change[np.abs(change) > _MOST_CHANGE * turn] = 0
        change *= options.amount
        angles[index] = np.clip((given + change + turn / 2) % turn - turn / 2 + middle, low, high)
    write_back(phase, target, None)
    return replace(report_on(outline, 0, phase, method.options), notices=(_ON_THE_CIRCLE,))
