"""The residual limit: restoring whatever denoising removed that stands well above the noise.

It is judged in the DCT of each block, against the noise at that place and frequency.
"""

import numpy as np

from deeprest._runtime.arrays import Floats
from deeprest.noise.blocks import DCT, SIDE
from deeprest.noise.field import Field
from deeprest.noise.gauge.bands import BAND_OF, as_blocks

_STRIP_BLOCKS = 2048

# Tuned: python -m benchmarks.tune real
# No coefficient loses more than this many of the noise's standard deviations.
_LIMIT = 4.5


def limit_residual(noisy: Floats, denoised: Floats, field: Field, strength: float) -> None:
    """Two grids of blocks, half a block apart, are averaged so that neither's edges show."""
    (height, width), half = noisy.shape, SIDE // 2
    bursts = field.blockiness * field.safe_variances[:, :, None]
    own = np.sqrt(np.maximum(field.energies, bursts)) * np.float32(_LIMIT * strength)
    corners = np.pad(own, ((1, 1), (1, 1), (0, 0)), "edge")
    between = np.maximum.reduce(
        [corners[1:, 1:], corners[1:, :-1], corners[:-1, 1:], corners[:-1, :-1]]
    )
    removed = noisy - denoised
    for shift, limits in ((0, own), (half, between)):
        shifted = np.pad(removed, ((shift, 0), (shift, 0)), "symmetric") if shift else removed
        step = max(1, _STRIP_BLOCKS * SIDE // width)
        for first in range(0, -(-len(shifted) // SIDE), step):
            blocks = as_blocks(shifted[first * SIDE : (first + step) * SIDE])
            rows, columns, _ = blocks.shape
            excess = blocks.reshape(-1, SIDE**2) @ DCT
            limit = limits[first : first + rows, :columns].reshape(len(excess), -1)[:, BAND_OF]
            excess -= np.maximum(np.minimum(excess, limit), -limit)
            pixels = (excess @ (DCT.T / 2)).reshape(rows, columns, SIDE, SIDE).swapaxes(1, 2)
            top = first * SIDE - shift
            part = pixels.reshape(rows * SIDE, -1)[
                max(-top, 0) : height - top, shift : shift + width
            ]
            denoised[max(top, 0) :][: len(part)] += part
