"""Camera raw files. The image is the developed picture, upright, which remembers its counts."""

import io
import struct
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cache, partial
from typing import Any, BinaryIO

import numpy as np
from PIL import Image, ImageCms
from PIL.ExifTags import IFD, Base
from tifffile import DATATYPE

from deeprest._runtime.arrays import Array
from deeprest.errors import UnsupportedImageError
from deeprest.image.layout import Layout
from deeprest.io.image import ImageFile, ImageHeader, interleaved
from deeprest.io.instruments.isolation import HEADER_SECONDS, READING_SECONDS, isolated
from deeprest.io.instruments.record import Record, with_record
from deeprest.io.instruments.streams import on_path
from deeprest.io.metadata import EXIF_PREFIX, Metadata, RawTag
from deeprest.io.mosaic import Mosaic, Sensor, fingerprint
from deeprest.io.tiff import exif
from deeprest.io.tiff.series import opened
from deeprest.io.tiff.tags import EXIF_TEXTS
from deeprest.notices import Notice

_BALANCES = {
    True: " with the camera's white balance",
    False: " with a white balance for daylight, since the camera gave none",
}
# DNG's compressions that LibRaw is built without.
_UNDECODABLE = {9: "a GoPro GPR file", 52546: "a DNG compressed with JPEG XL"}
_CR3_START_BYTES = 1 << 20
_MOST_RATIONAL = 1_000_000


def _developed(balance: str) -> Notice:
    return Notice(
        "raw_developed",
        f"The raw file was developed to sRGB{balance}. Its maker's note, XMP, previews, picture "
        "style and lens corrections were left out.",
    )


def _cr3_exif(start: bytes) -> exif.Directory:
    """Its directories are TIFF blocks, in boxes of their own."""
    first, details, place = (exif.read_block(start.partition(b"CMT%d" % n)[2]) for n in (1, 2, 4))
    children = {IFD.Exif.value: details, IFD.GPSInfo.value: place}
    return exif.Directory(first.tags, {code: x for code, x in children.items() if x.tags})


def _with_settings(block: bytes, facts: dict[str, Any]) -> bytes:
    """Add what LibRaw found where EXIF lacks it, as it does if only the maker's note has it."""
    found, tags = exif.read_block(block), list[RawTag]()
    if iso := min(round(facts["ISOSpeedRatings"]), 65535):
        tags.append((Base.ISOSpeedRatings.value, DATATYPE.SHORT, 1, struct.pack("<H", iso)))
    for name in ("ExposureTime", "FNumber", "FocalLength"):
        if 0 < facts[name] < _MOST_RATIONAL:
            ratio = Fraction(f"{facts[name]:.3g}").limit_denominator(_MOST_RATIONAL)
            value = struct.pack("<2I", *ratio.as_integer_ratio())
            tags.append((Base[name].value, DATATYPE.RATIONAL, 1, value))
    if date := facts["date"].encode():
        tags.append((Base.DateTimeOriginal.value, DATATYPE.ASCII, len(date) + 1, date + b"\0"))
    own = found.children.get(IFD.Exif, exif.Directory([], {}))
    merged = {tag[0]: tag for tag in (*tags, *own.tags)}
    details = {IFD.Exif.value: own._replace(tags=list(merged.values()))} if merged else {}
    return exif.as_block(found._replace(children=found.children | details))


@cache
def _srgb_profile() -> bytes:
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    # Its header has the time at which it was made, and no two results would be the same.
    return profile[:24] + struct.pack(">6H", 2000, 1, 1, 0, 0, 0) + profile[36:]


def _check_compression(file: BinaryIO) -> None:
    codes = set[int]()
    with suppress(Exception), opened(file) as tiff:
        first = tiff.pages.first
        pages = first, *(first.pages or ())
        codes = {x.compression for x in pages if tiff.is_dng and not x.is_reduced}
    for code in codes & _UNDECODABLE.keys():
        raise UnsupportedImageError(
            f"This is {_UNDECODABLE[code]}, whose compression is not supported. Convert it to a "
            "plain DNG, as Adobe's DNG Converter does."
        )
    file.seek(0)


def _exif(file: BinaryIO, preview: bytes) -> bytes:
    """The file's own, or else its preview's, without the orientation and the sensor's layout."""
    file.seek(0)
    found = exif.Directory([], {})
    if (start := file.read(_CR3_START_BYTES))[4:12] == b"ftypcrx ":
        found = _cr3_exif(start)
    # Whatever is wrong with the EXIF, the picture is still good.
    with suppress(Exception):
        file.seek(0)
        with opened(file) as tiff:
            found = exif.read_block(exif.block_of(tiff.pages.first, file, set(EXIF_TEXTS)))
    with suppress(Exception), Image.open(io.BytesIO(preview), formats=["JPEG"]) as image:
        if not found.children:
            found = exif.read_block(image.info["exif"].removeprefix(EXIF_PREFIX))
    return exif.as_block(found._replace(tags=[tag for tag in found.tags if tag[0] in EXIF_TEXTS]))


def _layout(height: int, width: int, colours: int) -> Layout:
    return Layout.interleaved(height, width, colours, np.dtype(np.uint16))


def inspect(file: BinaryIO, _channel_axis: int | None) -> ImageHeader:
    _check_compression(file)
    with on_path(file) as path, isolated("libraw.describe", HEADER_SECONDS, path) as answers:
        shape, preview = answers
    layout = _layout(*shape)
    profile = _srgb_profile() * layout.colour
    metadata = Metadata(profile, _exif(file, preview.tobytes()), own=Record())
    return ImageHeader("raw", layout, metadata, (_developed(""),))


def _develop(data: bytes, *other: Array | bool) -> list[Any]:
    with (
        on_path(io.BytesIO(data)) as path,
        isolated("libraw.develop", READING_SECONDS, path, *other) as answers,
    ):
        return list(answers)


def read(file: BinaryIO, header: ImageHeader) -> ImageFile:
    picture, facts, *sensor = (develop := partial(_develop, file.read()))()
    # A few old sensors have pixels that are not square, and LibRaw then resamples.
    header = replace(
        header,
        layout=_layout(*picture.shape),
        metadata=replace(header.metadata, exif=_with_settings(header.metadata.exif, facts)),
        warnings=(_developed(_BALANCES[facts["white_balance"]]), *header.warnings[1:]),
    )
    if sensor:
        pattern, counts, white = sensor
        own = Sensor(counts, int(white), lambda *other: develop(*other)[0], fingerprint(picture))
        header = with_record(header, mosaic=Mosaic(pattern, own))
    return ImageFile(header, interleaved(picture))
