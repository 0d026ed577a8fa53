"""Images of 32-bit floats made from others: a result that is not rounded, and a map of noise."""

import re
from dataclasses import replace

import numpy as np
from tifffile import PHOTOMETRIC

from deeprest.image.disk import copy_of, zeros_beside
from deeprest.io.image import ImageFile, ImageHeader
from deeprest.io.instruments.record import Record
from deeprest.io.metadata import Metadata, RawTag, TiffDetails, orientation_exif
from deeprest.io.tiff.tags import COLOUR_MAP, DESCRIPTION
from deeprest.notices import Notice
from deeprest.options import RestorationOptions

_FLOAT = np.dtype(np.float32)
# The least and greatest sample values, and a palette, are stated in the samples' own type.
_OF_INTEGERS = {280, 281, 340, 341, COLOUR_MAP}
_OME_PIXELS = re.compile(rb"<(\w+:)?Pixels\s[^>]*>")
_UNWRAPPED = Notice(
    "metadata_left_out",
    "The instrument's own blocks in the TIFF describe other samples, and were left out.",
)


def describing_floats(text: bytes) -> bytes:
    def corrected(pixels: re.Match[bytes]) -> bytes:
        without = re.sub(rb"""\sSignificantBits=["']\d*["']""", b"", pixels[0])
        return re.sub(rb"""(\s(?:Pixel)?Type=)["']\w*["']""", rb'\1"float"', without)

    return _OME_PIXELS.sub(corrected, text)


def _tags_for_floats(tags: tuple[RawTag, ...]) -> tuple[RawTag, ...]:
    def corrected(code: int, kind: int, count: int, data: bytes) -> RawTag:
        if code == DESCRIPTION:
            count = len(data := describing_floats(data))
        return code, kind, count, data

    return tuple(corrected(*tag) for tag in tags if tag[0] not in _OF_INTEGERS)


def float_header(header: ImageHeader) -> ImageHeader:
    """The header that the image has once its samples are 32-bit floats, in the same units."""
    others = tuple(map(float_header, header.others))
    if all(each.layout.dtype == _FLOAT for each in header.series):
        return header
    metadata, tiff = header.metadata, header.metadata.tiff
    # Integers in which 0 is white were inverted when they were read.
    inverted = tiff.photometric == PHOTOMETRIC.MINISWHITE and header.layout.dtype.kind != "f"
    details = replace(
        tiff,
        photometric=PHOTOMETRIC.MINISBLACK.value
        if inverted or tiff.photometric == PHOTOMETRIC.PALETTE
        else tiff.photometric,
        tags=_tags_for_floats(tiff.tags),
        page_tags=tuple(map(_tags_for_floats, tiff.page_tags)),
        page_offsets=(),
        wrapping=b"",
    )
    description = describing_floats(metadata.description.encode()).decode()
    own = replace(metadata.own, retyped=True) if isinstance(metadata.own, Record) else metadata.own
    return replace(
        header,
        layout=replace(header.layout, dtype=_FLOAT),
        metadata=replace(metadata, max_sample=None, description=description, tiff=details, own=own),
        warnings=header.warnings + (_UNWRAPPED,) * bool(tiff.wrapping),
        others=others,
    )


def result_header(header: ImageHeader, options: RestorationOptions) -> ImageHeader:
    """The header that a result will have, for choosing a format beforehand."""
    floats = options.output_dtype == "float32" and header.layout.dtype.kind != "c"
    return float_header(header) if floats else header


def as_floats(image: ImageFile) -> ImageFile:
    """A copy. Doubles beyond the range of floats become infinite."""
    with np.errstate(over="ignore"):
        first, *others = (copy_of(each.pixels, _FLOAT) for each in image.series)
    return ImageFile(float_header(image.header), first, tuple(others))


def blank_map(image: ImageFile) -> ImageFile:
    """Zeros for each sample of the first series but alpha, which a viewer shows the same way up."""
    layout, metadata = image.header.layout, image.header.metadata
    shape = tuple(
        n - (layout.alpha and axis == layout.channel_axis) for axis, n in enumerate(layout.shape)
    )
    details = TiffDetails(planar=metadata.tiff.planar, axes=metadata.tiff.axes)
    own = Metadata(
        exif=orientation_exif(metadata.orientation), resolution=metadata.resolution, tiff=details
    )
    return ImageFile(
        ImageHeader("tiff", replace(layout, shape=shape, dtype=_FLOAT, alpha=False), own),
        zeros_beside(image.pixels, shape, _FLOAT),
    )
