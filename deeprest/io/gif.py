"""GIF. It is only read: 256 colours cannot hold a denoised picture.

Pillow decodes each frame, and this module composites them as browsers do, because Pillow loses
the transparency of an animation whose first frame has none.
"""

import io
import struct
from dataclasses import dataclass, field
from itertools import pairwise
from typing import BinaryIO

import numpy as np
from PIL.GifImagePlugin import GifImageFile

from deeprest._runtime.arrays import Array
from deeprest.image.layout import Layout, check_planes
from deeprest.io.format import Format
from deeprest.io.image import ImageFile, ImageHeader
from deeprest.io.metadata import Metadata
from deeprest.io.pictures import eight_bit_layout, read_frames, widening
from deeprest.notices import Notice

_CONTROL, _APPLICATION = b"\xf9", b"\xff"
_CLEAR, _RESTORE = 2, 3
_MAX_EXTENSION_BYTES = 16 << 20


@dataclass(frozen=True)
class _Frame:
    # Left, top, width and height.
    box: tuple[int, int, int, int]
    control: bytes
    # Where its flags, palette and pixels lie in the file.
    span: tuple[int, int]

    @property
    def disposal(self) -> int:
        return self.control[0] >> 2 & 7

    def covers(self, width: int, height: int) -> bool:
        return self.box == (0, 0, width, height) and not self.control[0] & 1


@dataclass
class _Contents:
    # The screen descriptor after the canvas size: flags and the global palette.
    screen: bytes
    frames: list[_Frame] = field(default_factory=list)
    applications: dict[bytes, bytes] = field(default_factory=dict)


def _palette(file: BinaryIO, flags: int) -> bytes:
    return file.read(6 << (flags & 7)) if flags & 128 else b""


def _sub_blocks(file: BinaryIO, keep: int = 0) -> bytes:
    data = bytearray()
    while (length := file.read(1)) != b"\0":
        if not length:
            raise ValueError("it is cut short")
        block = file.read(length[0])
        if len(data) < keep:
            data += block
    return bytes(data)


def _contents(file: BinaryIO) -> _Contents:
    file.seek(10)
    flags = file.read(3)
    found, control = _Contents(flags + _palette(file, flags[0])), bytes(4)
    while (mark := file.read(1)) not in (b";", b""):
        if mark == b"!":
            kind, body = file.read(1), _sub_blocks(file, _MAX_EXTENSION_BYTES)
            if kind == _CONTROL:
                control = body[:4].ljust(4, b"\0")
            elif kind == _APPLICATION and body.startswith((b"NETSCAPE", b"ICCRGBG1")):
                found.applications[body[:8]] = body[11:]
        elif mark == b",":
            box, start = struct.unpack("<4H", file.read(8)), file.tell()
            _palette(file, file.read(1)[0])
            file.read(1)
            _sub_blocks(file)
            found.frames.append(_Frame(box, control, (start, file.tell())))
            check_planes(len(found.frames))
            control = bytes(4)
    return found


def inspect(file: BinaryIO, _channel_axis: int | None) -> ImageHeader:
    # Not Image.open, which has a pixel limit of its own.
    image, contents = GifImageFile(file), _contents(file)
    frames, profile = contents.frames, contents.applications.get(b"ICCRGBG1", b"")
    if len(frames) == 1:
        return ImageHeader(
            "gif", eight_bit_layout(image), Metadata(profile), widening(image, "GIF")
        )
    width = max(image.width, *(frame.box[0] + frame.box[2] for frame in frames))
    height = max(image.height, *(frame.box[1] + frame.box[3] for frame in frames))
    alpha = not frames[0].covers(width, height) or any(
        before.disposal >= _CLEAR and not after.covers(width, height)
        for before, after in pairwise(frames)
    )
    # GIF counts repeats, and other formats count plays.
    loop = contents.applications.get(b"NETSCAPE")
    repeats = int.from_bytes((loop or b"")[1:3], "little")
    metadata = Metadata(
        profile,
        plays=1 if loop is None else repeats and repeats + 1,
        durations=tuple(10.0 * int.from_bytes(frame.control[1:3], "little") for frame in frames),
    )
    layout = Layout.interleaved(height, width, 3 + alpha, np.dtype(np.uint8), alpha, len(frames))
    return ImageHeader(
        "gif",
        layout,
        metadata,
        (Notice("samples_converted", "The GIF's palette was expanded to 8-bit RGB."),),
    )


def _decoded(file: BinaryIO, screen: bytes, frame: _Frame) -> Array:
    """Decode the frame's rectangle as RGBA, by wrapping it in a single-frame GIF."""
    size = struct.pack("<2H", *frame.box[2:])
    file.seek(frame.span[0])
    pixels = file.read(frame.span[1] - frame.span[0])
    alone = b"GIF89a%b%b!\xf9\4%b\0,\0\0\0\0%b%b;" % (size, screen, frame.control, size, pixels)
    return np.asarray(GifImageFile(io.BytesIO(alone)).convert("RGBA"))


def read(file: BinaryIO, header: ImageHeader) -> ImageFile:
    layout = header.layout
    if layout.frames == 1:
        return read_frames(GifImageFile(file), header)
    contents = _contents(file)
    pixels, canvas = np.empty(layout.shape, np.uint8), np.zeros((*layout.size, 4), np.uint8)
    for frame, shown in zip(contents.frames, pixels, strict=True):
        left, top, width, height = frame.box
        area = canvas[top : top + height, left : left + width]
        before, own = area.copy(), _decoded(file, contents.screen, frame)
        np.copyto(area, own, where=own[:, :, 3:] > 0)
        shown[:] = canvas[:, :, : shown.shape[2]]
        if frame.disposal in (_CLEAR, _RESTORE):
            area[:] = before if frame.disposal == _RESTORE else 0
    return ImageFile(header, pixels)


FORMAT = Format("gif", "GIF", rb"GIF8[79]a", ("gif",), inspect, read)
