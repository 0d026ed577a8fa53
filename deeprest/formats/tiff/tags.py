"""The metadata in a TIFF's tags, out of a file and back into one."""

import io
import math
import struct
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, BinaryIO

import numpy as np
from PIL.ExifTags import IFD
from PIL.Image import Exif
from PIL.TiffImagePlugin import ImageFileDirectory_v2
from tifffile import DATATYPE, PHOTOMETRIC, TIFF, TiffFile, TiffPage, TiffTag

from deeprest.formats.metadata import (
    EXIF_PREFIX,
    ORIENTATION_TAG,
    Metadata,
    RawTag,
    ResolutionUnit,
    orientation_exif,
    parsed_exif,
)

COLOUR_MAP = 320
_DESCRIPTION, _XMP = 270, 700
_UNITS: dict[int, ResolutionUnit] = {1: "none", 2: "inch", 3: "centimeter"}
# Description, make, model, date, artist and copyright: the text that EXIF shares with TIFF.
_EXIF_TEXTS = (_DESCRIPTION, 271, 272, 306, 315, 33432)
_PAGE_TEXTS = (_DESCRIPTION, 285, 306)
_FIRST_PRIVATE, _NO_DATA = 65000, 42113
_CARRIED = (
    *(269, 285),  # the document's and the page's names
    *(301, 318, 319),  # transfer function, white point and primaries
    *(33550, 33922, 34264, 34735, 34736, 34737, 42112, 42113),  # GeoTIFF and GDAL
    *(33723, 50838, 50839),  # IPTC; ImageJ's colour tables, labels and overlays
)
# tifffile writes no pointer to another directory. These unused codes, which sort alike, stand in.
_STAND_INS = {IFD.Exif: 34664, IFD.GPSInfo: 34854}
_MAX_TAG_BYTES = 16 << 20


def _value_bytes(tag: TiffTag) -> bytes:
    handle = tag.parent.filehandle
    handle.seek(tag.valueoffset)
    return bytes(handle.read(min(tag.valuebytecount, _MAX_TAG_BYTES)))


def _raw(tags: Iterable[TiffTag]) -> tuple[RawTag, ...]:
    return tuple(
        (tag.code, int(tag.dtype), tag.count, _value_bytes(tag))
        for tag in tags
        if tag.valuebytecount <= _MAX_TAG_BYTES
    )


def _is_private_text(tag: TiffTag) -> bool:
    """Other private tags may hold offsets into the file."""
    return tag.code >= _FIRST_PRIVATE and tag.dtype == DATATYPE.ASCII


def raw_tags(page: TiffPage, with_colour_map: bool, with_description: bool) -> tuple[RawTag, ...]:
    """The tags of a series' first page that go from TIFF to TIFF as they are."""
    codes = {*_CARRIED, *[COLOUR_MAP] * with_colour_map}
    descriptions = [_value_bytes(tag) for tag in page.tags.getall(_DESCRIPTION) or []]
    # Micro-Manager writes two, and ImageJ's µ may be in Latin-1.
    odd = len(descriptions) > 1 or not all(map(bytes.isascii, descriptions))
    if with_description or (odd and (page.is_imagej or page.is_ome)):
        codes.add(_DESCRIPTION)
    return _raw(tag for tag in page.tags.values() if tag.code in codes or _is_private_text(tag))


def page_texts(page: TiffPage) -> tuple[RawTag, ...]:
    return _raw(
        tag for tag in page.tags.values() if tag.code in _PAGE_TEXTS or _is_private_text(tag)
    )


def for_tifffile(tags: Iterable[RawTag], big_endian: bool) -> list[Any]:
    """Values as numbers, since it miscounts packed fractions and may use the other byte order."""
    converted: list[Any] = []
    for code, kind, count, data in tags:
        form = TIFF.DATA_FORMATS[kind][-1]
        numbers = form not in "sB" and np.frombuffer(data, "<>"[big_endian] + form).tolist()
        converted.append((code, kind, count, numbers or data, True))
    return converted


def _directories(exif: Exif) -> dict[int, dict[int, Any]]:
    # The maker's note and the interoperability directory hold offsets into the file they were in.
    unmovable = IFD.MakerNote, IFD.Interop
    found = {
        int(code): {key: value for key, value in exif.get_ifd(code).items() if key not in unmovable}
        for code in _STAND_INS
    }
    return {code: entries for code, entries in found.items() if entries}


