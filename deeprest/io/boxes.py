"""The nested boxes that AVIF, HEIC, JPEG 2000 and JPEG XL files are made of."""

import io
from collections.abc import Iterator
from itertools import islice
from typing import BinaryIO

# The number of bytes (version, flags, counts) that precede the children of these boxes.
_PREAMBLES = {b"meta": 4, b"stsd": 8, b"av01": 78}
_MAX_BOXES = 100_000
_MAX_BODY_BYTES = 16 << 20


def _boxes(file: BinaryIO, start: int, end: int) -> Iterator[tuple[bytes, int, int]]:
    while start + 8 <= end:
        file.seek(start)
        head = file.read(16)
        size, body = int.from_bytes(head[:4]), start + 8
        if size == 1:
            size, body = int.from_bytes(head[8:]), start + 16
        start = max(body, start + size if size else end)
        yield head[4:8], body, min(start, end)


def find_boxes(file: BinaryIO, *path: bytes) -> list[tuple[int, int]]:
    """Where the bodies of the boxes at this path begin and end."""
    spans, skip = [(0, file.seek(0, io.SEEK_END))], 0
    for wanted in path:
        found = (box for start, end in spans for box in _boxes(file, start + skip, end))
        spans = [(start, end) for kind, start, end in islice(found, _MAX_BOXES) if kind == wanted]
        skip = _PREAMBLES.get(wanted, 0)
    return spans


def read_boxes(file: BinaryIO, *path: bytes) -> Iterator[bytes]:
    for start, end in find_boxes(file, *path):
        file.seek(start)
        yield file.read(min(end - start, _MAX_BODY_BYTES))


def has_tone_map(file: BinaryIO) -> bool:
    """Whether an AVIF or a HEIC says that it has a gain map, in the way of ISO 21496-1."""
    return b"tmap" in next(read_boxes(file, b"ftyp"), b"")
