"""Telling when rounding a result to integers undoes much of the denoising."""

import math

import numpy as np

from deeprest._runtime.arrays import floats
from deeprest.image.regions import Region
from deeprest.image.sampling import middle_of
from deeprest.image.source import Source
from deeprest.noise.blocks import SIDE, Blocks, sample_places
from deeprest.noise.estimate import NoiseEstimate
from deeprest.notices import Notice, Notices

_ROUNDING_VARIANCE = 1 / 12
_NOTICEABLE_DECIBELS = 1.0
# With more noise than this, even the mean of a large patch is less certain than the rounding.
_MOST_SIGMA = 12.0


def _error_variance(blocks: Blocks, sigma: float) -> float:
    """The error of a Wiener filter that knew the picture, which denoising comes close to."""
    energies = np.maximum(blocks.energies - 6 * _ROUNDING_VARIANCE, 0)
    shares = (energies / (energies + sigma**2)).mean(dtype=np.float64)
    return sigma**2 * (float(shares) + 1 / (2 * SIDE) ** 2)


def rounding_notices(result: Source, noise: NoiseEstimate) -> Notices:
    """Judged on the middle frame of the rounded result."""
    layout = result.layout
    if layout.dtype.kind == "f" or min(layout.size) < SIDE or not 0 < noise.sigma < _MOST_SIGMA:
        return ()
    frame = result.read(Region(layout.frames // 2, middle_of(layout.size)))
    places = sample_places(frame.shape[:2], 1024)
    pixels = (places.pixels(frame[:, :, n]).astype(np.float64) for n in range(layout.channels))
    error = np.mean(
        [
            _error_variance(Blocks.of(floats(own - own[:, :1]), 1), channel.sigma + 1e-9)
            for own, channel in zip(pixels, noise.channels, strict=True)
        ]
    )
    cost = 10 * math.log10(1 + _ROUNDING_VARIANCE / error)
    # Noise about as faint as the rounding is mostly the input's own rounding.
    if cost < _NOTICEABLE_DECIBELS or noise.sigma**2 < 6 * _ROUNDING_VARIANCE + 3 * error:
        return ()
    return (
        Notice(
            "rounding",
            f"Rounding the result to {layout.dtype} costs about {cost:.1f} dB, and may show as "
            "steps. Send output_dtype=float32 to keep the fractions.",
        ),
    )
