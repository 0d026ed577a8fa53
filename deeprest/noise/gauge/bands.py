"""The frequency bands in which noise is measured, for each 8×8 block of a plane.

Eighteen bands group a block's DCT coefficients into six rings and three directions. Two more lie
below a block's lowest frequency, and come from the blocks' means. A band's energy is scaled so that
for white noise it equals the variance.
"""

import numpy as np

from deeprest._runtime.arrays import Array, Floats, floats
from deeprest.noise.blocks import ACROSS, DCT, DOWN, RADIUS, SIDE

RINGS, DIRECTIONS, COARSE_BANDS = 6, 3, 2
BANDS = RINGS * DIRECTIONS + COARSE_BANDS

_RING = np.digitize(RADIUS, (1.5, 2.9, 4.2, 5.7, 7.05))
_DIRECTION = np.digitize(np.degrees(np.arctan2(DOWN, ACROSS)), (29, 61))
# The band of each DCT coefficient. The block's mean counts as the finer of the coarse bands.
BAND_OF = np.where(RADIUS > 0, _RING * DIRECTIONS + _DIRECTION, RINGS * DIRECTIONS)
_MEMBERS = BAND_OF[:, None] == np.arange(RINGS * DIRECTIONS)
_AVERAGING = (_MEMBERS / _MEMBERS.sum(axis=0)).astype(np.float32)
# The share of white noise's variance that lies in each band.
SHARES = floats([*_MEMBERS.sum(axis=0), 0.75, 0.25]) / SIDE**2
# The energy that white noise of variance 1 leaves in each of the differences of `_coarse`.
_COARSE_GAINS = 0.6406 / SIDE**2, 0.0748 / SIDE**2


def as_blocks(plane: Array) -> Array:
    """Of shape (rows, columns, 64). The plane is mirrored to fill its last blocks."""
    if any(spare := [-extent % SIDE for extent in plane.shape]):
        plane = np.pad(plane, [(0, each) for each in spare], "symmetric")
    rows, columns = (extent // SIDE for extent in plane.shape)
    return plane.reshape(rows, SIDE, columns, SIDE).swapaxes(1, 2).reshape(rows, columns, -1)


def smoothed(grid: Floats, gap: int = 1) -> Floats:
    """Weigh each block 2 and its neighbours at this distance 1, down and then across."""
    for _ in range(2):
        total, near = floats(2 * grid), min(gap, len(grid))
        total[near:] += grid[:-near]
        total[:near] += grid[0]
        total[:-near] += grid[near:]
        total[-near:] += grid[-1]
        total /= 4
        grid = total.swapaxes(0, 1)
    return grid


def _coarse(means: Floats) -> list[Floats]:
    twice = smoothed(once := smoothed(means), 2)
    pairs = zip((means - once, once - twice), _COARSE_GAINS, strict=True)
    return [np.square(difference) / floats(gain) for difference, gain in pairs]


def transformed(blocks: Floats) -> tuple[Floats, Floats]:
    """Each block's mean, and the DCT of the rest."""
    means = blocks.mean(axis=2)
    flat = (blocks - means[:, :, None]).reshape(-1, SIDE**2)
    return means, (flat @ DCT).reshape(blocks.shape)


def band_energies(means: Floats, coefficients: Floats) -> Floats:
    """Of shape (rows, columns, BANDS)."""
    within = np.square(coefficients).reshape(-1, SIDE**2) @ _AVERAGING
    return np.dstack([within.reshape(*means.shape, -1), *_coarse(means)])
