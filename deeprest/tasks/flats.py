"""Denoising a scan whose file has flat fields, which its owner will divide it by afterwards.

The detector's pattern would pass for detail, and hide the noise. It is divided out for the work,
and put back exactly, or the flat fields would then draw it in reverse.
"""

from dataclasses import replace

import numpy as np

from deeprest._runtime.arrays import Array
from deeprest.image.disk import chunks, zeros_beside
from deeprest.io.floats import float_header
from deeprest.io.image import ImageFile, ImageHeader
from deeprest.io.instruments.record import record_of, with_record
from deeprest.noise.working_space import to_samples
from deeprest.options import DenoiseOptions

STEP = "The file's flat fields were divided out, and put back afterwards."
# A pixel that responds less than this is dead, or lies outside the beam.
_LEAST_GAIN = 0.05


def gains_of(header: ImageHeader) -> Array | None:
    """For each sample. None unless there are flat fields that can be used."""
    flat = record_of(header).flat
    if flat is None or header.metadata.no_data is not None or not (lit := flat[flat > 0]).size:
        return None
    gains = flat / np.median(lit)
    usable = np.isfinite(gains) & (gains > _LEAST_GAIN)
    return np.broadcast_to(np.where(usable, gains, 1), header.layout.shape)


def keeping_defects(options: DenoiseOptions) -> DenoiseOptions:
    """What is left of the pattern also belongs to the file's own correction."""
    kept = {name: "keep" for name in ("stripes", "outliers") if getattr(options, name) == "auto"}
    return options.model_copy(update=kept)


def _scaled(image: ImageFile, gains: Array, power: int, header: ImageHeader) -> ImageFile:
    pixels = zeros_beside(image.pixels, header.layout.shape, header.layout.dtype)
    for index in chunks(pixels):
        values = np.asarray(image.pixels[index]) * gains[index] ** power
        pixels[index] = values if pixels.dtype.kind == "f" else to_samples(values, pixels.dtype)
    return ImageFile(header, pixels)


def flattened(image: ImageFile, gains: Array) -> ImageFile:
    whole = image.header.layout.dtype.kind in "ui"
    header = float_header(image.header) if whole else image.header
    return _scaled(image, gains, -1, with_record(header, flat=None))


def unflattened(result: ImageFile, gains: Array, header: ImageHeader) -> ImageFile:
    """`header` is the one that the result is to have."""
    metadata = replace(header.metadata, provenance=result.header.metadata.provenance)
    return _scaled(result, gains, 1, replace(header, metadata=metadata))
