"""PNG's chunks, and the metadata in them."""

import io
import struct
import zlib
from collections import defaultdict
from collections.abc import Iterator
from typing import BinaryIO

from deeprest._runtime.limits import MAX_PLANES
from deeprest.io.metadata import EXIF_PREFIX, Metadata, ResolutionUnit

SIGNATURE = b"\x89PNG\r\n\x1a\n"
COLOUR_SPACE = "gamma and primaries"
Chunks = dict[bytes, list[bytes]]

_COLOUR = (b"gAMA", b"cHRM", b"sRGB", b"cICP", b"mDCV", b"cLLI")
_WANTED = (b"IHDR", b"iCCP", b"eXIf", b"pHYs", b"acTL", b"fcTL", b"tRNS", *_COLOUR)
# These describe how the old pixels were stored.
_STORAGE = (b"PLTE", b"IDAT", b"fdAT", b"sBIT", b"hIST", b"sPLT", b"iDOT", b"CgBI")
# Calibration, time, stereo layout and background are marked unsafe to copy, but stay valid.
_STILL_TRUE = (b"sCAL", b"pCAL", b"tIME", b"sTER", b"bKGD")
# Under this key `read_chunks` lists the kinds of chunk that cannot be carried over. IEND
# stands for data after the end of the file's last chunk.
LEFT_OUT = b""
_MAX_BYTES = 16 << 20
_MAX_CHUNKS = 20 * MAX_PLANES
_XMP = b"XML:com.adobe.xmp\0\0\0\0\0"
# Primaries and transfer curves of ITU-T H.273 that viewers show as sRGB.
_USUAL_PRIMARIES, _USUAL_TRANSFERS = (0, 1, 2), (0, 2, 13)


def chunk(kind: bytes, body: bytes) -> bytes:
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))


def _is_carried(kind: bytes) -> bool:
    """Whether the chunk is copied unchanged. A lower-case last letter marks it safe to copy."""
    safe = kind.isalpha() and kind[:1].islower() and kind[3:].islower()
    return (safe and kind not in _WANTED) or kind in _STILL_TRUE


def split(data: bytes, kinds: tuple[bytes, ...] | None = None) -> Iterator[tuple[bytes, bytes]]:
    """The chunks of these kinds (default: all) with a valid CRC. A codes file may hold bad ones."""
    start = 0
    while len(head := data[start : start + 8]) == 8:
        end = start + 12 + int.from_bytes(head[:4])
        kind, body = head[4:], data[start + 8 : end - 4]
        if (kinds is None or kind in kinds) and data[start:end] == chunk(kind, body):
            yield kind, body
        start = end


def read_chunks(file: BinaryIO) -> Chunks:
    """The bodies of the chunks that describe the image, by kind."""
    chunks: Chunks = defaultdict(list)
    has_pixels, room = False, 4 * _MAX_BYTES
    file.seek(len(SIGNATURE))
    for _ in range(_MAX_CHUNKS):
        if len(start := file.read(8)) < 8:
            raise ValueError("it is cut short")
        length, kind = struct.unpack(">I4s", start)
        if kind == b"IDAT" and not has_pixels:
            # Store the fcTL seen so far. There is none if the default image is not a frame.
            has_pixels, chunks[kind] = True, list(chunks.get(b"fcTL", []))
        if kind == b"IEND":
            if has_pixels and b"IHDR" in chunks:
                chunks[LEFT_OUT] += [kind] * bool(file.read(4096)[4:].strip(b"\0\r\n"))
                return dict(chunks)
            raise ValueError("it has no header or no pixels")
        if (kind in _WANTED or _is_carried(kind)) and length <= min(room, _MAX_BYTES):
            body, room = file.read(length), room - length
            if file.read(4) == chunk(kind, body)[-4:]:
                chunks[kind].append(body)
            elif kind in _WANTED:
                raise ValueError(f"its {kind.decode()} chunk is cut short or fails its checksum")
        else:
            if kind not in _STORAGE and kind.isalpha():
                chunks[LEFT_OUT].append(kind)
            file.seek(length + 4, io.SEEK_CUR)
    raise ValueError(f"it has over {_MAX_CHUNKS:,} chunks")


def metadata_of(chunks: Chunks) -> Metadata:
    profile, resolution = b"", None
    if b"iCCP" in chunks:
        packed = chunks[b"iCCP"][0].partition(b"\0")[2][1:]
        profile = zlib.decompressobj().decompress(packed, _MAX_BYTES)
    if b"pHYs" in chunks:
        across, down, per_metre = struct.unpack(">IIB", chunks[b"pHYs"][0])
        unit: ResolutionUnit = "centimeter" if per_metre else "none"
        resolution = (across / 100, down / 100, unit) if per_metre else (across, down, unit)
    texts = [(kind, body) for kind in filter(_is_carried, chunks) for body in chunks[kind]]
    return Metadata(
        profile,
        chunks.get(b"eXIf", [b""])[0].removeprefix(EXIF_PREFIX),
        resolution,
        b"".join(chunk(kind, chunks[kind][0]) for kind in _COLOUR if kind in chunks),
        xmp=next((body[len(_XMP) :] for _, body in texts if body.startswith(_XMP)), b""),
        png_text=b"".join(chunk(*text) for text in texts if not text[1].startswith(_XMP)),
    )


def chunks_of(metadata: Metadata) -> Iterator[bytes]:
    yield from (chunk(*each) for each in dict(split(metadata.png_chunks, _COLOUR)).items())
    if metadata.icc_profile:
        yield chunk(b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc_profile))
    if metadata.exif:
        yield chunk(b"eXIf", metadata.exif)
    if metadata.resolution:
        dpi = metadata.dots_per_inch
        densities = [value / 0.0254 for value in dpi] if dpi else metadata.resolution[:2]
        across, down = (min(round(value), 2**31 - 1) for value in densities)
        yield chunk(b"pHYs", struct.pack(">IIB", across, down, bool(dpi)))
    if metadata.xmp:
        yield chunk(b"iTXt", _XMP + metadata.xmp)
    yield from (chunk(*each) for each in split(metadata.png_text) if _is_carried(each[0]))
    if metadata.provenance:
        yield chunk(b"tEXt", b"Processing\0" + metadata.provenance.encode())


def colour_code_chunk(primaries: int, transfer: int) -> bytes:
    """An AVIF or HEIC colour space code as a PNG cICP chunk. Empty for sRGB."""
    if primaries in _USUAL_PRIMARIES and transfer in _USUAL_TRANSFERS:
        return b""
    return chunk(b"cICP", bytes([primaries, transfer, 0, 1]))


def colour_code(png_chunks: bytes) -> tuple[int, int] | None:
    bodies = (body for _, body in split(png_chunks, (b"cICP",)) if len(body) == 4)
    return next(((body[0], body[1]) for body in bodies), None)
