"""Moving EXIF between a TIFF's own directories and the block in which other formats hold it.

Both are trees of TIFF directories. Entries are copied as they are, because Pillow would change
their types and their accents.
"""

import io
import struct
from typing import BinaryIO, NamedTuple

import numpy as np
from PIL.ExifTags import IFD
from tifffile import DATATYPE, TIFF, TiffFormat, TiffPage

from deeprest.io.metadata import ORIENTATION_TAG, Metadata, RawTag

_POINTERS = (IFD.Exif, IFD.GPSInfo, IFD.Interop)
_MAX_ENTRIES, _MAX_BYTES = 1000, 4 << 20


class Directory(NamedTuple):
    # The tags' values are little-endian.
    tags: list[RawTag]
    children: dict[int, "Directory"]


def _reordered(data: bytes, kind: int, form: TiffFormat) -> bytes:
    """Convert between the file's byte order and little-endian."""
    size = struct.calcsize(TIFF.DATA_FORMATS[kind][-1])
    return np.frombuffer(data, f"{form.byteorder}u{size}").astype(f"<u{size}").tobytes()


def read_directory(
    file: BinaryIO,
    form: TiffFormat,
    offset: int,
    codes: set[int] | None = None,
    depth: int = 0,
    room: int = _MAX_BYTES,
) -> Directory:
    """Read a directory, skipping damaged entries and the maker note, which contains offsets."""
    end, found = file.seek(0, io.SEEK_END), Directory([], {})
    file.seek(min(offset, end))
    count = int.from_bytes(file.read(form.tagnosize), "little" if form.byteorder == "<" else "big")
    table = file.read(min(count, _MAX_ENTRIES) * form.tagsize)
    layout = form.tagformat1 + form.tagformat2[1:]
    for code, kind, number, data in struct.iter_unpack(
        layout, table[: len(table) // form.tagsize * form.tagsize]
    ):
        if kind not in TIFF.DATA_FORMATS or code == IFD.MakerNote or code not in (codes or [code]):
            continue
        if (size := number * struct.calcsize(TIFF.DATA_FORMATS[kind])) > form.offsetsize:
            file.seek(min(struct.unpack(form.offsetformat, data)[0], end))
            data, room = file.read(size if size <= room else 0), room - size * (size <= room)
        if len(data) < size:
            continue
        value = _reordered(data[:size], kind, form)
        if code not in _POINTERS:
            found.tags.append((code, kind, number, value))
        elif depth < 2 and code not in found.children:
            found.children[code] = read_directory(
                file, form, int.from_bytes(value, "little"), None, depth + 1
            )
    return found


def place(file: BinaryIO, data: bytes | memoryview) -> int:
    """Write at the end of a file, and return the offset, which is even."""
    end = file.seek(0, io.SEEK_END)
    file.writelines([bytes(end % 2), data])
    return end + end % 2


def append(file: BinaryIO, form: TiffFormat, directory: Directory) -> int:
    """Write a directory at the end of a file, and return its offset."""

    entries = []
    pointers = [
        pointer(code, append(file, form, x), form) for code, x in directory.children.items()
    ]
    for code, kind, count, value in sorted([*directory.tags, *pointers]):
        data = _reordered(value, kind, form)
        if len(data) > form.offsetsize:
            data = struct.pack(form.offsetformat, place(file, data))
        entries.append(struct.pack(form.tagformat1 + form.tagformat2[1:], code, kind, count, data))
    return place(
        file,
        struct.pack(form.tagnoformat, len(entries)) + b"".join(entries) + bytes(form.offsetsize),
    )


def text_tag(code: int, text: str) -> RawTag:
    data = text.encode() + b"\0"
    return code, DATATYPE.ASCII, len(data), data


def pointer(code: int, offset: int, form: TiffFormat) -> RawTag:
    kind = DATATYPE.LONG8 if form.is_bigtiff else DATATYPE.LONG
    return code, kind, 1, offset.to_bytes(form.offsetsize, "little")


def block_of(page: TiffPage, file: BinaryIO, codes: set[int]) -> bytes:
    """An EXIF block with these of a page's tags, and with its EXIF and GPS directories."""
    found = read_directory(file, page.parent.tiff, page.offset, codes | set(_POINTERS))
    return as_block(found)


def as_block(found: Directory) -> bytes:
    tags = [tag for tag in found.tags if tag[3].strip(b"\0")]
    if not (tags or found.children):
        return b""
    block = io.BytesIO(b"II*\0\0\0\0\0")
    first = append(block, TIFF.CLASSIC_LE, Directory(tags, found.children))
    return b"II*\0" + first.to_bytes(4, "little") + block.getvalue()[8:]


def read_block(block: bytes) -> Directory:
    form = TIFF.CLASSIC_BE if block.startswith(b"MM") else TIFF.CLASSIC_LE
    if len(block) < 8:
        return Directory([], {})
    return read_directory(io.BytesIO(block), form, struct.unpack(form.offsetformat, block[4:8])[0])


def with_orientation(block: bytes, orientation: int) -> bytes:
    if Metadata(exif=block).orientation == orientation:
        return block
    found, value = read_block(block), struct.pack("<H", orientation)
    tags = [tag for tag in found.tags if tag[0] != ORIENTATION_TAG]
    return as_block(found._replace(tags=[*tags, (ORIENTATION_TAG, DATATYPE.SHORT, 1, value)]))
