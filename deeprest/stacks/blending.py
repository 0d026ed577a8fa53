"""Blending the 2-D and the 3-D estimate, so that a frame keeps what its neighbours lack."""

import numpy as np
from scipy.ndimage import gaussian_filter

from deeprest._runtime.arrays import (
    Floats,
)

# Tuned: python -m benchmarks.tune stacks
# The 2-D estimate takes over between these excesses of the 3-D one's squared residual, in units of
# the noise's variance, averaged over this radius.
_EXCESS, _RADIUS = (0.25, 0.55), 2.0
# The frames beside it take this much of the 2-D estimate too, so that they keep no ghost.
_BESIDE = 0.7


def blend(noisy: Floats, planar: Floats, deep: Floats, levels: Floats) -> None:
    """Move the 3-D estimate, in place, to the 2-D one where that explains a frame far better."""
    excess = (np.square(noisy - deep) - np.square(noisy - planar)) / (np.square(levels) + 1e-24)
    low, high = _EXCESS
    shares = np.clip((gaussian_filter(excess, (0, _RADIUS, _RADIUS)) - low) / (high - low), 0, 1)
    beside = _BESIDE * shares
    np.maximum(shares[1:], beside[:-1], out=shares[1:])
    np.maximum(shares[:-1], beside[1:], out=shares[:-1])
    deep += shares * (planar - deep)
