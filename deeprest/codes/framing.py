"""The container of compact codes and bundles, where safetensors' header would be too heavy.

A file has a signature, a version byte, length-prefixed parts, and a CRC-32 of all that precedes it.
"""

import io
import zlib
from collections.abc import Iterable
from typing import BinaryIO

from deeprest.codes.description import CODES_FILE
from deeprest.codes.parts import inflate
from deeprest.io.container import AnyHeader, Header

SIGNATURE_BYTES = 4
_CRC_BYTES = 4


def _length(part: bytes) -> bytes:
    """The length as a LEB128 varint: 7 bits a byte, lowest first; the top bit means more follow."""
    length, prefix = len(part), bytearray()
    while length >= 128:
        prefix.append(length & 127 | 128)
        length >>= 7
    return bytes([*prefix, length])


def framed(signature: bytes, version: int, header: Header, parts: Iterable[bytes]) -> bytes:
    packed = zlib.compress(header.model_dump_json(exclude_defaults=True).encode(), 9)
    pieces = (piece for part in (packed, *parts) for piece in (_length(part), part))
    data = b"".join([signature, bytes([version]), *pieces])
    return data + zlib.crc32(data).to_bytes(_CRC_BYTES, "little")


class PartReader:
    """Checks the whole file, and then gives its header and its parts in turn."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._end = end = file.seek(0, io.SEEK_END) - _CRC_BYTES
        if end <= SIGNATURE_BYTES:
            raise CODES_FILE.damaged("it is cut short")
        file.seek(SIGNATURE_BYTES)
        self.version = file.read(1)[0]
        CODES_FILE.check_version(self.version)
        file.seek(0)
        crc = 0
        while chunk := file.read(min(1 << 20, end - file.tell())):
            crc = zlib.crc32(chunk, crc)
        if crc != int.from_bytes(file.read(), "little"):
            raise CODES_FILE.damaged("it is cut short, or its checksum does not match its contents")
        file.seek(SIGNATURE_BYTES + 1)

    def header(self, schema: type[AnyHeader], max_bytes: int) -> AnyHeader:
        return CODES_FILE.validate(inflate(self.part(max_bytes), max_bytes), schema)

    def part(self, max_bytes: int | None = None) -> bytes:
        length = 0
        for shift in range(0, 42, 7):
            byte = int.from_bytes(self._file.read(1))
            length |= (byte & 127) << shift
            if byte < 128:
                break
        if self._file.tell() + length > self._end or length > (max_bytes or length):
            raise CODES_FILE.damaged("it is cut short")
        return self._file.read(length)

    def finish(self) -> None:
        if self._file.tell() != self._end:
            raise CODES_FILE.damaged("its parts are not those that its header accounts for")
