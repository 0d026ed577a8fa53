"""Reading metadata from a TIFF's tags, and writing it back."""

import math
import struct
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, BinaryIO

import numpy as np
from PIL.ExifTags import IFD
from tifffile import PHOTOMETRIC, TIFF, TiffFile, TiffPage, TiffTag

from deeprest.io.metadata import (
    ORIENTATION_TAG,
    Metadata,
    RawTag,
    ResolutionUnit,
)
from deeprest.io.tiff import exif

DESCRIPTION, SOFTWARE, COLOUR_MAP, XMP, NO_DATA = 270, 305, 320, 700, 42113
# Description, make, model, date, artist and copyright: the text that EXIF shares with TIFF.
EXIF_TEXTS = (DESCRIPTION, 271, 272, 306, 315, 33432)
RESOLUTION, HOST_COMPUTER, PROFILE = (282, 283, 296), 316, 34675
MAX_TAG_BYTES = 16 << 20
# These describe how the old samples were stored, and the writer sets its own.
STORAGE = {
    *(254, 255, 256, 257, 258, 262, 266, 277, 284, 338, 339, 32997),  # size and sample type
    *(273, 278, 279, 288, 289, 322, 323, 324, 325, 32998),  # strips, tiles and free space
    *(259, 292, 293, 317, 347, 50674, *range(512, 522)),  # compression
    *(529, 530, 531, 532),  # YCbCr, which is read as RGB
    330,  # thumbnails and pyramid levels, which have a warning of their own
}

_PAGE_NUMBER = 297
_UNITS: dict[int, ResolutionUnit] = {1: "none", 2: "inch", 3: "centimeter"}
# tifffile cannot write IFD pointers. These unused codes sort the same, and act as placeholders.
_STAND_INS: dict[int, int] = {IFD.Exif: 34664, IFD.GPSInfo: 34854}


def value_bytes(tag: TiffTag) -> bytes:
    handle = tag.parent.filehandle
    handle.seek(tag.valueoffset)
    return bytes(handle.read(min(tag.valuebytecount, MAX_TAG_BYTES)))


def tag_names(codes: Iterable[int]) -> str:
    """A list for a warning, such as "34118 (CZ_SEM), 65009"."""
    names = [f"{x} ({TIFF.TAGS[x]})" if x in TIFF.TAGS else str(x) for x in sorted(set(codes))]
    return ", ".join(names)


def own_tag_names(metadata: Metadata) -> str:
    """The names of the image's TIFF-only tags that no other warning covers."""
    pages = metadata.tiff.tags, *metadata.tiff.page_tags
    codes = {tag[0] for tags in pages for tag in tags}
    return tag_names(codes - {DESCRIPTION, SOFTWARE, COLOUR_MAP, ORIENTATION_TAG, _PAGE_NUMBER})


def for_tifffile(tags: Iterable[RawTag], big_endian: bool) -> list[Any]:
    """Unpack values to numbers: tifffile miscounts packed rationals, and byte order may differ."""
    converted: list[Any] = []
    for code, kind, count, data in tags:
        form = TIFF.DATA_FORMATS[kind][-1]
        numbers = form not in "sB" and np.frombuffer(data, "<>"[big_endian] + form).tolist()
        converted.append((code, kind, count, numbers or data, True))
    return converted


def no_data_of(page: TiffPage) -> float | None:
    """The value that GDAL marks missing samples with, which may be NaN."""
    with suppress(AttributeError, ValueError):
        return float(page.tags.valueof(NO_DATA).replace(",", "."))
    return None


def metadata_of(page: TiffPage, file: BinaryIO) -> Metadata:
    resolution = None
    if "XResolution" in page.tags and page.resolutionunit in _UNITS:
        resolution = *page.resolution, _UNITS[page.resolutionunit]
    structured = page.is_imagej or page.is_ome or page.is_shaped
    turned = page.tags.valueof(ORIENTATION_TAG, 1) != 1
    xmp, no_data = page.tags.get(XMP), no_data_of(page)
    return Metadata(
        bytes(page.iccprofile or b""),
        exif.block_of(page, file, {*EXIF_TEXTS[structured:], *[ORIENTATION_TAG] * turned}),
        resolution,
        xmp=value_bytes(xmp) if xmp else b"",
        no_data=no_data if no_data is not None and math.isfinite(no_data) else None,
    )


def first_page_tags(metadata: Metadata, descriptions: list[bytes], with_exif: bool) -> list[Any]:
    """A series' metadata as tags for tifffile."""
    # tifffile writes a palette itself, but not ImageJ's colour table for 16 bits.
    palette = metadata.tiff.photometric == PHOTOMETRIC.PALETTE
    written = DESCRIPTION, *RESOLUTION, COLOUR_MAP if palette else None
    carried = (tag for tag in metadata.tiff.tags if tag[0] not in written)
    tags = for_tifffile(carried, metadata.tiff.big_endian)
    tags += [(DESCRIPTION, "s", 0, text, True) for text in descriptions]
    if metadata.orientation != 1:
        tags.append((ORIENTATION_TAG, "H", 1, metadata.orientation, False))
    if metadata.xmp:
        tags.append((XMP, "B", len(metadata.xmp), metadata.xmp, True))
    block = exif.read_block(metadata.exif)
    taken = {*STORAGE, *RESOLUTION, ORIENTATION_TAG, COLOUR_MAP, PROFILE, *(tag[0] for tag in tags)}
    tags += for_tifffile((tag for tag in block.tags if tag[0] not in taken), False)
    if with_exif:
        tags += [
            (_STAND_INS[code], "I", 1, 0, True) for code in block.children if code in _STAND_INS
        ]
    return tags


def append_exif(file: BinaryIO, metadata: Metadata) -> None:
    """Give the first page of a written file its EXIF directories, which tifffile cannot write."""
    children = exif.read_block(metadata.exif).children
    for code in sorted(children.keys() & _STAND_INS):
        file.seek(0)
        with TiffFile(file) as tiff:
            form, place = tiff.tiff, tiff.pages.first.tags[_STAND_INS[code]].offset
        offset = exif.append(file, form, children[code])
        file.seek(place)
        entry = exif.pointer(code, offset, form)[:3]
        file.write(struct.pack(form.tagformat1 + form.offsetformat[1:] * 2, *entry, offset))
