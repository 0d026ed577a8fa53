"""HEIC, through pillow-heif, which is optional because its wheels are GPL. It is only read."""

import importlib
import io
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from deeprest.errors import TooLargeError, UnsupportedImageError
from deeprest.image.layout import Layout
from deeprest.io.boxes import has_tone_map
from deeprest.io.format import UNREAD_GAIN_MAP, Format
from deeprest.io.image import ImageFile, ImageHeader
from deeprest.io.pictures import shared_metadata
from deeprest.io.png_chunks import colour_code_chunk
from deeprest.notices import Notice

# pillow-heif loads the whole file even to read the header.
_MAX_BYTES = 64 << 20


def _open(file: BinaryIO) -> Any:
    try:
        library = importlib.import_module("pillow_heif")
    except ImportError:
        raise UnsupportedImageError(
            "This is a HEIC image. To read it, install DeepResT's heic extra: "
            "pip install pillow-heif"
        ) from None
    if file.seek(0, io.SEEK_END) > _MAX_BYTES:
        raise TooLargeError(
            f"A HEIC file may have at most {_MAX_BYTES:,} bytes. Convert it to TIFF."
        )
    file.seek(0)
    image = library.open_heif(file, convert_hdr_to_8bit=False)
    # The decoder turns the pixels upright, so a viewer must not turn them again.
    library.set_orientation(image.info)
    return image


def inspect(file: BinaryIO, _channel_axis: int | None) -> ImageHeader:
    image = _open(file)
    bands, _, depth = image.mode.partition(";")
    dtype = np.dtype(np.uint16 if depth else np.uint8)
    layout = Layout.interleaved(image.size[1], image.size[0], len(bands), dtype, image.has_alpha)
    metadata = replace(shared_metadata(image.info), premultiplied=bands.endswith("a"))
    if (code := image.info.get("nclx_profile")) and not metadata.icc_profile:
        chunk = colour_code_chunk(code["color_primaries"], code["transfer_characteristics"])
        metadata = replace(metadata, png_chunks=chunk)
    warnings = (
        (Notice("pictures_left_out", "Only the main picture in this HEIC is used."),)
        if len(image) > 1
        else ()
    )
    hdr = has_tone_map(file) or any("hdrgainmap" in kind for kind in image.info.get("aux", ()))
    return ImageHeader("heic", layout, metadata, warnings + (UNREAD_GAIN_MAP,) * hdr)


def read(file: BinaryIO, header: ImageHeader) -> ImageFile:
    return ImageFile(header, np.array(_open(file)))


FORMAT = Format("heic", "HEIC", rb".{4}ftyp(he[iv][cxms]|m[is]f1)", ("heic", "heif"), inspect, read)
