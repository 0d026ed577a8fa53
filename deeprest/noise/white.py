"""Estimating white noise from the eigenvalues of the patch covariance (Chen, Zhu and Heng, 2015).

Clean patches lie near a low-dimensional subspace, and white noise adds the same variance in every
direction. The smallest eigenvalues are therefore noise alone, and scatter symmetrically about its
variance. Texture inflates them all, so the estimate is repeated on the low-variance patches only.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from deeprest._runtime.arrays import MEDIAN_OF_ABSOLUTE_NORMAL, Floats, stratified_sample

_SIDE = 7
_MAX_PATCHES = 32768
_PATCHES_PER_DIMENSION = 16
# With fewer samples, as in an icon, the picture cannot be told from noise.
_LEAST_DETAILS = 100
_WILD_ENERGY = 1e4


def _noise_floor(patches: Floats) -> float:
    covariance = (patches.T @ patches).astype(np.float64) / len(patches)
    # The smallest eigenvalue is zero, because each patch's mean was subtracted.
    eigenvalues = np.linalg.eigvalsh(covariance)[1:]
    for count in range(len(eigenvalues), 0, -1):
        level = eigenvalues[:count].mean()
        if 2 * np.count_nonzero(eigenvalues[:count] > level) >= count:
            break
    return max(float(level), 0.0)


def _from_differences(plane: Floats) -> float:
    """For planes with too few patches: estimate from the median absolute second difference."""
    detail = plane.astype(np.float64)
    for axis in (0, 1):
        if detail.shape[axis] > 2:
            detail = np.diff(detail, 2, axis) / math.sqrt(6)
    if detail.size < _LEAST_DETAILS:
        return 0.0
    return float(np.median(np.abs(detail))) / MEDIAN_OF_ABSOLUTE_NORMAL


def white_noise_level(plane: Floats) -> float:
    enough = _PATCHES_PER_DIMENSION * _SIDE**2
    rows, columns = (max(0, extent - _SIDE + 1) for extent in plane.shape)
    if rows * columns < enough:
        return _from_differences(plane)
    corners = np.divmod(stratified_sample(rows * columns, _MAX_PATCHES), columns)
    patches = sliding_window_view(plane, (_SIDE, _SIDE))[corners].reshape(-1, _SIDE**2)
    # Skip patches with many repeated values, which padding and clipping cause. Low photon counts
    # also repeat, so if few patches remain, use all that are not constant.
    changes = np.count_nonzero(patches[:, 1:] != patches[:, :-1], axis=1)
    varied = patches[changes > _SIDE**2 // 2]
    if len(varied) < max(enough, int(np.count_nonzero(changes))) // 4:
        varied = patches[changes > 0]
        if len(varied) < max(enough, len(patches) // 10):
            return _from_differences(plane)
    varied -= varied.mean(axis=1, keepdims=True)
    energies = np.einsum("ij,ij->i", varied, varied)
    # A huge step, as at a no-data border, would swamp the noise in float32.
    ordinary = energies <= _WILD_ENERGY * np.median(energies)
    varied, energies = varied[ordinary], energies[ordinary]
    variance = _noise_floor(varied)
    quiet = varied[energies < 2 * _SIDE**2 * variance]
    if len(quiet) >= 2 * enough:
        variance = _noise_floor(quiet)
    return math.sqrt(variance)
