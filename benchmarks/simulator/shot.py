"""A simulated picture on its way from the scene to the file, and the tools that all steps share."""

import math
from dataclasses import dataclass

import numpy as np
from PIL import Image
from scipy import ndimage

from deeprest._runtime.arrays import Array, floats
from deeprest.noise.gauge.laws import Law

Random = np.random.Generator


@dataclass(frozen=True, eq=False)
class Shot:
    """All arrays have the shape (height, width, channels). Black is 0, and white is about 1."""

    truth: Array
    noisy: Array
    law: Law
    # The noise as it was before lossy compression, if there was any.
    uncompressed: Array | None = None
    # What outliers and stripes have added to `noisy`. They are not the gauge's noise.
    outliers: Array | None = None
    stripes: Array | None = None


def log_uniform(rng: Random, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def normal(rng: Random, shape: tuple[int, ...]) -> Array:
    return rng.standard_normal(shape, np.float32)


def blurred(picture: Array, down: float, across: float | None = None) -> Array:
    widths = down, down if across is None else across
    return np.asarray(ndimage.gaussian_filter(picture, widths, truncate=3, axes=(0, 1)), np.float32)


def resized(
    picture: Array, size: tuple[int, ...], how: Image.Resampling = Image.Resampling.BICUBIC
) -> Array:
    channels = (Image.fromarray(floats(x)) for x in np.moveaxis(picture, 2, 0))
    return np.dstack([np.asarray(x.resize((size[1], size[0]), how)) for x in channels])


def smooth_field(rng: Random, size: tuple[int, ...], pixels: float) -> Array:
    """Random hills of about unit height, which are about this many pixels apart."""
    rows, columns = (2 + int(extent / pixels) for extent in size[:2])
    return resized(normal(rng, (rows, columns, 1)), size)
