"""Correcting a result's lowest frequencies from the same picture denoised at half the size.

Patches see little of the noise that is coarser than they are, and at half the size they reach twice
as far. Only what is well below that size's own limit is taken, as Facciolo, Pierazzo and Morel
(2017) advise.
"""

import numpy as np
from scipy.ndimage import gaussian_filter

from deeprest._runtime.arrays import Floats
from deeprest.noise.field import Level

# Tuned: python -m benchmarks.tune white
# The weight of the half-size result, and the width in pixels of the blur that selects its band.
_BEST_SHARE, _BEST_BLUR = 0.7, 2.5

# A smaller picture, once halved, has too few patches to fill the groups.
LEAST_SIDE = 64


def halved(plane: Floats) -> Floats:
    """The means of 2×2 blocks, in which white noise stays white. An odd last line is left out."""
    height, width = (extent // 2 for extent in plane.shape)
    blocks = plane[: 2 * height, : 2 * width].reshape(height, 2, width, 2)
    return np.asarray(blocks.mean(axis=(1, 3)), np.float32)


def halved_level(level: Level) -> Level:
    return halved(level) / np.float32(2) if isinstance(level, np.ndarray) else level / 2


def add_coarse(clean: Floats, coarse: Floats) -> None:
    """Move the low frequencies of `clean` towards those of `coarse`, in place."""
    gap = (coarse - halved(clean)).repeat(2, axis=0).repeat(2, axis=1)
    odd = [(0, extent % 2) for extent in clean.shape]
    clean += _BEST_SHARE * gaussian_filter(np.pad(gap, odd, "edge"), _BEST_BLUR)
