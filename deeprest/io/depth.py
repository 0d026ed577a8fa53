"""Converting between 8 and 16 bits, so that white stays white."""

from dataclasses import replace

import numpy as np

from deeprest._runtime.arrays import Array
from deeprest.errors import InvalidOptionError
from deeprest.image.disk import chunks, zeros_beside
from deeprest.io.image import ImageFile, ImageHeader
from deeprest.io.instruments.record import UNSCALED, Record
from deeprest.io.plain import describes_itself, plain_header
from deeprest.notices import Notice

_LEFT_OUT = Notice(
    "metadata_left_out",
    "The file's own description of its samples was left out, because they were rescaled.",
)
_ODD, _FEW_LEVELS = 0.001, 32


def _white(header: ImageHeader) -> int:
    return header.metadata.max_sample or int(np.iinfo(header.layout.dtype).max)


def _converted(series: ImageHeader, bits: int) -> ImageHeader:
    dtype = series.layout.dtype
    if dtype.kind != "u" or dtype.itemsize > 2:
        raise InvalidOptionError(
            f"output_bits: {dtype} samples have no white level to scale by. Keep their own depth."
        )
    header = plain_header(series, replace(series.layout, dtype=np.dtype(f"uint{bits}")))
    own = header.metadata.own
    own = replace(own, scaling=UNSCALED) if isinstance(own, Record) else own
    return replace(
        header, metadata=replace(header.metadata, max_sample=None, no_data=None, own=own)
    )


def header_with_bits(header: ImageHeader, bits: int) -> ImageHeader:
    """The header of the image in 8 or 16 bits, which is the same object if it has them already."""
    if all(each.layout.dtype == f"uint{bits}" for each in header.series):
        return header
    first, *others = (_converted(each, bits) for each in header.series)
    lost = describes_itself(header)
    return replace(first, warnings=first.warnings + (_LEFT_OUT,) * lost, others=tuple(others))


def _scaled(samples: Array, white: int, bits: int) -> Array:
    result, largest = zeros_beside(samples, samples.shape, np.dtype(f"uint{bits}")), 2**bits - 1
    for index in chunks(samples):
        values = np.nan_to_num(np.asarray(samples[index], np.float64)) * (largest / white)
        result[index] = np.clip(np.rint(values), 0, largest)
    return result


def _dimness(scaled: ImageFile) -> tuple[str, ...]:
    """A warning if all but the odd hot or dead pixel fell into a few of the 256 levels."""
    picture, counts = scaled.picture, np.zeros(256, np.int64)
    for index in chunks(picture):
        counts += np.bincount(np.asarray(picture[index]).ravel(), minlength=256)
    low, high = np.searchsorted(counts.cumsum(), np.array([_ODD, 1 - _ODD]) * counts.sum())
    if high - low >= _FEW_LEVELS:
        return ()
    return (
        Notice(
            "too_dim",
            f"In 8 bits the picture spans only the levels {low} to {high} of 255, so it looks "
            f"{'black' if high < _FEW_LEVELS else 'flat'} and has lost most of its shades. Keep "
            "its own depth, in PNG or TIFF.",
        ),
    )


def with_bits(image: ImageFile, original: ImageHeader, bits: int) -> ImageFile:
    """The image in 8 or 16 bits. Its samples may be floats, in the units of `original`."""
    if (header := header_with_bits(original, bits)) is original:
        return image
    pairs = zip(image.series, original.series, strict=True)
    first, *others = (_scaled(each.pixels, _white(own), bits) for each, own in pairs)
    scaled = ImageFile(header, first, tuple(others))
    dim = [text for each in scaled.series if bits == 8 for text in _dimness(each)]
    return replace(scaled, header=replace(header, warnings=(*header.warnings, *dim[:1])))
