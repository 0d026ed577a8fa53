"""Half-quadratic splitting with a denoiser as the prior (Zhang and others, 2021).

It seeks the x that minimises Σ (y - A x)² / (2 variances) + prior(x), by alternating

    x = the minimiser of Σ (y - A x)² / variances + weight Σ (x - z)² / level²
    z = x, denoised for white noise of that level

while the level falls geometrically. Momentum on z roughly halves the iterations that this needs.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.ndimage import uniform_filter

from deeprest._runtime.arrays import Floats
from deeprest._runtime.execution import Execution
from deeprest.operators.operator import Observation, Operator

# Further outside the frame than this, in slices and in pixels, x is only smoothed.
_BORDER = (2, 12, 12)


class Prior(Protocol):
    def __call__(self, noisy: Floats, levels: Floats, number: int, execution: Execution) -> Floats:
        """`levels` has no channel axis. `number` counts the iterations from 0."""


@dataclass(frozen=True)
class Schedule:
    iterations: int
    first_level: float
    last_level: float
    weight: float
    momentum: float
    # The least value of each sample, in the observation's shape, or None if there is none.
    floor: Floats | None = None


def _inside(margins: tuple[int, ...], shape: tuple[int, ...]) -> tuple[slice, ...]:
    return tuple(slice(margin, n - margin) for margin, n in zip(margins, shape[-3:], strict=True))


def solve(
    operator: Operator,
    observation: Observation,
    unevenness: Floats,
    prior: Prior,
    schedule: Schedule,
    execution: Execution,
) -> Floats:
    """The estimate, in the observation's shape. `unevenness` multiplies the level at each place."""
    room = [(margin, margin) for margin in operator.margins]
    estimate = previous = np.pad(observation.values, [(0, 0), *room], "edge")
    unevenness = np.pad(unevenness, room, "edge")
    floor = None if schedule.floor is None else np.pad(schedule.floor, [(0, 0), *room], "edge")
    beyond = tuple(max(0, x - y) for x, y in zip(operator.margins, _BORDER, strict=True))
    near = _inside(beyond, estimate.shape)
    levels = np.geomspace(schedule.first_level, schedule.last_level, schedule.iterations).tolist()
    for number, (level, step) in enumerate(execution.each(levels)):
        own, ahead = level * unevenness, estimate + schedule.momentum * (estimate - previous)
        fitted = operator.data_step(observation, ahead, np.square(own) / schedule.weight)
        previous, estimate = (
            estimate,
            uniform_filter(fitted, (1, 3, 3, 3)) if any(beyond) else fitted,
        )
        estimate[:, *near] = prior(fitted[:, *near], own[near], number, step)
        if floor is not None:
            np.maximum(estimate, floor, out=estimate)
    return estimate[:, *_inside(operator.margins, estimate.shape)]
