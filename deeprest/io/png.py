"""PNG, still or animated. libpng codes the pixels, since Pillow cuts 16-bit colour to 8 bits."""

import struct
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import count
from typing import BinaryIO

import imagecodecs
import numpy as np

from deeprest.errors import UnsupportedImageError
from deeprest.image.layout import Layout
from deeprest.io.format import USUAL, Feature, Format, Writer, those_that_apply
from deeprest.io.image import ImageFile, ImageHeader, interleaved
from deeprest.io.pictures import durations_of, is_picture
from deeprest.io.png_chunks import (
    COLOUR_SPACE,
    LEFT_OUT,
    SIGNATURE,
    chunk,
    chunks_of,
    metadata_of,
    read_chunks,
    split,
)
from deeprest.notices import Notice

_MAX_SIDE = 1_000_000
_RGB, _PALETTE, _GREY_ALPHA, _RGBA = 2, 3, 4, 6
_END_OF_IHDR = 33
_LISTED_KINDS = 32
_STAND_IN_DROPPED = Notice(
    "stand_in_left_out", "The still picture that stands in for this animation was left out."
)


def _milliseconds(frame_control: bytes) -> float:
    parts, whole = struct.unpack_from(">HH", frame_control, 20)
    return float(1000 * parts / (whole or 100))


def inspect(file: BinaryIO, _channel_axis: int | None) -> ImageHeader:
    chunks = read_chunks(file)
    width, height, bits, colour = struct.unpack(">IIBB", chunks[b"IHDR"][0][:10])
    if max(width, height) > _MAX_SIDE:
        raise UnsupportedImageError(f"A PNG may have at most {_MAX_SIDE:,} pixels to a side.")
    if colour == _PALETTE or bits < 8:  # bKGD would be invalid once the samples are expanded
        chunks.pop(b"bKGD", None)
    metadata, frames = metadata_of(chunks), 1
    if b"acTL" in chunks:
        frames, plays = struct.unpack(">II", chunks[b"acTL"][0])
        durations = tuple(map(_milliseconds, chunks.get(b"fcTL", [])))
        if len(durations) != frames:
            raise ValueError("it has other frames than its header counts")
        metadata = replace(metadata, plays=plays, durations=durations) if frames > 1 else metadata
    alpha = colour in (_GREY_ALPHA, _RGBA) or b"tRNS" in chunks
    channels = (3 if colour in (_RGB, _PALETTE, _RGBA) else 1) + alpha
    warnings = [_STAND_IN_DROPPED] if b"fcTL" in chunks and not chunks[b"IDAT"] else []
    if colour == _PALETTE:
        warnings.append(Notice("samples_converted", "The PNG's palette was expanded to 8-bit RGB."))
    elif bits < 8:
        warnings.append(
            Notice("samples_converted", f"The PNG's {bits}-bit samples were scaled to 8 bits.")
        )
    if b"tRNS" in chunks:
        warnings.append(
            Notice("samples_converted", "The PNG's transparent colours became an alpha channel.")
        )
    if b"IEND" in chunks[LEFT_OUT]:
        warnings.append(Notice("metadata_left_out", "The data after the PNG's end was left out."))
    if lost := sorted({kind.decode() for kind in chunks[LEFT_OUT]} - {"IEND"})[:_LISTED_KINDS]:
        warnings.append(
            Notice(
                "metadata_left_out",
                "These chunks depend on the old pixels or are too large, and were left out: "
                f"{', '.join(lost)}.",
            )
        )
    dtype = np.dtype(np.uint16 if bits == 16 else np.uint8)
    layout = Layout.interleaved(height, width, channels, dtype, alpha, frames)
    return ImageHeader("png", layout, metadata, tuple(warnings))


def read(file: BinaryIO, header: ImageHeader) -> ImageFile:
    layout = header.layout
    if any(each.code == _STAND_IN_DROPPED.code for each in header.notices):
        return ImageFile(header, imagecodecs.apng_decode(file.read())[1:].reshape(layout.shape))
    decode = imagecodecs.apng_decode if layout.frames > 1 else imagecodecs.png_decode
    return ImageFile(header, np.asarray(decode(file.read())))


def holds(header: ImageHeader) -> bool:
    return is_picture(header, _MAX_SIDE, np.uint8, np.uint16)


def _frame_control(sequence: int, size: tuple[int, int], milliseconds: float) -> bytes:
    seconds = Fraction(min(max(milliseconds, 0), 65535e3) / 1000)
    seconds = seconds.limit_denominator(max(1, int(65535 / max(float(seconds), 1))))
    fields = sequence, *size[::-1], 0, 0, *seconds.as_integer_ratio(), 0, 0
    return chunk(b"fcTL", struct.pack(">5I2H2B", *fields))


def _pieces(image: ImageFile) -> Iterator[bytes]:
    """Assemble the file here: libraries merge identical frames, or give all frames one delay."""
    layout, metadata = image.header.layout, image.header.metadata
    sequence, durations = count(), durations_of(image.header)
    for number, frame in enumerate(layout.each_frame(image.pixels)):
        # Level 3 is within a few percent of the default's size, in a third of its time.
        encoded = bytes(imagecodecs.png_encode(interleaved(frame), level=3))
        if number == 0:
            yield encoded[:_END_OF_IHDR]
            yield from chunks_of(metadata)
        if layout.frames > 1:
            if number == 0:
                yield chunk(b"acTL", struct.pack(">II", layout.frames, metadata.plays))
            yield _frame_control(next(sequence), layout.size, durations[number])
        if number == 0:
            yield encoded[_END_OF_IHDR:-12]
        else:
            data = b"".join(body for _, body in split(encoded[len(SIGNATURE) :], (b"IDAT",)))
            yield chunk(b"fdAT", next(sequence).to_bytes(4) + data)
    yield chunk(b"IEND", b"")


def write(image: ImageFile, file: BinaryIO) -> None:
    file.writelines(_pieces(image))


def _own_metadata(header: ImageHeader) -> list[str]:
    metadata = header.metadata
    return those_that_apply(
        {COLOUR_SPACE: metadata.png_chunks, "text and other chunks": metadata.png_text}
    )


_WRITER = Writer("image/png", write, holds, USUAL | {Feature.RESOLUTION, Feature.TIMING})
FORMAT = Format("png", "PNG", SIGNATURE, ("png", "apng"), inspect, read, _WRITER, _own_metadata)
