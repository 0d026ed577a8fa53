"""The file of compact codes. It is not safetensors, whose header would outweigh a small image.

A signature, a version byte, the parts, each after its length, and a CRC-32 of all before it.
"""

import io
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, BinaryIO

from pydantic import Field

from deeprest.coding.description import CODES_FILE, PICTURE_PARTS, Description, inflate
from deeprest.formats.container import Header
from deeprest.transform.layers import MAX_PATCH_SIZE

SIGNATURE = b"\x89DRC"

_PARTS = ("filters", *PICTURE_PARTS, "sizes", "stream")
_MAX_HEADER_BYTES = 1 << 14
_CRC_BYTES = 4


class CompactHeader(Header):
    image: Description
    side: Annotated[int, Field(ge=2, le=MAX_PATCH_SIZE)]
    # The quantiser's step in working units, and the deblocking threshold in steps.
    step: Annotated[float, Field(ge=1e-9, le=1e3)]
    deblock: Annotated[float, Field(ge=0, le=4)]


def _with_length(part: bytes) -> bytes:
    """Seven bits of the length to a byte, lowest first; the top bit says that more follow."""
    length, prefix = len(part), bytearray()
    while length >= 128:
        prefix.append(length & 127 | 128)
        length >>= 7
    return bytes([*prefix, length]) + part


def _read_part(file: BinaryIO, end: int) -> bytes:
    length = 0
    for shift in range(0, 42, 7):
        byte = int.from_bytes(file.read(1))
        length |= (byte & 127) << shift
        if byte < 128:
            break
    if file.tell() + length > end:
        raise CODES_FILE.damaged("it is cut short")
    return file.read(length)


def _read_header(file: BinaryIO) -> tuple[CompactHeader, int]:
    """Check the whole file, and return its header and where its parts end."""
    end = file.seek(0, io.SEEK_END) - _CRC_BYTES
    if end <= len(SIGNATURE):
        raise CODES_FILE.damaged("it is cut short")
    file.seek(len(SIGNATURE))
    CODES_FILE.check_version(file.read(1)[0])
    file.seek(0)
    crc = 0
    while chunk := file.read(min(1 << 20, end - file.tell())):
        crc = zlib.crc32(chunk, crc)
    if crc != int.from_bytes(file.read(), "little"):
        raise CODES_FILE.damaged("it is cut short, or its checksum does not match its contents")
    file.seek(len(SIGNATURE) + 1)
    text = inflate(_read_part(file, min(end, _MAX_HEADER_BYTES)), _MAX_HEADER_BYTES)
    return CODES_FILE.validate(text, CompactHeader), end


@dataclass(frozen=True, eq=False)
class CompactFile:
    header: CompactHeader
    parts: Mapping[str, bytes]

    def to_bytes(self) -> bytes:
        header = zlib.compress(self.header.model_dump_json(exclude_defaults=True).encode(), 9)
        parts = [header, *(self.parts.get(name, b"") for name in _PARTS)]
        data = b"".join([SIGNATURE, bytes([CODES_FILE.version]), *map(_with_length, parts)])
        return data + zlib.crc32(data).to_bytes(_CRC_BYTES, "little")

    @classmethod
    def from_bytes(cls, data: bytes) -> "CompactFile":
        file = io.BytesIO(data)
        header, end = _read_header(file)
        parts = {name: _read_part(file, end) for name in _PARTS}
        if file.tell() != end or header.image.has_model != bool(parts["filters"]):
            raise CODES_FILE.damaged("its parts are not those that its header accounts for")
        return cls(header, parts)

    @staticmethod
    def describe(file: BinaryIO) -> Description:
        return _read_header(file)[0].image
