"""A JPEG's vendor segments, and what follows its picture: a gain map, a video or other data."""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, pairwise, repeat
from typing import Literal

from PIL.JpegImagePlugin import JpegImageFile

from deeprest.io.image import ImageHeader
from deeprest.io.tiff import exif

_ISO_GAIN_MAP = b"urn:iso:std:iso:ts:21496"
# A gain map names itself in the way of ISO, of Adobe and Google, or of Apple.
_GAIN_MAP = re.compile(_ISO_GAIN_MAP + rb"|ns\.adobe\.com/hdr-gain-map/|:aux:hdrgainmap")
# Not copied: Metadata has other fields for these, or they describe the input's encoding.
_NOT_CARRIED = {
    "APP0": (b"JFIF\0", b"JFXX\0"),
    "APP1": (b"Exif\0", b"http://ns.adobe.com/xap/1.0/\0"),
    "APP2": (b"ICC_PROFILE\0", b"MPF\0", _ISO_GAIN_MAP),
    "APP13": (b"",),
    "APP14": (b"Adobe",),
    "COM": (b"",),
}
_MARKER = re.compile(rb"\xff[^\0\x01\xd0-\xd8\xff]")
_NEXT_PICTURE = re.compile(rb"[\0\xff]*?\xff\xd8\xff")
_END = b"\xff\xd9"
_ENTRIES, _PRIMARY, _MOST_PICTURES = 0xB002, 0x030000, 256


@dataclass(frozen=True)
class Extras:
    segments: tuple[bytes, ...] = ()
    trailer: bytes = b""
    # If one of the further pictures is a gain map: all of them, each with any padding before it.
    # XMP finds them by their lengths, so none is changed or left out.
    pictures: tuple[bytes, ...] = ()
    # The type of each picture in the multi-picture index, the first one too.
    kinds: tuple[int, ...] = ()
    # The segments of the first picture that say that it has a gain map.
    announcements: tuple[bytes, ...] = ()

    @property
    def tail(self) -> bytes:
        return b"".join([*self.pictures, self.trailer])

    @classmethod
    def of(cls, header: ImageHeader) -> "Extras":
        return own if isinstance(own := header.metadata.own, cls) else cls()


def segment(marker: int, body: bytes) -> bytes:
    return bytes([0xFF, marker]) + (len(body) + 2).to_bytes(2) + body


def is_signed(image: JpegImageFile) -> bool:
    """Whether it has Content Credentials, whose signature would fail on the denoised pixels."""
    return any(name == "APP11" and b"c2pa" in body[:64] for name, body in image.applist)


def makers_segments(image: JpegImageFile) -> Iterator[bytes]:
    """Whole segments, such as a thermal camera's calibration or the rest of a long XMP."""
    signed = is_signed(image)
    for name, body in image.applist:
        if not (body.startswith(_NOT_CARRIED.get(name, ())) or (signed and name == "APP11")):
            yield segment(0xE0 + int(name.removeprefix("APP")), body)


def _end_of_picture(data: bytes, position: int) -> int:
    while marker := _MARKER.search(data, position):
        if marker[0] == _END:
            return marker.end()
        position = marker.end() + int.from_bytes(data[marker.end() : marker.end() + 2])
    return len(data)


def _trailer(data: bytes) -> bytes:
    return data if data.strip(b"\0\xff\r\n ") else b""


def _kinds(index: bytes) -> tuple[int, ...]:
    if not index:
        return ()
    entries = next((x[3] for x in exif.read_block(index).tags if x[0] == _ENTRIES), b"")
    order: Literal["big", "little"] = "big" if index.startswith(b"MM") else "little"
    return tuple(int.from_bytes(entries[n : n + 4], order) for n in range(0, len(entries), 16))


def with_tail(extras: Extras, image: JpegImageFile, data: bytes) -> Extras:
    """With what follows the first picture of the file's `data`. Padding is no trailer."""
    ends = [_end_of_picture(data, 0)]
    # The multi-picture index is often stale, so scan the pictures one by one.
    while len(ends) < _MOST_PICTURES and (picture := _NEXT_PICTURE.match(data, ends[-1])):
        ends.append(_end_of_picture(data, picture.end() - 1))
    pictures, index = tuple(data[a:b] for a, b in pairwise(ends)), image.info.get("mp", b"")
    if not any(_GAIN_MAP.search(each) for each in pictures):
        return replace(extras, trailer=_trailer(data[ends[-1 if index else 0] :]))
    said = (body for _, body in image.applist if body.startswith(_ISO_GAIN_MAP))
    announcements = tuple(segment(0xE2, body) for body in said)
    return Extras(
        extras.segments, _trailer(data[ends[-1] :]), pictures, _kinds(index), announcements
    )


def _index(entries: list[tuple[int, int, int]]) -> bytes:
    """The multi-picture index of CIPA DC-007, given each picture's type, length and offset."""
    tags = [
        (0xB000, 7, 4, b"0100"),
        (0xB001, 4, 1, len(entries).to_bytes(4)),
        # The entries follow the header and this directory of three tags.
        (_ENTRIES, 7, 16 * len(entries), (8 + 2 + 3 * 12 + 4).to_bytes(4)),
    ]
    table = b"".join(struct.pack(">HHI4s", *tag) for tag in tags) + bytes(4)
    body = b"".join(struct.pack(">3I4x", *entry) for entry in entries)
    return segment(0xE2, b"MPF\0MM\0*\0\0\0\x08\0\x03" + table + body)


def joined(first: bytes, extras: Extras) -> bytes:
    """The whole file, given its first picture."""
    if not extras.pictures:
        return first + extras.trailer
    # The index follows EXIF and XMP, and counts from its own eighth byte.
    place = 2
    while first[place + 1] in (0xE0, 0xE1):
        place += 2 + int.from_bytes(first[place + 2 : place + 4])
    head, rest = b"".join([first[:place], *extras.announcements]), first[place:]
    end = len(_index([(0, 0, 0)] * (1 + len(extras.pictures)))) + len(rest)
    entries = [(extras.kinds[0] if extras.kinds else _PRIMARY, len(head) + end, 0)]
    for picture, kind in zip(extras.pictures, chain(extras.kinds[1:], repeat(0)), strict=False):
        padding = picture.index(b"\xff\xd8")
        entries.append((kind, len(picture) - padding, end + padding - 8))
        end += len(picture)
    return b"".join([head, _index(entries), rest, extras.tail])
