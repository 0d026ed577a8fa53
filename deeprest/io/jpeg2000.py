"""JPEG 2000, read only. Pillow reads 8-bit files, since it handles palettes and YCC."""

import struct
from dataclasses import replace
from typing import BinaryIO

import imagecodecs
import numpy as np
from PIL.Jpeg2KImagePlugin import Jpeg2KImageFile

from deeprest.errors import UnsupportedImageError
from deeprest.image.layout import Layout
from deeprest.io.boxes import find_boxes, read_boxes
from deeprest.io.format import Format
from deeprest.io.image import ImageFile, ImageHeader
from deeprest.io.metadata import EXIF_PREFIX, Metadata
from deeprest.io.pictures import eight_bit_layout, read_frames, widening

_CODESTREAM = b"\xff\x4f\xff\x51"
_EXIF_UUID = b"JpgTiffExif->JP2"
_ICC_METHODS = (2, 3)


def _boxed(file: BinaryIO) -> bool:
    file.seek(0)
    return file.read(4) != _CODESTREAM


def _geometry(file: BinaryIO) -> tuple[int, int, int, int, bool]:
    """Height, width, channels, bits and sign, from the codestream header that the decoder uses."""
    file.seek(find_boxes(file, b"jp2c")[0][0] if _boxed(file) else 0)
    right, bottom, left, top, channels = struct.unpack(">8x4I16xH", file.read(42))
    depths = set(file.read(3 * channels)[::3])
    if len(depths) > 1:
        raise UnsupportedImageError("This JPEG 2000's channels differ in depth. Give them one.")
    depth = depths.pop()
    return bottom - top, right - left, channels, (depth & 127) + 1, depth > 127


def _pillow(file: BinaryIO) -> Jpeg2KImageFile:
    file.seek(0)
    return Jpeg2KImageFile(file)


def inspect(file: BinaryIO, _channel_axis: int | None) -> ImageHeader:
    height, width, channels, bits, signed = _geometry(file)
    dtype = np.dtype(f"{'ui'[signed]}{1 if bits <= 8 else 2 if bits <= 16 else 4}")
    reduced = bits < 8 * dtype.itemsize and not signed
    metadata = Metadata(max_sample=2**bits - 1 if reduced else None)
    if channels > 4:
        return ImageHeader("jpeg2000", Layout.interleaved(height, width, channels, dtype), metadata)
    image = _pillow(file)
    colours = read_boxes(file, b"jp2h", b"colr") if _boxed(file) else []
    uuids = read_boxes(file, b"uuid") if _boxed(file) else []
    across, down = image.info.get("dpi", (0, 0))
    metadata = replace(
        metadata,
        icc_profile=next((box[3:] for box in colours if box[0] in _ICC_METHODS), b""),
        exif=next((box[16:] for box in uuids if box.startswith(_EXIF_UUID)), b"").removeprefix(
            EXIF_PREFIX
        ),
        resolution=(across, down, "inch"),
        cmyk=image.mode == "CMYK",
    )
    if image.size != (width, height):
        raise ValueError("its two headers disagree")
    if image.mode in ("P", "PA"):
        metadata = replace(metadata, max_sample=None)
        return ImageHeader(
            "jpeg2000", eight_bit_layout(image), metadata, widening(image, "JPEG 2000")
        )
    alpha = channels in (2, 4) and not metadata.cmyk
    return ImageHeader(
        "jpeg2000", Layout.interleaved(height, width, channels, dtype, alpha), metadata
    )


def read(file: BinaryIO, header: ImageHeader) -> ImageFile:
    layout = header.layout
    if layout.dtype == np.uint8 and header.metadata.max_sample is None and layout.channels <= 4:
        return read_frames(_pillow(file), header)
    return ImageFile(header, np.asarray(imagecodecs.jpeg2k_decode(file.read(), planar=False)))


_SIGNATURE = rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51"
FORMAT = Format("jpeg2000", "JPEG 2000", _SIGNATURE, ("jp2", "j2k"), inspect, read, has_counts=True)
