"""The file of compact codes."""

import io
from dataclasses import dataclass
from typing import Annotated, BinaryIO

from pydantic import Field

from deeprest._runtime.limits import MAX_PATCH_SIZE
from deeprest.codes.description import CODES_FILE, Description
from deeprest.codes.framing import PartReader, framed
from deeprest.codes.parts import FIRST_PARTS, LATER_PARTS, Parts, version_for
from deeprest.io.container import Header

SIGNATURE = b"\x89DRC"

_FIRST = ("filters", *FIRST_PARTS, "sizes", "stream")
_PARTS = {1: _FIRST, 2: (*_FIRST, *LATER_PARTS)}
_MAX_HEADER_BYTES = 1 << 14


class CompactHeader(Header):
    image: Description
    side: Annotated[int, Field(ge=2, le=MAX_PATCH_SIZE)]
    # The quantiser's step in working units, and the deblocking threshold in steps.
    step: Annotated[float, Field(ge=1e-9, le=1e3)]
    deblock: Annotated[float, Field(ge=0, le=4)]


@dataclass(frozen=True, eq=False)
class CompactFile:
    header: CompactHeader
    parts: Parts

    def to_bytes(self) -> bytes:
        version = version_for(self.parts)
        parts = (self.parts.get(name, b"") for name in _PARTS[version])
        return framed(SIGNATURE, version, self.header, parts)

    @classmethod
    def from_bytes(cls, data: bytes) -> "CompactFile":
        reader = PartReader(io.BytesIO(data))
        header = reader.header(CompactHeader, _MAX_HEADER_BYTES)
        parts = {name: reader.part() for name in _PARTS[reader.version]}
        reader.finish()
        if header.image.has_model != bool(parts["filters"]):
            raise CODES_FILE.damaged("its parts are not those that its header accounts for")
        return cls(header, parts)

    @staticmethod
    def describe(file: BinaryIO) -> Description:
        return PartReader(file).header(CompactHeader, _MAX_HEADER_BYTES).image
