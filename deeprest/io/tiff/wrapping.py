"""Rewriting a vendor TIFF with only its samples changed.

Micro-Manager, MetaMorph, Olympus and others need indexes and settings at fixed file offsets, which
no library writes. The "wrapping" is every byte of the file that is not a sample. A compressed page
is zeroed, and its samples are appended to the file.
"""

import io
import struct
from bisect import bisect
from collections.abc import Iterable, Sequence
from itertools import accumulate, pairwise
from typing import BinaryIO, Literal

from tifffile import COMPRESSION, DATATYPE, PREDICTOR, TiffPage

from deeprest._runtime.arrays import Array
from deeprest.image.disk import raw_bytes
from deeprest.io.tiff.samples import expands, photometric_of
from deeprest.io.tiff.series import Series

_MAX_BYTES = 64 << 20
_ALIGNMENT = 8


def _segments(page: TiffPage) -> list[tuple[int, int]]:
    return list(zip(page.dataoffsets, page.databytecounts, strict=True))


def _stays(page: TiffPage) -> bool:
    """Whether the page's samples are stored raw, so that they can be overwritten in place."""
    return bool(page.is_final and all(page.dataoffsets) and not expands(page))


def _can_move(page: TiffPage) -> bool:
    """Whether changing some tags' values is enough to make it one uncompressed strip."""
    whole_bytes = page.dtype is not None and page.bitspersample == 8 * page.dtype.itemsize
    plain = not (page.is_tiled or page.parent.is_lsm or expands(page))
    return (
        whole_bytes
        and plain
        and page.shaped[:2] == (1, 1)
        and {273, 279} <= {x.code for x in page.tags}
    )


def _pages_of(series: Series) -> list[TiffPage | int]:
    """The series' pages, or the offset of each plane if some planes have no IFD."""
    if len(series.pages) == series.count:
        return list(series.pages)
    return [series.first.dataoffsets[0] + n * series.first.nbytes for n in range(series.count)]


def place_pages(series: Sequence[Series], may_move: bool) -> list[tuple[int, ...]]:
    """Where each page's samples would lie in a wrapped file. Empty if it cannot be wrapped."""
    size = series[0].first.parent.filehandle.size
    end, places, spans = size + -size % _ALIGNMENT, [], []
    for each in series:
        offsets, length = [], each.first.nbytes
        for page in _pages_of(each):
            if isinstance(page, int) or _stays(page):
                offsets.append(page if isinstance(page, int) else page.dataoffsets[0])
                spans.append((offsets[-1], length))
            elif may_move and _can_move(page) and end + length < 2**32:
                offsets.append(end)
                end += length
            else:
                return []
        places.append(tuple(offsets))
    apart = all(sum(one) <= other[0] for one, other in pairwise([*sorted(spans), (size, 0)]))
    return places if apart and size - sum(length for _, length in spans) <= _MAX_BYTES else []


def _edits(page: TiffPage, offset: int) -> Iterable[tuple[int, bytes]]:
    """The (position, bytes) patches that give the page one uncompressed strip at this offset."""
    yield from ((start, bytes(length)) for start, length in _segments(page) if start)
    shorts = {259: COMPRESSION.NONE, 262: photometric_of(page), 266: 1, 317: PREDICTOR.NONE}
    longs = {273: offset, 278: page.imagelength, 279: page.nbytes}
    order, count = page.parent.byteorder, "Q" if page.parent.is_bigtiff else "I"
    for values, kind, form in ((shorts, DATATYPE.SHORT, "Hxx"), (longs, DATATYPE.LONG, "I")):
        for code in (each for each in values if each in page.tags):
            entry = struct.pack(f"{order}HH{count}{form}", code, kind, 1, values[code])
            yield page.tags[code].offset, entry


def wrapping_of(file: BinaryIO, series: Sequence[Series], places: Sequence[Sequence[int]]) -> bytes:
    size = file.seek(0, io.SEEK_END)
    placed = [
        (offset, each.first.nbytes, page)
        for each, offsets in zip(series, places, strict=True)
        for offset, page in zip(offsets, _pages_of(each), strict=True)
    ]
    cuts = sorted((offset, length) for offset, length, _ in placed if offset < size)
    wrapping, position = bytearray(), 0
    for offset, length in [*cuts, (size, 0)]:
        file.seek(position)
        wrapping += file.read(offset - position)
        position = offset + length
    starts, removed = [offset for offset, _ in cuts], [0, *accumulate(length for _, length in cuts)]
    moved = [(page, at) for at, _, page in placed if at >= size and not isinstance(page, int)]
    for place, data in (edit for each in moved for edit in _edits(*each)):
        start = place - removed[bisect(starts, place)]
        memoryview(wrapping)[start : start + len(data)] = data
    return bytes(wrapping) + bytes(-size % _ALIGNMENT if moved else 0)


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
        file.writelines(raw_bytes(page, page.dtype.newbyteorder(byte_order)))
    file.write(rest.read())
