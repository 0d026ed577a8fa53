"""Recognising a DICOM series or a Zarr, without their libraries."""

import re
from collections.abc import Iterator

from deeprest.errors import InvalidImageError
from deeprest.io.members import Members

# Without a preamble it starts with any element of group 0002 or 0008, and its type or its length.
DICOM = (
    rb".{128}DICM"
    rb"|[\x02\x08]\0.[\0\x01]([A-Z]{2}|.\0\0\0|\xff{4})|\0\x08[\0\x01].([A-Z]{2}|.\0\0\0)"
)
ZARR_METADATA = ("zarr.json", ".zattrs", ".zgroup", ".zarray")
# A bucket cannot swap a folder, so this stands in some of a result's files until all are written.
UNFINISHED = b"DeepResT has not finished writing this result."
_DICOM_START_BYTES = 132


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
