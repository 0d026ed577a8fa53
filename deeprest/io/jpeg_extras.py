"""A JPEG's vendor segments, and its trailer: the data after the end-of-image marker."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from PIL.JpegImagePlugin import JpegImageFile

from deeprest.io.image import ImageHeader

# Not copied: Metadata has other fields for these, or they describe the input's encoding.
_NOT_CARRIED = {
    "APP0": (b"JFIF\0", b"JFXX\0"),
    "APP1": (b"Exif\0", b"http://ns.adobe.com/xap/1.0/\0"),
    "APP2": (b"ICC_PROFILE\0", b"MPF\0", b"urn:iso:std:iso:ts:21496"),
    "APP13": (b"",),
    "APP14": (b"Adobe",),
    "COM": (b"",),
}
_MARKER = re.compile(rb"\xff[^\0\x01\xd0-\xd8\xff]")
_NEXT_PICTURE = re.compile(rb"[\0\xff]*?\xff\xd8\xff")
_END = b"\xff\xd9"


@dataclass(frozen=True)
class Extras:
    segments: tuple[bytes, ...] = ()
    trailer: bytes = b""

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


def trailer_of(data: bytes, several_pictures: bool) -> bytes:
    """What follows the last picture, such as a motion photo's video. Padding does not count."""
    end = _end_of_picture(data, 0)
    # The multi-picture index is often stale, so scan the pictures one by one.
    while several_pictures and (picture := _NEXT_PICTURE.match(data, end)):
        end = _end_of_picture(data, picture.end() - 1)
    return data[end:] if data[end:].strip(b"\0\xff\r\n ") else b""
