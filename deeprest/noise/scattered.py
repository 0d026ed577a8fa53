"""Measuring white noise where so many samples are missing that no patch is whole.

Noise makes two samples differ as much at any distance, and texture more the further apart they are.
What is left at no distance, the variogram's nugget, is the noise.
"""

import math

import numpy as np
from scipy.ndimage import uniform_filter

from deeprest._runtime.arrays import Array, Floats, block_means, floats

# Blocks of this side are ranked by their variance, and the flatter half are measured.
_BLOCK = 16
# The distance, in pixels, at which differences are compared with those of adjacent samples.
_FAR = 3


def scattered_share(known: Array) -> float:
    """The share of the known samples' neighbours that are missing. Large holes count for little."""
    around = uniform_filter(floats(~known), 3, axes=(-2, -1))
    return float(around[known].mean()) * 9 / 8 if known.any() else 0.0


def _flatter_half(values: Array, known: Array) -> Array:
    side = min(_BLOCK, *values.shape)
    shares, sums, squares = (block_means(x, side) for x in (1.0 * known, values, values**2))
    shares = np.maximum(shares, 1e-9)
    variances = squares / shares - np.square(sums / shares)
    # Padding and clipped areas have no noise, and say nothing of the rest.
    varied = variances > 1e-9 * variances.max()
    flat = varied & (variances <= np.median(variances[varied])) if varied.any() else varied
    chosen = flat.repeat(side, axis=0).repeat(side, axis=1)
    return np.pad(chosen, [(0, n % side) for n in values.shape])


def _semivariance(values: Array, known: Array, gap: int) -> float:
    both = (values, known), (values.T, known.T)
    steps = np.concatenate([(x[gap:] - x[:-gap])[own[gap:] & own[:-gap]] for x, own in both])
    return float(np.mean(np.square(steps))) / 2 if steps.size else 0.0


def scattered_noise_level(plane: Floats, known: Array) -> float:
    """It errs low in a textured picture, so that a clean one is not taken for noisy."""
    values = np.where(known, plane, 0).astype(np.float64)
    flat = known & _flatter_half(values, known)
    near, far = (_semivariance(values, flat, gap) for gap in (1, _FAR))
    return math.sqrt(max(near - max(far - near, 0), 0))
