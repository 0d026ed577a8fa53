"""Subtracting stripes or a wave without printing them on the parts that never had them."""

import numpy as np
from scipy.ndimage import binary_opening, uniform_filter

from deeprest._runtime.arrays import Floats


def _roughness(plane: Floats) -> Floats:
    return np.asarray(uniform_filter(np.abs(plane - uniform_filter(plane, 3)), 3))


def _steps(plane: Floats) -> float:
    """Many small steps count for more than a few large ones."""
    return sum(float(np.sqrt(np.abs(np.diff(plane, axis=axis))).mean()) for axis in (0, 1))


def subtract_pattern(channel: Floats, pattern: Floats) -> Floats:
    """A caption, a border or a clipped highlight is left alone, since it would get much rougher."""
    result = channel - pattern
    spared = binary_opening(_roughness(result) > 4 * _roughness(channel), np.ones((3, 3)))
    result = np.where(spared, channel, result)
    # Taking a wave out of a chequerboard leaves its edges, and shades its squares.
    return result if _steps(result) < 1.02 * _steps(channel) else channel
