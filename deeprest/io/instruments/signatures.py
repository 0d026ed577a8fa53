"""Recognising the instruments' formats without their libraries."""

import io
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import BinaryIO

from deeprest.errors import InvalidImageError
from deeprest.io.members import Members
from deeprest.io.tiff.checks import is_raw
from deeprest.io.tiff.series import opened

# Without a preamble it starts with any element of group 0002 or 0008, and its type or its length.
DICOM = (
    rb".{128}DICM"
    rb"|[\x02\x08]\0.[\0\x01]([A-Z]{2}|.\0\0\0|\xff{4})|\0\x08[\0\x01].([A-Z]{2}|.\0\0\0)"
)
FITS = rb"SIMPLE  ="
NIFTI = rb"(\x5c\x01\0\0|\0\0\x01\x5c).{340}n[+i]1\0|.{4}n[+i]2\0\r\n"
# The mode in either byte order, and the mark. Files from before 2000 have only their axes' order.
MRC = (
    rb".{12}(.\0\0\0|\0\0\0.).{192}MAP[ \0]"
    rb"|.{12}[\0-\x06]\0\0\0.{48}\x01\0\0\0\x02\0\0\0\x03\0\0\0"
)
CZI = rb"ZISRAWFILE"
ND2 = rb"\xda\xce\xbe\x0a"
LIF = rb"\x70\0\0\0.{4}\x2a"
RAW = rb"II\*\0.{4}CR\x02|IIR[OS]|MMOR|IIU\0|II\x1a\0{3}HEAP|FUJIFILMCCD|.{4}ftypcrx |\0MRM|FOVb"
NEVER = rb"(?!)"
ZARR_METADATA = ("zarr.json", ".zattrs", ".zgroup", ".zarray")
# A bucket cannot swap a folder, so this stands in some of a result's files until all are written.
UNFINISHED = b"DeepResT has not finished writing this result."
_DICOM_START_BYTES = 132


def is_raw_tiff(file: BinaryIO) -> bool:
    # A damaged TIFF is left for the TIFF reader to explain.
    with suppress(Exception):
        if file.read(4) in (b"II*\0", b"MM\0*"):
            file.seek(0)
            with opened(file) as tiff:
                # Without a make, LibRaw would guess at the colours of whatever it found.
                return is_raw(tiff) and any(
                    x in tiff.pages.first.tags for x in ("Make", "DNGVersion")
                )
    return False


def is_legacy_nd2(file: BinaryIO) -> bool:
    """It begins as JPEG 2000 does."""
    if file.read(8) != b"\0\0\0\x0cjP  ":
        return False
    file.seek(max(0, file.seek(0, io.SEEK_END) - 40))
    return file.read(32) == b"LABORATORY IMAGING ND BOX MAP 00"


def check_finished(start: bytes) -> bytes:
    if start.startswith(UNFINISHED):
        raise InvalidImageError(
            "This is an unfinished result: the job that was writing it has not ended well. Its "
            "first file says where any originals are."
        )
    return start


def dicom_members(members: Members) -> Iterator[str]:
    for name in members.sizes:
        if re.match(DICOM, check_finished(members.read(name, _DICOM_START_BYTES)), re.DOTALL):
            yield name


def has_zarr(members: Members) -> bool:
    return any(name.rpartition("/")[2] in ZARR_METADATA for name in members.sizes)
