"""An instrument's own kind of TIFF, written again with nothing changed but its samples.

Micro-Manager, MetaMorph, ScanImage and others keep indexes and settings that no library writes,
and will not open a file without them.
"""

import io
from collections.abc import Iterable, Sequence
from typing import BinaryIO, Literal

from deeprest.arrays import Array

_MAX_BYTES = 64 << 20


def wrapping_of(file: BinaryIO, spans: Sequence[tuple[int, int]]) -> bytes:
    """The file without these runs of samples. Empty if they overlap, or it would be huge."""
    size = file.seek(0, io.SEEK_END)
    if size - sum(length for _, length in spans) > _MAX_BYTES:
        return b""
    pieces, position = [], 0
    for offset, length in [*sorted(spans), (size, 0)]:
        if offset < position:
            return b""
        file.seek(position)
        pieces.append(file.read(offset - position))
        position = offset + length
    return b"".join(pieces)


def write_wrapped(
    file: BinaryIO,
    wrapping: bytes,
    pages: Iterable[tuple[int, Array]],
    byte_order: Literal["<", ">"],
) -> None:
    """Put the pages, each at its offset, back among the bytes that `wrapping_of` gave."""
    rest = io.BytesIO(wrapping)
    for offset, page in sorted(pages, key=lambda each: each[0]):
        if offset < file.tell():
            raise ValueError("its pages overlap")
        file.write(rest.read(offset - file.tell()))
        file.write(page.astype(page.dtype.newbyteorder(byte_order)).tobytes())
    file.write(rest.read())
