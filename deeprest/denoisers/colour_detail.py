"""Giving colour differences the edges that they share with the brightness.

Their own fine detail is mostly under the noise. But near an edge it is a multiple of the
brightness's, and that one number can be measured, as in a guided filter (He, Sun and Tang, 2013).
"""

from collections.abc import Sequence

import numpy as np

from deeprest._runtime.arrays import Floats
from deeprest._runtime.execution import Execution
from deeprest._runtime.filters import block_mean, blurred
from deeprest.denoisers.detail import frames_of
from deeprest.denoisers.resampling import doubled
from deeprest.noise.blocks import SIDE
from deeprest.noise.field import per_pixel
from deeprest.noise.gauge.bands import smoothed

# Tuned: python -m benchmarks.tune real
# The brightness's detail is what this blur takes from it, in pixels of half the size.
_BLUR = 1.0
# Shrinks the multiple towards zero, as if the detail had this share of the noise's energy more.
_RIDGE = 0.15


def follow_brightness(
    noisy: Sequence[Floats],
    clean: Sequence[Floats],
    half_brightness: Floats,
    variances: Sequence[Floats],
    execution: Execution,
) -> None:
    """In place. The first plane is the brightness. The noise has these variances by block."""
    noisy, clean = ([frames_of(x) for x in each] for each in (noisy, clean))
    for number, half in enumerate(frames_of(half_brightness)):
        detail = clean[0][number] - doubled(blurred(half, _BLUR), clean[0].shape[1:])
        energy = smoothed(block_mean(np.square(detail), SIDE))
        for given, own, variance in zip(noisy[1:], clean[1:], variances[1:], strict=True):
            shared = smoothed(block_mean(detail * (given[number] - own[number]), SIDE))
            multiples = shared / (energy + _RIDGE * variance[number])
            own[number] += per_pixel(multiples, detail.shape) * detail
        execution.report(0)
