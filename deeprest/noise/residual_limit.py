"""The residual limit: restoring what denoising removed in excess of the noise at each frequency.

Correlated noise is denoised as if white, which removes fine detail even where there is no noise.
"""

import numpy as np
from scipy import fft

from deeprest._runtime.arrays import Doubles, Floats, strips
from deeprest.noise.blocks import SIDE, Blocks, sample_places


def _interpolation(extent: int) -> Floats:
    """The matrix that interpolates a block's frequencies to those of an axis of this length."""
    frequencies = np.arange(extent) * SIDE / extent
    return np.array([np.interp(frequencies, range(SIDE), row) for row in np.eye(SIDE)], np.float32)


def limit_residual(noisy: Floats, denoised: Floats, limit: Doubles) -> None:
    """Scale down what was removed, wherever its variance in a block's DCT is over `limit`."""
    removed, places = noisy - denoised, sample_places(noisy.shape)
    variances = Blocks.of(places.pixels(removed), places.worth).energies.mean(axis=0)
    excess = np.maximum(variances - limit, 0) / (variances + 1e-30)
    if not excess.any():
        return
    down, across = map(_interpolation, noisy.shape)
    response = excess.reshape(SIDE, SIDE).astype(np.float32) @ across
    spectrum = fft.dctn(removed, overwrite_x=True)
    for rows in strips(noisy.shape):
        spectrum[rows] *= down.T[rows] @ response
    denoised += fft.idctn(spectrum, overwrite_x=True)
