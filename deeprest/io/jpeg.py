"""JPEG, through Pillow."""

from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
from PIL import Image
from PIL.JpegImagePlugin import JpegImageFile

from deeprest.errors import UnsupportedImageError
from deeprest.io.image import ImageFile, ImageHeader, interleaved
from deeprest.io.jpeg_extras import is_signed, makers_segments, segment, trailer_of
from deeprest.io.metadata import EXIF_PREFIX, Metadata, orientation_exif
from deeprest.io.pictures import is_picture, read_frames, shared_metadata
from deeprest.image.layout import Layout

QUALITY = 95

_MAX_SIDE = 65500
_MAX_EXIF_BYTES = 65527
_MAX_XMP_BYTES = 65504


def _open(file: BinaryIO) -> JpegImageFile:
    try:
        # Not Image.open, which has a pixel limit of its own.
        return JpegImageFile(file)
    except SyntaxError as error:
        if "-bit layers" in str(error):
            raise UnsupportedImageError(
                "This JPEG has over 8 bits to a sample. Convert it to PNG or TIFF."
            ) from None
        raise


def inspect(file: BinaryIO, _channel_axis: int | None) -> ImageHeader:
    image = _open(file)
    across, down = image.info.get("jfif_density", (0, 0))
    unit: Any = {1: "inch", 2: "centimeter"}.get(image.info.get("jfif_unit", 0))
    resolution = (across, down, unit) if unit else None
    metadata = replace(
        shared_metadata(image.info), resolution=resolution, cmyk=image.mode == "CMYK"
    )
    metadata = replace(
        metadata,
        jpeg_comments=tuple(body for name, body in image.applist if name == "COM"),
        jpeg_resources=tuple(body for name, body in image.applist if name == "APP13"),
        jpeg_segments=tuple(makers_segments(image)),
    )
    layout = Layout.interleaved(image.height, image.width, len(image.mode), np.dtype(np.uint8))
    warnings = {
        "Only the first picture in this JPEG is used.": "mp" in image.info,
        "The JPEG's Content Credentials sign its old pixels, and were left out.": is_signed(image),
    }
    return ImageHeader("jpeg", layout, metadata, tuple(filter(warnings.get, warnings)))


def read(file: BinaryIO, header: ImageHeader) -> ImageFile:
    image = _open(file)
    file.seek(0)
    metadata = replace(header.metadata, jpeg_trailer=trailer_of(file.read(), "mp" in image.info))
    return read_frames(image, replace(header, metadata=metadata))


def too_long(metadata: Metadata) -> list[str]:
    """The names of the metadata that do not fit in a segment."""
    room = {"EXIF": _MAX_EXIF_BYTES - len(metadata.exif), "XMP": _MAX_XMP_BYTES - len(metadata.xmp)}
    return [name for name, left in room.items() if left < 0]


def holds(header: ImageHeader) -> bool:
    layout = header.layout
    if header.metadata.cmyk and layout.channels == 4:
        header = replace(header, layout=Layout.interleaved(*layout.size, 1, layout.dtype))
    return is_picture(header, _MAX_SIDE, np.uint8) and layout.frames == 1 and not layout.alpha


def write(image: ImageFile, file: BinaryIO) -> None:
    layout, metadata = image.header.layout, image.header.metadata
    exif = metadata.exif
    if len(exif) > _MAX_EXIF_BYTES:
        exif = orientation_exif(metadata.orientation)
    segments = [segment(0xED, body) for body in metadata.jpeg_resources]
    segments += [segment(0xFE, body) for body in metadata.jpeg_comments]
    samples = interleaved(next(layout.each_frame(image.pixels)))
    mode = {1: "L", 3: "RGB", 4: "CMYK"}[layout.channels]
    Image.frombuffer(mode, layout.size[::-1], samples, "raw", mode, 0, 1).save(
        file,
        "JPEG",
        quality=QUALITY,
        subsampling="4:4:4",
        icc_profile=metadata.icc_profile,
        exif=exif and EXIF_PREFIX + exif,
        xmp=metadata.xmp if len(metadata.xmp) <= _MAX_XMP_BYTES else b"",
        extra=b"".join([*metadata.jpeg_segments, *segments]),
        dpi=tuple(min(value, 65535) for value in metadata.dots_per_inch or (0, 0)),
    )
    file.write(metadata.jpeg_trailer)