def _exif(page: TiffPage, file: BinaryIO) -> bytes:
    orientation = int(page.tags.valueof(ORIENTATION_TAG, 1))
    exif = parsed_exif(orientation_exif(orientation))
    structured = page.is_imagej or page.is_ome or page.is_shaped
    for code in _EXIF_TEXTS[structured:]:
        if isinstance(text := page.tags.valueof(code), str) and text:
            exif[code] = text.encode()
    try:
        if any(code in page.tags for code in _STAND_INS):
            source = Exif()
            source.bigtiff, source.endian = page.parent.is_bigtiff, page.parent.byteorder
            source.load_from_fp(file, page.offset)
            exif.update(_directories(source))
        return exif.tobytes().removeprefix(EXIF_PREFIX) if exif else b""
    except Exception:  # a picture with unreadable EXIF is still a picture
        return orientation_exif(orientation)


def _no_data(page: TiffPage) -> float | None:
    with suppress(TypeError, ValueError):
        value = float(page.tags.valueof(_NO_DATA))
        return value if math.isfinite(value) else None
    return None


def metadata_of(page: TiffPage, file: BinaryIO) -> Metadata:
    resolution = None
    if "XResolution" in page.tags and page.resolutionunit in _UNITS:
        resolution = *page.resolution, _UNITS[page.resolutionunit]
    xmp = page.tags.get(_XMP)
    return Metadata(
        bytes(page.iccprofile or b""),
        _exif(page, file),
        resolution,
        xmp=_value_bytes(xmp) if xmp else b"",
        no_data=_no_data(page),
    )


class TagWriter:
    """A series' metadata as tags for tifffile, and the EXIF directories that it cannot write."""

    def __init__(self, metadata: Metadata) -> None:
        self._metadata, self._exif = metadata, parsed_exif(metadata.exif)
        self._directories: dict[int, dict[int, Any]] = {}
        with suppress(Exception):
            self._directories = _directories(self._exif)

    @property
    def has_raw_description(self) -> bool:
        return any(tag[0] == _DESCRIPTION for tag in self._metadata.tiff.tags)

    def extra_tags(self, described: bool, first_series: bool) -> list[Any]:
        metadata = self._metadata
        # tifffile writes a palette itself, but not ImageJ's colour table for 16 bits.
        written = COLOUR_MAP if metadata.tiff.photometric == PHOTOMETRIC.PALETTE else None
        carried = (tag for tag in metadata.tiff.tags if tag[0] != written)
        tags = for_tifffile(carried, metadata.tiff.big_endian)
        for code in _EXIF_TEXTS[described or self.has_raw_description :]:
            if isinstance(text := self._exif.get(code), str):
                # Pillow reads any bytes as Latin-1, so this gives them back.
                tags.append((code, "s", 0, text.encode("latin-1", "replace"), True))
        if metadata.orientation != 1:
            tags.append((ORIENTATION_TAG, "H", 1, metadata.orientation, False))
        if metadata.xmp:
            tags.append((_XMP, "B", len(metadata.xmp), metadata.xmp, True))
        if first_series:
            tags += [(_STAND_INS[IFD(code)], "I", 1, 0, True) for code in self._directories]
        return tags

    def append_directories(self, file: BinaryIO) -> None:
        """Finish the first page of a file that tifffile has written."""
        if not self._directories:
            return
        file.seek(0)
        with TiffFile(file) as tiff:
            order, big = tiff.byteorder, tiff.is_bigtiff
            places = {
                code: tiff.pages.first.tags[_STAND_INS[IFD(code)]] for code in self._directories
            }
            entries = {code: tag.offset for code, tag in places.items()}
        for code, values in {} if big else self._directories.items():
            directory = ImageFileDirectory_v2(prefix=b"II" if order == "<" else b"MM", group=code)
            end = file.seek(0, io.SEEK_END)
            end += file.write(bytes(end % 2))
            with suppress(Exception):  # values that Pillow read but cannot write
                directory.update(values)
                file.write(directory.tobytes(end))
                file.seek(entries[code])
                file.write(struct.pack(f"{order}HHII", code, 4, 1, end))
