"""JPEG, through Pillow."""

import io
import struct
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any, BinaryIO

import numpy as np
from PIL import Image
from PIL.JpegImagePlugin import JpegImageFile

from deeprest.errors import UnsupportedImageError
from deeprest.image.layout import Layout
from deeprest.io import xmp
from deeprest.io.format import USUAL, Feature, Format, Writer, lossy_notice, those_that_apply
from deeprest.io.image import ImageFile, ImageHeader, interleaved
from deeprest.io.jpeg_extras import Extras, is_signed, joined, makers_segments, segment, with_tail
from deeprest.io.metadata import EXIF_PREFIX, orientation_exif
from deeprest.io.pictures import is_picture, read_frames, shared_metadata
from deeprest.io.provenance import xmp_of
from deeprest.notices import Notice

_QUALITY = 95
_JFIF_DENSITY = 14
_MAX_SIDE = 65500
_MAX_EXIF_BYTES = 65527
_MAX_XMP_BYTES = 65504
_FIRST_ONLY = Notice("pictures_left_out", "Only the first picture in this JPEG is used.")
_OTHERS_UNCHANGED = Notice(
    "pictures_unchanged",
    "The JPEG's further pictures, such as a preview or a depth map, were kept as they are."
    " So was its gain map.",
)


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
    resolution: Any = (
        (across, down, unit) if unit else (across, down, "none") if across != down else None
    )
    metadata = replace(
        shared_metadata(image.info), resolution=resolution, cmyk=image.mode == "CMYK"
    )
    metadata = replace(
        metadata,
        jpeg_comments=tuple(body for name, body in image.applist if name == "COM"),
        jpeg_resources=tuple(body for name, body in image.applist if name == "APP13"),
        own=Extras(tuple(makers_segments(image))),
    )
    layout = Layout.interleaved(image.height, image.width, len(image.mode), np.dtype(np.uint8))
    warnings = {
        _FIRST_ONLY: "mp" in image.info,
        Notice(
            "metadata_left_out",
            "The JPEG's Content Credentials sign its old pixels, and were left out.",
        ): is_signed(image),
    }
    return ImageHeader("jpeg", layout, metadata, tuple(those_that_apply(warnings)))


def read(file: BinaryIO, header: ImageHeader) -> ImageFile:
    image = _open(file)
    file.seek(0)
    extras = with_tail(Extras.of(header), image, file.read())
    header = replace(header, metadata=replace(header.metadata, own=extras))
    if extras.pictures:
        rest = tuple(each for each in header.warnings if each != _FIRST_ONLY)
        header = replace(header, warnings=rest + (_OTHERS_UNCHANGED,) * (len(extras.pictures) > 1))
    return read_frames(image, header)


def holds(header: ImageHeader) -> bool:
    layout = header.layout
    if header.metadata.cmyk and layout.channels == 4:
        header = replace(header, layout=Layout.interleaved(*layout.size, 1, layout.dtype))
    return is_picture(header, _MAX_SIDE, np.uint8) and layout.frames == 1 and not layout.alpha


def write(image: ImageFile, file: BinaryIO, quality: int) -> None:
    layout, metadata = image.header.layout, image.header.metadata
    exif, extras = metadata.exif, Extras.of(image.header)
    packet = xmp_of(metadata) if metadata.jpeg_comments else metadata.xmp
    claims = xmp.for_trailer(packet, len(extras.tail), bool(extras.pictures))
    if len(exif) > _MAX_EXIF_BYTES:
        exif = orientation_exif(metadata.orientation)
    segments = [segment(0xED, body) for body in metadata.jpeg_resources]
    segments += [segment(0xFE, body) for body in metadata.jpeg_comments]
    # Some readers show only one comment, so this never stands beside the user's own.
    if metadata.provenance and not metadata.jpeg_comments:
        segments.append(segment(0xFE, metadata.provenance.encode()))
    samples = interleaved(next(layout.each_frame(image.pixels)))
    mode = {1: "L", 3: "RGB", 4: "CMYK"}[layout.channels]
    Image.frombuffer(mode, layout.size[::-1], samples, "raw", mode, 0, 1).save(
        first := io.BytesIO(),
        "JPEG",
        quality=quality,
        subsampling="4:4:4",
        icc_profile=metadata.icc_profile,
        exif=exif and EXIF_PREFIX + exif,
        xmp=claims if len(claims) <= _MAX_XMP_BYTES else b"",
        extra=b"".join([*extras.segments, *segments]),
        dpi=tuple(min(value, 65535) for value in metadata.dots_per_inch or (0, 0)),
    )
    file.write(joined(first.getvalue(), extras))
    if metadata.resolution and not metadata.dots_per_inch and mode != "CMYK":
        # Pillow writes no pixel aspect ratio, so patch it into the JFIF segment.
        across, down = metadata.resolution[:2]
        ratio = Fraction(min(across, down) / max(across, down)).limit_denominator(65535)
        file.seek(_JFIF_DENSITY)
        file.write(
            struct.pack(
                ">HH", *(max(1, x) for x in ratio.as_integer_ratio()[:: 1 if across < down else -1])
            )
        )
        file.seek(0, io.SEEK_END)


def _own_metadata(header: ImageHeader) -> list[str]:
    metadata, extras = header.metadata, Extras.of(header)
    present = {
        "comments and IPTC": metadata.jpeg_comments or metadata.jpeg_resources,
        "makers' segments": extras.segments,
        "video or other data after the picture": extras.trailer,
    }
    return those_that_apply(present)


def _losses(header: ImageHeader, quality: int) -> Iterator[str]:
    metadata = header.metadata
    exact = f"Ask for output_format {'tiff' if metadata.cmyk else 'png'} to get it exactly."
    yield lossy_notice("JPEG", quality, exact)
    too_long = {
        "EXIF": len(metadata.exif) > _MAX_EXIF_BYTES,
        "XMP": len(metadata.xmp) > _MAX_XMP_BYTES,
    }
    for name in those_that_apply(too_long):
        yield Notice(
            "metadata_left_out", f"The input's {name} is too long for JPEG, and was left out."
        )
    if xmp.claims_a_video(metadata.xmp) and not Extras.of(header).trailer:
        yield Notice("metadata_left_out", "The motion photo's video was left out.")


def _writer(quality: int = _QUALITY) -> Writer:
    return Writer(
        "image/jpeg",
        partial(write, quality=quality),
        holds,
        USUAL | {Feature.RESOLUTION, Feature.VIDEO},
        partial(_losses, quality=quality),
        lossy=True,
        at_quality=_writer,
    )


FORMAT = Format(
    "jpeg", "JPEG", rb"\xff\xd8\xff", ("jpg", "jpeg"), inspect, read, _writer(), _own_metadata
)
