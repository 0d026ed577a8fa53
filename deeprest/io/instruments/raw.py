"""Camera raw files. The image is the developed picture, upright, which remembers its counts.

A record's `details` is true if those counts can be written as a DNG.
"""

import io
import re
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
from deeprest.io.instruments.record import Record, record_of, with_record
from deeprest.io.instruments.streams import on_path
from deeprest.io.metadata import EXIF_PREFIX, Metadata, RawTag
from deeprest.io.sensor import Sensor, fingerprint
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
_LOSSY = 34892
_SEARCHED_BYTES = 1 << 20
# A CRW has no EXIF, and keeps its make and its model together.
_CRW_CAMERA = re.compile(rb"(Canon)\0+(Canon [ -~]+)\0")
_MOST_RATIONAL = 1_000_000


def _developed(balance: str, convertible: bool) -> Notice:
    advice = " To go on in a raw editor, ask for output_format dng." * convertible
    return Notice(
        "raw_developed",
        f"The raw file was developed to sRGB{balance}. Its maker's note, XMP, previews, picture "
        f"style and lens corrections were left out.{advice}",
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
    for tag, text in ((Base.DateTimeOriginal, facts["date"]), (Base.LensModel, facts["lens"])):
        tags += [exif.text_tag(tag.value, text)] * bool(text)
    own = found.children.get(IFD.Exif, exif.Directory([], {}))
    merged = {tag[0]: tag for tag in (*tags, *own.tags)}
    details = {IFD.Exif.value: own._replace(tags=list(merged.values()))} if merged else {}
    return exif.as_block(found._replace(children=found.children | details))


@cache
def _srgb_profile() -> bytes:
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    # Its header has the time at which it was made, and no two results would be the same.
    return profile[:24] + struct.pack(">6H", 2000, 1, 1, 0, 0, 0) + profile[36:]


def _check_dng(file: BinaryIO) -> bool:
    """Whether LibRaw gives the counts as the file has them. It rescales floats and lossy ones."""
    codes, whole = set[int](), True
    with suppress(Exception), opened(file) as tiff:
        first = tiff.pages.first
        pages = (x.aspage() for x in (first, *(first.pages or ())) if tiff.is_dng)
        full = [x for x in pages if not x.is_reduced]
        codes = {x.compression for x in full}
        whole = not any(
            x.sampleformat != 1 or x.compression == _LOSSY for x in full if not x.subfiletype
        )
    for code in codes & _UNDECODABLE.keys():
        raise UnsupportedImageError(
            f"This is {_UNDECODABLE[code]}, whose compression is not supported. Convert it to a "
            "plain DNG, as Adobe's DNG Converter does."
        )
    file.seek(0)
    return whole


def _exif(file: BinaryIO, preview: bytes) -> bytes:
    """The file's own, or else its preview's, without the orientation and the sensor's layout."""
    file.seek(0)
    found = exif.Directory([], {})
    if (start := file.read(_SEARCHED_BYTES))[4:12] == b"ftypcrx ":
        found = _cr3_exif(start)
    elif start[6:14] == b"HEAPCCDR":
        file.seek(max(0, file.seek(0, io.SEEK_END) - _SEARCHED_BYTES))
        names = camera.groups() if (camera := _CRW_CAMERA.search(file.read())) else ()
        found.tags.extend(
            map(exif.text_tag, (Base.Make.value, Base.Model.value), map(bytes.decode, names))
        )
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
    convertible = _check_dng(file)
    with on_path(file) as path, isolated("libraw.describe", HEADER_SECONDS, path) as answers:
        shape, preview = answers
    layout = _layout(*shape)
    profile = _srgb_profile() * layout.colour
    own = Record(details=convertible)
    metadata = Metadata(profile, _exif(file, preview.tobytes()), own=own)
    return ImageHeader("raw", layout, metadata, (_developed("", convertible),))


def ask_libraw(function: str, data: bytes, *arguments: Array | str) -> list[Any]:
    with (
        on_path(io.BytesIO(data)) as path,
        isolated(f"libraw.{function}", READING_SECONDS, path, *arguments) as answers,
    ):
        return list(answers)


def read(file: BinaryIO, header: ImageHeader) -> ImageFile:
    develop = partial(ask_libraw, "develop", data := file.read())
    (picture, facts, *found), sensor = develop(), None
    convertible = bool(found and record_of(header).details)
    if found:
        (counts, white), (pattern, sites) = found[:2], found[2:] or (None, None)
        facts["sites"], mark = sites, fingerprint(picture)
        sensor = Sensor(counts, pattern, int(white), lambda *x: develop(*x)[0], mark, data, facts)
        # A Super CCD's pixels lie on a slant, and a small raw file's are no longer counts.
        slanted = facts["sizes"]["pixel_aspect"] == 1 and sorted(counts.shape[:2]) != sorted(
            picture.shape[:2]
        )
        convertible &= is_dng(data) or (pattern is not None and not slanted)
    # A few old sensors have pixels that are not square, and LibRaw then resamples.
    header = replace(
        header,
        layout=_layout(*picture.shape),
        metadata=replace(header.metadata, exif=_with_settings(header.metadata.exif, facts)),
        warnings=(_developed(_BALANCES[facts["white_balance"]], convertible), *header.warnings[1:]),
    )
    return ImageFile(with_record(header, sensor=sensor, details=convertible), interleaved(picture))


def is_dng(data: bytes) -> bool:
    with suppress(Exception), opened(io.BytesIO(data)) as tiff:
        return bool(tiff.is_dng)
    return False
