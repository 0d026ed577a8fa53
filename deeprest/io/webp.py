"""WebP. Pillow codes the pixels, and the output is lossless unless a quality is given."""

import io
import struct
from collections import Counter
from dataclasses import replace
from functools import partial
from typing import BinaryIO

import numpy as np
from PIL import Image
from PIL.WebPImagePlugin import WebPImageFile

from deeprest._runtime.arrays import Array
from deeprest._runtime.limits import MAX_PLANES
from deeprest.image.layout import Layout
from deeprest.io import pictures
from deeprest.io.format import USUAL, Feature, Format, Writer, lossy_notice
from deeprest.io.image import ImageFile, ImageHeader, interleaved
from deeprest.io.metadata import EXIF_PREFIX, Metadata
from deeprest.io.provenance import xmp_of
from deeprest.notices import Notice

_MAX_SIDE = 16383
_METADATA, _MAX_METADATA_BYTES = (b"ICCP", b"EXIF", b"XMP "), 16 << 20
_HAS_ALPHA, _NO_BLENDING = 0x10, b"\2"


def _chunks(file: BinaryIO) -> tuple[dict[bytes, bytes], Counter[bytes]]:
    """The leading bytes of the first chunk of each kind, and the chunk counts."""
    end, position = int.from_bytes(file.read(12)[4:8], "little") + 8, 12
    if end > file.seek(0, io.SEEK_END):
        raise ValueError("it is cut short")
    bodies: dict[bytes, bytes] = {}
    counts = Counter[bytes]()
    while position + 8 <= end and counts.total() < MAX_PLANES + 16:
        file.seek(position)
        kind, length = struct.unpack("<4sI", file.read(8))
        if kind not in bodies:
            bodies[kind] = file.read(min(length, _MAX_METADATA_BYTES if kind in _METADATA else 10))
        counts[kind if kind in (b"ANMF", b"ALPH") else b""] += 1
        position += 8 + length + length % 2
    return bodies, counts


def _canvas(bodies: dict[bytes, bytes]) -> tuple[int, int, bool]:
    """Height, width and whether there is alpha."""
    bits = int.from_bytes(bodies.get(b"VP8L", b"")[1:5], "little")
    alpha = bool(bits >> 28 & 1) or b"ALPH" in bodies
    if extended := bodies.get(b"VP8X"):
        width, height = (int.from_bytes(extended[n : n + 3], "little") + 1 for n in (4, 7))
        return height, width, alpha or bool(extended[0] & _HAS_ALPHA)
    if b"VP8L" in bodies:
        return (bits >> 14 & 0x3FFF) + 1, (bits & 0x3FFF) + 1, alpha
    width, height = struct.unpack("<6xHH", bodies.get(b"VP8 ", b""))
    return height & 0x3FFF, width & 0x3FFF, False


def inspect(file: BinaryIO, _channel_axis: int | None) -> ImageHeader:
    """Parse the header directly, since Pillow loads the whole file and allocates the picture."""
    bodies, counts = _chunks(file)
    (height, width, alpha), frames = _canvas(bodies), counts[b"ANMF"] or 1
    layout = Layout.interleaved(height, width, 3 + alpha, np.dtype(np.uint8), alpha, frames)
    profile, exif, xmp = (bodies.get(kind, b"") for kind in _METADATA)
    plays = int.from_bytes(bodies.get(b"ANIM", b"")[4:6], "little") if frames > 1 else None
    metadata = Metadata(profile, exif.removeprefix(EXIF_PREFIX), xmp=xmp, plays=plays)
    return ImageHeader("webp", layout, metadata)


def read(file: BinaryIO, header: ImageHeader) -> ImageFile:
    return pictures.read_frames(WebPImageFile(file), header)


def holds(header: ImageHeader) -> bool:
    # Grey becomes RGB, which a grey profile does not describe.
    grey_profile = header.layout.channels == 1 and header.metadata.icc_profile
    return pictures.is_picture(header, _MAX_SIDE, np.uint8) and not grey_profile


def _chunk(kind: bytes, body: bytes) -> bytes:
    return struct.pack("<4sI", kind, len(body)) + body + bytes(len(body) % 2) if body else b""


def _lossless(frame: Array, alpha: bool) -> bytes:
    # For lossless files `quality` is effort, and more of it saves little.
    file, picture = io.BytesIO(), Image.fromarray(interleaved(frame))
    picture.save(file, "WEBP", lossless=True, exact=True, quality=25, method=2)
    stream = bytearray(file.getvalue()[20:])
    # The encoder drops an alpha channel that is opaque everywhere.
    stream[4] |= _HAS_ALPHA * alpha
    return _chunk(b"VP8L", bytes(stream))


def _lossy(frame: Array, quality: int) -> bytes:
    Image.fromarray(interleaved(frame)).save(
        file := io.BytesIO(), "WEBP", quality=quality, exact=True
    )
    # With alpha, the chunks of the picture follow a header of their own.
    return file.getvalue()[30 if file.getvalue()[12:16] == b"VP8X" else 12 :]


def write(image: ImageFile, file: BinaryIO, quality: int | None = None) -> None:
    """Assemble the animation here, since libwebp merges identical frames."""
    layout, metadata = image.header.layout, image.header.metadata
    size = b"".join((extent - 1).to_bytes(3, "little") for extent in layout.size[::-1])
    animated = layout.frames > 1
    features = animated, xmp_of(metadata), metadata.exif, layout.alpha, metadata.icc_profile
    flags = sum(2 << bit for bit, feature in enumerate(features) if feature)
    file.write(b"RIFF\0\0\0\0WEBP" + _chunk(b"VP8X", bytes([flags, 0, 0, 0]) + size))
    file.write(_chunk(b"ICCP", metadata.icc_profile))
    if animated:
        file.write(_chunk(b"ANIM", struct.pack("<IH", 0, min(metadata.plays or 0, 65535))))
    frames = layout.each_frame(image.pixels)
    for frame, duration in zip(frames, pictures.durations_of(image.header), strict=True):
        data = _lossy(frame, quality) if quality else _lossless(frame, layout.alpha)
        timing = min(round(duration), 2**24 - 1).to_bytes(3, "little") + _NO_BLENDING
        file.write(_chunk(b"ANMF", bytes(6) + size + timing + data) if animated else data)
    file.write(_chunk(b"EXIF", metadata.exif) + _chunk(b"XMP ", xmp_of(metadata)))
    length = file.tell() - 8
    file.seek(4)
    file.write(struct.pack("<I", length))


def _losses(header: ImageHeader) -> list[str]:
    return [Notice("samples_converted", "WebP holds this grey image only as RGB.")] * (
        header.layout.channels == 1
    )


def _at_quality(quality: int) -> Writer:
    lossy = lossy_notice("This WebP", quality, "Leave output_quality out to get it exactly.")
    return replace(
        _WRITER, write=partial(write, quality=quality), losses=lambda x: [lossy, *_losses(x)]
    )


_WRITER = Writer(
    "image/webp", write, holds, USUAL | {Feature.TIMING}, _losses, at_quality=_at_quality
)
FORMAT = Format("webp", "WebP", rb"RIFF.{4}WEBP", ("webp",), inspect, read, _WRITER)
