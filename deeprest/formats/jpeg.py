"""JPEG, through Pillow."""

import io
from typing import Any, BinaryIO

import numpy as np
from PIL import Image
from PIL.JpegImagePlugin import JpegImageFile

from deeprest.arrays import Array
from deeprest.errors import UnsupportedImageError
from deeprest.formats.image import (
    EXIF_PREFIX,
    ImageHeader,
    Metadata,
    interleaved,
    orientation_exif,
)
from deeprest.layout import Layout

SIGNATURES = (b"\xff\xd8\xff",)
MEDIA_TYPE = "image/jpeg"
QUALITY = 95

_MAX_SIDE = 65500
_MAX_EXIF_BYTES = 65527


def inspect(file: BinaryIO, _channel_axis: int | None) -> ImageHeader:
    # Not Image.open, which has a pixel limit of its own.
    image = JpegImageFile(file)
    if image.mode not in ("L", "RGB"):
        raise UnsupportedImageError(f"This JPEG is {image.mode}. Convert it to grey or RGB.")
    across, down = image.info.get("jfif_density", (0, 0))
    unit: Any = {1: "inch", 2: "centimeter"}.get(image.info.get("jfif_unit", 0))
    metadata = Metadata(
        image.info.get("icc_profile") or b"",
        image.info.get("exif", b"").removeprefix(EXIF_PREFIX),
        (across, down, unit) if unit and across and down else None,
    )
    warnings = ("Only the first picture in this JPEG is used.",) if "mp" in image.info else ()
    layout = Layout.interleaved(image.height, image.width, len(image.mode), np.dtype(np.uint8))
    return ImageHeader("jpeg", layout, metadata, warnings)


def read(file: BinaryIO) -> Array:
    return np.asarray(JpegImageFile(file))


def holds(layout: Layout) -> bool:
    samples = layout.dtype == np.uint8 and layout.channels in (1, 3) and not layout.alpha
    return samples and max(layout.size) <= _MAX_SIDE


def write(pixels: Array, layout: Layout, metadata: Metadata) -> bytes:
    exif = metadata.exif
    if len(exif) > _MAX_EXIF_BYTES:
        exif = orientation_exif(metadata.orientation)
    file = io.BytesIO()
    Image.fromarray(interleaved(pixels, layout)).save(
        file,
        "JPEG",
        quality=QUALITY,
        subsampling="4:4:4",
        icc_profile=metadata.icc_profile,
        exif=exif and EXIF_PREFIX + exif,
        dpi=tuple(min(value, 65535) for value in metadata.dots_per_inch or (0, 0)),
    )
    return file.getvalue()
