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
from tifffile import PHOTOMETRIC, TIFF, TiffFile, TiffPage, TiffTag

from deeprest.io.metadata import (
    EXIF_PREFIX,
    ORIENTATION_TAG,
    Metadata,
    RawTag,
    ResolutionUnit,
    orientation_exif,
    parsed_exif,
)

DESCRIPTION, SOFTWARE, COLOUR_MAP, XMP, NO_DATA = 270, 305, 320, 700, 42113
# Description, make, model, date, artist and copyright: the text that EXIF shares with TIFF.
EXIF_TEXTS = (DESCRIPTION, 271, 272, 306, 315, 33432)
MAX_TAG_BYTES = 16 << 20

_PAGE_NUMBER = 297
_UNITS: dict[int, ResolutionUnit] = {1: "none", 2: "inch", 3: "centimeter"}
# tifffile writes no pointer to another directory. These unused codes, which sort alike, stand in.
_STAND_INS = {IFD.Exif: 34664, IFD.GPSInfo: 34854}


def value_bytes(tag: TiffTag) -> bytes:
    handle = tag.parent.filehandle
    handle.seek(tag.valueoffset)
    return bytes(handle.read(min(tag.valuebytecount, MAX_TAG_BYTES)))


def tag_names(codes: Iterable[int]) -> str:
    """A list for a warning, such as "34118 (CZ_SEM), 65009"."""
    names = [f"{x} ({TIFF.TAGS[x]})" if x in TIFF.TAGS else str(x) for x in sorted(set(codes))]
    return ", ".join(names)


def own_tag_names(metadata: Metadata) -> str:
    """Those of an image's tags that only TIFF holds, and that no other warning names."""
    pages = metadata.tiff.tags, *metadata.tiff.page_tags
    codes = {tag[0] for tags in pages for tag in tags}
    return tag_names(codes - {DESCRIPTION, SOFTWARE, COLOUR_MAP, ORIENTATION_TAG, _PAGE_NUMBER})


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
    for code in EXIF_TEXTS[structured:]:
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


def no_data_of(page: TiffPage) -> float | None:
    """The value that GDAL marks missing samples with, which may be NaN."""
    with suppress(AttributeError, ValueError):
        return float(page.tags.valueof(NO_DATA).replace(",", "."))
    return None


def metadata_of(page: TiffPage, file: BinaryIO) -> Metadata:
    resolution = None
    if "XResolution" in page.tags and page.resolutionunit in _UNITS:
        resolution = *page.resolution, _UNITS[page.resolutionunit]
    xmp, no_data = page.tags.get(XMP), no_data_of(page)
    return Metadata(
        bytes(page.iccprofile or b""),
        _exif(page, file),
        resolution,
        xmp=value_bytes(xmp) if xmp else b"",
        no_data=no_data if no_data is not None and math.isfinite(no_data) else None,
    )


class TagWriter:
    """A series' metadata as tags for tifffile, and the EXIF directories that it cannot write."""

    def __init__(self, metadata: Metadata) -> None:
        self._metadata, self._exif = metadata, parsed_exif(metadata.exif)
        self._directories: dict[int, dict[int, Any]] = {}
        with suppress(Exception):
            self._directories = _directories(self._exif)

    def extra_tags(self, descriptions: list[bytes], first_series: bool) -> list[Any]:
        metadata = self._metadata
        # tifffile writes a palette itself, but not ImageJ's colour table for 16 bits.
        palette = metadata.tiff.photometric == PHOTOMETRIC.PALETTE
        written = DESCRIPTION, COLOUR_MAP if palette else None
        carried = (tag for tag in metadata.tiff.tags if tag[0] not in written)
        tags = for_tifffile(carried, metadata.tiff.big_endian)
        tags += [(DESCRIPTION, "s", 0, text, True) for text in descriptions]
        for code in EXIF_TEXTS[bool(descriptions) :]:
            if isinstance(text := self._exif.get(code), str):
                # Pillow reads any bytes as Latin-1, so this gives them back.
                tags.append((code, "s", 0, text.encode("latin-1", "replace"), True))
        if metadata.orientation != 1:
            tags.append((ORIENTATION_TAG, "H", 1, metadata.orientation, False))
        if metadata.xmp:
            tags.append((XMP, "B", len(metadata.xmp), metadata.xmp, True))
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
