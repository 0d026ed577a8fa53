"""TIFF, through tifffile."""

import io
import math
from typing import Any, BinaryIO

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, PLANARCONFIG

from deeprest.arrays import Array
from deeprest.errors import UnsupportedImageError
from deeprest.formats.image import (
    ORIENTATION_TAG,
    ImageHeader,
    Metadata,
    interleaved,
    orientation_exif,
)
from deeprest.layout import Layout

SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
MEDIA_TYPE = "image/tiff"

_UNITS: dict[int, Any] = {1: "none", 2: "inch", 3: "centimeter"}
_RAW_TAGS = ("DNGVersion", "CFAPattern", "DNGPrivateData")
# A tile may overhang the picture, but a header must not be able to claim any memory it likes.
_MAX_TILE_OVERHANG_SAMPLES = 1 << 26


def _refusal(tiff: tifffile.TiffFile, page: tifffile.TiffPage) -> str | None:
    """What this file is, if it cannot be carried exactly."""
    if (page.is_reduced and page.subifds) or any(tag in page.tags for tag in _RAW_TAGS):
        return "a camera raw file. Develop it, and send the result"
    later = [each for each in tiff.pages[1:3] if not each.aspage().is_reduced]
    if later or page.imagedepth > 1 or (tiff.imagej_metadata or {}).get("images", 1) > 1:
        return "a stack of several pages. Send them one by one"
    jpeg = page.photometric == PHOTOMETRIC.YCBCR and page.compression == COMPRESSION.JPEG
    plain = page.photometric in (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.RGB)
    if not plain and not jpeg and "PhotometricInterpretation" in page.tags:
        name = getattr(page.photometric, "name", page.photometric)
        return f"of the photometric kind {name}. Convert it to plain grey or RGB"
    if page.dtype is None or page.bitspersample != 8 * page.dtype.itemsize:
        return f"of {page.bitspersample}-bit samples. Convert it to 8 or 16 bits, or to floats"
    if EXTRASAMPLE.ASSOCALPHA in page.extrasamples:
        return "premultiplied by its alpha. Save it with straight alpha"
    if page.samplesperpixel == 3 and page.extrasamples:
        return "three channels that are not RGB. Send them one by one"
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        return f"compressed by method {page.compression}. Save it with LZW or Deflate"
    return None


def _metadata(page: tifffile.TiffPage) -> Metadata:
    resolution = None
    if "XResolution" in page.tags and page.resolutionunit in _UNITS:
        across, down = page.resolution
        if 0 < across < 2**32 and 0 < down < 2**32:
            resolution = across, down, _UNITS[page.resolutionunit]
    return Metadata(
        bytes(page.iccprofile or b""),
        orientation_exif(int(page.tags.valueof(ORIENTATION_TAG, 1))),
        resolution,
        description=page.description if page.is_imagej or page.is_ome else "",
    )


def inspect(file: BinaryIO, _channel_axis: int | None) -> ImageHeader:
    with tifffile.TiffFile(file) as tiff:
        if not tiff.pages:
            raise ValueError("it is cut short, or has no pages")
        page = tiff.pages.first
        if refusal := _refusal(tiff, page):
            raise UnsupportedImageError(f"This TIFF is {refusal}.")
        spans = zip(page.dataoffsets, page.databytecounts, strict=True)
        if max(offset + count for offset, count in spans) > tiff.filehandle.size:
            raise ValueError("it is cut short")
        if len(page.dataoffsets) < math.prod(page.chunked):
            raise ValueError("it has fewer strips or tiles than its size needs")
        if math.prod(page.chunks) > page.size + _MAX_TILE_OVERHANG_SAMPLES:
            raise ValueError("its tiles are far larger than its picture")
        alpha = page.extrasamples[-1:] == (EXTRASAMPLE.UNASSALPHA,)
        size = page.imagelength, page.imagewidth, page.samplesperpixel
        layout = Layout.interleaved(*size, np.dtype(page.dtype), alpha)
        return ImageHeader("tiff", layout, _metadata(page))


def read(file: BinaryIO) -> Array:
    with tifffile.TiffFile(file) as tiff:
        page = tiff.pages.first
        planar = page.planarconfig == PLANARCONFIG.SEPARATE and page.samplesperpixel > 1
        return np.moveaxis(page.asarray(), 0, -1) if planar else page.asarray()


def holds(_layout: Layout) -> bool:
    return True


def write(pixels: Array, layout: Layout, metadata: Metadata) -> bytes:
    colours = 3 if layout.channels == 3 else 1
    extra = [EXTRASAMPLE.UNSPECIFIED] * (layout.channels - colours)
    extra += [EXTRASAMPLE.UNASSALPHA] * layout.alpha
    orientation = metadata.orientation
    file = io.BytesIO()
    tifffile.imwrite(
        file,
        interleaved(pixels, layout),
        photometric=PHOTOMETRIC.RGB if colours == 3 else PHOTOMETRIC.MINISBLACK,
        planarconfig=PLANARCONFIG.CONTIG if extra else None,
        extrasamples=extra or None,
        iccprofile=metadata.icc_profile or None,
        resolution=metadata.resolution[:2] if metadata.resolution else None,
        resolutionunit=metadata.resolution[2] if metadata.resolution else None,
        description=metadata.description.encode() or None,
        metadata=None,
        software="DeepResT",
        extratags=[(ORIENTATION_TAG, "H", 1, orientation, True)] if orientation != 1 else None,
    )
    return file.getvalue()
