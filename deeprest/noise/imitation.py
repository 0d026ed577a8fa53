"""Making a flat field with the kind of noise that was measured in an image."""

import math

import numpy as np
from scipy.ndimage import gaussian_filter

from deeprest._runtime.arrays import Doubles
from deeprest.noise.estimate import NoiseEstimate

# Beyond this many photons their noise is Gaussian.
_MANY = 1e6


def _unit_noise(
    noise: NoiseEstimate,
    level: float,
    sigma: float,
    gain: float | None,
    random: np.random.Generator,
    shape: tuple[int, ...],
) -> Doubles:
    if noise.kind == "speckle" and level > 0:
        looks = min(max((level / sigma) ** 2, 1), _MANY)
        return np.asarray((random.standard_gamma(looks, shape) - looks) / math.sqrt(looks))
    if gain and (photons := (sigma / gain) ** 2) < _MANY:
        return np.asarray((random.poisson(photons, shape) - photons) / math.sqrt(photons))
    return random.standard_normal(shape)


def flat_field(
    noise: NoiseEstimate,
    levels: Doubles,
    sigmas: Doubles,
    shape: tuple[int, ...],
    random: np.random.Generator,
) -> Doubles:
    """Of shape (frames, height, width, channels), with each channel's level and deviation."""
    # Noise that was blurred by r pixels correlates with its neighbour by exp(-1 / 4r²).
    radii = [
        math.sqrt(-0.25 / math.log(min(x, 0.95))) if x > 0.05 else 0 for x in noise.correlation
    ]
    channels = []
    for own, level, sigma in zip(noise.channels, levels.tolist(), sigmas.tolist(), strict=True):
        unit = (
            _unit_noise(noise, level, sigma, own.gain, random, shape) if sigma else np.zeros(shape)
        )
        unit = gaussian_filter(unit, radii, axes=(1, 2))
        channels.append(level + sigma * unit / (unit.std() or 1))
    return np.stack(channels, axis=-1)
