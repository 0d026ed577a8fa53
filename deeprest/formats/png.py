"""PNG. libpng does the pixels, since Pillow cuts 16-bit colour to 8 bits."""

import io
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO

import imagecodecs
import numpy as np

from deeprest.arrays import Array
from deeprest.errors import UnsupportedImageError
from deeprest.formats.image import EXIF_PREFIX, ImageHeader, Metadata, interleaved
from deeprest.layout import Layout

SIGNATURES = (b"\x89PNG\r\n\x1a\n",)
MEDIA_TYPE = "image/png"
MAX_SIDE = 1_000_000

_COLOUR_CHUNKS = (b"gAMA", b"cHRM", b"sRGB", b"cICP")
_READ_CHUNKS = (b"IHDR", b"iCCP", b"eXIf", b"pHYs", b"acTL", b"tRNS", *_COLOUR_CHUNKS)
_MAX_CHUNK_BYTES = 16 << 20
_GREY, _RGB, _PALETTE, _GREY_ALPHA, _RGBA = 0, 2, 3, 4, 6
_END_OF_IHDR = 33


def _chunk(kind: bytes, body: bytes) -> bytes:
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))


def _read_chunks(file: BinaryIO) -> dict[bytes, bytes]:
    chunks: dict[bytes, bytes] = {}
    has_pixels = False
    file.seek(len(SIGNATURES[0]))
    while len(start := file.read(8)) == 8:
        length, kind = struct.unpack(">I4s", start)
        has_pixels |= kind == b"IDAT"
        if kind == b"IEND":
            if has_pixels and b"IHDR" in chunks:
                return chunks
            raise ValueError("it has no header or no pixels")
        if kind in _READ_CHUNKS and length <= _MAX_CHUNK_BYTES:
            chunks[kind] = file.read(length)
            if file.read(4) != _chunk(kind, chunks[kind])[-4:]:
                raise ValueError(f"its {kind.decode()} chunk is cut short or fails its checksum")
        else:
            file.seek(length + 4, io.SEEK_CUR)
        if kind == b"IHDR" and max(struct.unpack(">II", chunks[kind][:8])) > MAX_SIDE:
            raise UnsupportedImageError(f"A PNG may have at most {MAX_SIDE:,} pixels to a side.")
    raise ValueError("it is cut short")


def _metadata(chunks: dict[bytes, bytes]) -> Metadata:
    profile, resolution = b"", None
    if b"iCCP" in chunks:
        packed = chunks[b"iCCP"].partition(b"\0")[2][1:]
        profile = zlib.decompressobj().decompress(packed, _MAX_CHUNK_BYTES)
    if b"pHYs" in chunks:
        across, down, per_metre = struct.unpack(">IIB", chunks[b"pHYs"])
        resolution = (
            (across / 100, down / 100, "centimeter") if per_metre else (across, down, "none")
        )
    return Metadata(
        profile,
        chunks.get(b"eXIf", b"").removeprefix(EXIF_PREFIX),
        resolution,  # type: ignore[arg-type]
        b"".join(_chunk(kind, chunks[kind]) for kind in _COLOUR_CHUNKS if kind in chunks),
    )


def inspect(file: BinaryIO, _channel_axis: int | None) -> ImageHeader:
    chunks = _read_chunks(file)
    width, height, bits, colour = struct.unpack(">IIBB", chunks[b"IHDR"][:10])
    if b"acTL" in chunks:
        raise UnsupportedImageError("This PNG is an animation. Send its frames one by one.")
    alpha = colour in (_GREY_ALPHA, _RGBA) or b"tRNS" in chunks
    channels = (3 if colour in (_RGB, _PALETTE, _RGBA) else 1) + alpha
    warnings = []
    if colour == _PALETTE:
        warnings.append("The PNG's palette was expanded to 8-bit RGB.")
    elif bits < 8:
        warnings.append(f"The PNG's {bits}-bit samples were scaled to 8 bits.")
    if b"tRNS" in chunks:
        warnings.append("The PNG's transparent colours became an alpha channel.")
    dtype = np.dtype(np.uint16 if bits == 16 else np.uint8)
    layout = Layout.interleaved(height, width, channels, dtype, alpha)
    return ImageHeader("png", layout, _metadata(chunks), tuple(warnings))


def read(file: BinaryIO) -> Array:
    return np.asarray(imagecodecs.png_decode(file.read()))


def holds(layout: Layout) -> bool:
    samples = layout.dtype in (np.uint8, np.uint16) and layout.channels in (1, 3)
    return samples and max(layout.size) <= MAX_SIDE


def _colour_chunks(data: bytes) -> Iterator[bytes]:
    """The sound ones among chunks that may have come from a codes file."""
    for _ in _COLOUR_CHUNKS:
        chunk = data[: 12 + int.from_bytes(data[:4])]
        if chunk[4:8] in _COLOUR_CHUNKS and chunk == _chunk(chunk[4:8], chunk[8:-4]):
            yield chunk
        data = data[len(chunk) :]


def write(pixels: Array, layout: Layout, metadata: Metadata) -> bytes:
    # Level 3 is within a few percent of the default's size on photographs, in a third of its time.
    encoded = bytes(imagecodecs.png_encode(interleaved(pixels, layout), level=3))
    chunks = list(_colour_chunks(metadata.png_chunks))
    if metadata.icc_profile:
        chunks.append(_chunk(b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc_profile)))
    if metadata.exif:
        chunks.append(_chunk(b"eXIf", metadata.exif))
    if metadata.resolution:
        dpi = metadata.dots_per_inch
        densities = [value / 0.0254 for value in dpi] if dpi else metadata.resolution[:2]
        across, down = (min(round(value), 2**31 - 1) for value in densities)
        chunks.append(_chunk(b"pHYs", struct.pack(">IIB", across, down, bool(dpi))))
    return b"".join([encoded[:_END_OF_IHDR], *chunks, encoded[_END_OF_IHDR:]])
