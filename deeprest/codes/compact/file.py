"""The file of compact codes. Any part may be empty, and all but the stream are packed with zlib.

The header comes first, as JSON without its defaults. Then come:

- filters: if the model is carried, int8 (side² − 1, side, side). They are the first layer's, less
  the flattest, times 7 × side and rounded.
- alpha, the ICC profile, EXIF, PNG chunks and the description, as exact codes have them.
- sizes: a byte for each map of each plane, which gives its mean magnitude.
- stream: the quantised levels, from the range coder.
- more and missing, in version 2, as exact codes have them.

Floating point enters only after the levels are read, when the blocks are inverted and one DeepResT
layer smooths their borders.
"""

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
