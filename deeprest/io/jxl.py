"""JPEG XL, through imagecodecs and its libjxl. The output is lossless unless a quality is given."""

import io
from dataclasses import replace
from functools import partial
from typing import BinaryIO

import imagecodecs
import numpy as np

from deeprest.errors import UnsupportedImageError
from deeprest.image.layout import Layout
from deeprest.io import libjxl, pictures
from deeprest.io.boxes import find_boxes, read_boxes
from deeprest.io.format import UNREAD_GAIN_MAP, USUAL, Format, Writer, lossy_notice
from deeprest.io.image import ImageFile, ImageHeader
from deeprest.io.metadata import Metadata
from deeprest.io.provenance import xmp_of
from deeprest.io.tiff.exif import with_orientation

_MAX_SIDE, _MAX_METADATA_BYTES, _LOSSLESS = 2**30, 16 << 20, 100


def _box(file: BinaryIO, kind: bytes) -> bytes:
    """A box may be packed with Brotli, inside one that names its kind."""
    for packed in read_boxes(file, b"brob"):
        if packed.startswith(kind):
            return bytes(imagecodecs.brotli_decode(packed[4:], out=_MAX_METADATA_BYTES))
    return next(read_boxes(file, kind), b"")


def inspect(file: BinaryIO, _channel_axis: int | None) -> ImageHeader:
    in_memory = isinstance(file, io.BytesIO)
    data = np.frombuffer(file.read(), np.uint8) if in_memory else np.memmap(file, mode="r")
    info, profile, ticks = libjxl.read_header(data)
    if info.extra_channels > (alpha := info.alpha_bits > 0):
        raise UnsupportedImageError(
            "This JPEG XL has further channels, such as depth or CMYK's black. Convert it to TIFF."
        )
    dtype = np.dtype(f"{'f' if info.exponent_bits else 'u'}{(1, 2, 4, 4)[(info.bits - 1) // 8]}")
    layout = Layout.interleaved(
        info.height, info.width, info.colours + alpha, dtype, alpha, len(ticks)
    )
    exif = _box(file, b"Exif")
    metadata = Metadata(
        profile,
        # The box starts with the offset of its TIFF block. Viewers ignore that block's orientation.
        with_orientation(exif[4 + int.from_bytes(exif[:4]) :], info.orientation),
        xmp=_box(file, b"xml "),
        max_sample=2**info.bits - 1 if dtype.kind == "u" and info.bits % 8 else None,
        premultiplied=bool(info.premultiplied),
    )
    if layout.frames > 1:
        durations = tuple(1000 * each * info.seconds / info.ticks for each in ticks)
        metadata = replace(metadata, plays=info.plays, durations=durations)
    return ImageHeader(
        "jxl", layout, metadata, (UNREAD_GAIN_MAP,) * bool(find_boxes(file, b"jhgm"))
    )


def read(file: BinaryIO, header: ImageHeader) -> ImageFile:
    pixels = imagecodecs.jpegxl_decode(file.read(), keeporientation=True)
    return ImageFile(header, pixels.reshape(header.layout.shape))


def holds(header: ImageHeader) -> bool:
    return pictures.is_picture(header, _MAX_SIDE, np.uint8, np.uint16) and header.layout.frames == 1


def write(image: ImageFile, file: BinaryIO, quality: int) -> None:
    layout, metadata = image.header.layout, image.header.metadata
    boxes = {b"Exif": metadata.exif and bytes(4) + metadata.exif, b"xml ": xmp_of(metadata)}
    frame = np.ascontiguousarray(next(layout.each_frame(image.pixels)), layout.dtype)
    filled = {kind: body for kind, body in boxes.items() if body}
    file.writelines(
        libjxl.encode(frame, metadata.icc_profile, metadata.orientation, filled, quality)
    )


def _writer(quality: int = _LOSSLESS) -> Writer:
    lossy = lossy_notice("This JPEG XL", quality, "Leave output_quality out to get it exactly.")
    return Writer(
        "image/jxl",
        partial(write, quality=quality),
        holds,
        USUAL,
        lambda _: [lossy] * (quality < _LOSSLESS),
        at_quality=_writer,
    )


FORMAT = Format("jxl", "JPEG XL", rb"\xff\x0a|\0\0\0\x0cJXL ", ("jxl",), inspect, read, _writer())
