"""Giving back a lattice or a weave that is too faint to show in any one patch."""

from itertools import product

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter, uniform_filter, uniform_filter1d
from scipy.special import gammainccinv, ndtr

from deeprest._runtime.arrays import Array, Floats, block_means, floats
from deeprest.noise.field import per_pixel

# A peak is compared with the spectrum in three cells of this side.
_CELL = 8
# A bent lattice has a broad peak, so power is also averaged over squares of these sides.
_SIDES = (1, 3)
# The mean fourth root of an exponential variable, which a peak hardly raises.
_MEAN_ROOT = 0.9064
# The spectrum around a peak is only an estimate, so the limit is higher by this factor.
_MARGIN = 1.4
# In frequencies: how near a wave may be to the pixels' own, or to none.
_LOCKED = 4


def _background(power: Floats) -> Floats:
    """Noise that runs along rows or columns makes a ridge, which is no peak."""
    roots = np.sqrt(np.sqrt(power)) / np.float32(_MEAN_ROOT)
    cells = uniform_filter(block_means(roots, _CELL), 3, mode=("wrap", "reflect"))
    smooth = per_pixel(cells, power.shape, _CELL)
    for edge in np.s_[:1], np.s_[:, :1]:
        ridge = uniform_filter1d(roots[edge].ravel(), 3 * _CELL).reshape(smooth[edge].shape)
        np.maximum(smooth[edge], ridge, out=smooth[edge])
    return floats(np.square(np.square(smooth)))


def lost_waves(removed: Floats, gaussian: float) -> Floats | None:
    """The peaks in the spectrum of what a frame lost, or None if it has none."""
    if min(removed.shape) < 8 * _CELL:
        return None
    # A length with a large prime factor takes several times as long.
    shape = [fft.next_fast_len(extent) for extent in removed.shape]
    spectrum: Array = fft.rfft2(removed, shape)
    power = floats(np.square(spectrum.real) + np.square(spectrum.imag))
    ratios = power / (_background(power) + np.float32(1e-30))
    found = np.zeros(power.shape, bool)
    # Noise that fills only part of the frame makes neighbouring frequencies alike.
    energies = uniform_filter(block_means(np.square(removed), _CELL).astype(np.float64), 3).clip(
        1e-60
    )
    filled = energies.mean() ** 2 / np.square(energies).mean()
    for side in _SIDES:
        count = 1 + (side**2 - 1) * filled**2
        limit = _MARGIN * gammainccinv(count, ndtr(-gaussian)) / count
        found |= uniform_filter(ratios, side, mode=("wrap", "reflect")) > limit
    # A wave that is locked to the grid of pixels is the sensor's, and the mean is kept elsewhere.
    for rows, columns in product((0, len(found) // 2), (np.s_[:_LOCKED], np.s_[-_LOCKED:])):
        found[np.arange(rows - _LOCKED, rows + _LOCKED + 1), columns] = False
    if not found.any():
        return None
    around = maximum_filter(found, 3, mode=("wrap", "reflect"))
    # As in a Wiener filter, each frequency is given back as far as it is above the noise.
    shares = around * np.maximum(1 - 1 / (ratios + 1e-9), 0)
    where = per_pixel(np.minimum(2 * energies / energies.mean(), 1), removed.shape, _CELL)
    return floats(where * fft.irfft2(spectrum * shares, shape)[: len(where), : where.shape[1]])
