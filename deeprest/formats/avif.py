"""AVIF. Pillow reads and writes its metadata and 8-bit samples, and imagecodecs deeper ones."""

import io
import mmap
import struct
from dataclasses import replace
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
from PIL.AvifImagePlugin import AvifImageFile

from deeprest.cores import available_cores
from deeprest.formats import pictures
from deeprest.formats.boxes import find_boxes, read_boxes
from deeprest.formats.image import ImageFile, ImageHeader, interleaved
from deeprest.formats.metadata import parsed_exif
from deeprest.formats.png_chunks import colour_code, colour_code_chunk

_MAX_SIDE = 16384
_PROPERTIES = b"meta", b"iprp", b"ipco"
_TRACK_PROPERTIES = b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd", b"av01"
_HIGH_DEPTH, _TWELVE_BITS = 0x40, 0x20
# The top quality is the only one at which alpha is exact.
_QUALITY, _SPEED = 100, 8


def _bits(file: BinaryIO) -> int:
    flags = next(read_boxes(file, *_PROPERTIES, b"av1C"), bytes(3))[2]
    return (12 if flags & _TWELVE_BITS else 10) if flags & _HIGH_DEPTH else 8


class _Mapped(io.BytesIO):
    """Gives Pillow a file's map in place of a copy, so that only what it looks at is loaded."""

    def __init__(self, file: BinaryIO) -> None:
        super().__init__()
        self._map = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)

    def read(self, _size: int | None = None, /) -> Any:
        return self._map


def inspect(file: BinaryIO, _channel_axis: int | None) -> ImageHeader:
    image = AvifImageFile(file if isinstance(file, io.BytesIO) else _Mapped(file))
    layout = pictures.eight_bit_layout(image, image.n_frames)
    metadata = replace(pictures.shared_metadata(image.info), plays=0 if layout.frames > 1 else None)
    codes = (box for box in read_boxes(file, *_PROPERTIES, b"colr") if box.startswith(b"nclx"))
    if (code := next(codes, None)) and not metadata.icc_profile:
        metadata = replace(metadata, png_chunks=colour_code_chunk(code[5], code[7]))
    if (bits := _bits(file)) > 8:
        layout = replace(layout, dtype=np.dtype(np.uint16))
        metadata = replace(metadata, max_sample=2**bits - 1)
    return ImageHeader("avif", layout, metadata)


def read(file: BinaryIO, header: ImageHeader) -> ImageFile:
    layout = header.layout
    if layout.dtype == np.uint8:
        return pictures.read_frames(AvifImageFile(file), header)
    pixels = np.asarray(imagecodecs.avif_decode(file.read()))
    # Pillow calls grey with alpha RGBA.
    return ImageFile(header, pixels[..., [0, 0, 0, 1]] if pixels.shape[-1] == 2 else pixels)


def keeps_range(header: ImageHeader) -> bool:
    return header.layout.dtype == np.uint16


def holds(header: ImageHeader) -> bool:
    layout, metadata = header.layout, header.metadata
    if layout.dtype == np.uint16:
        # The writer of deep samples takes none of this.
        more = metadata.icc_profile or metadata.exif or layout.frames > 1
        if more or metadata.max_sample not in (1023, 4095):
            return False
    return pictures.is_picture(header, _MAX_SIDE, np.uint8, np.uint16)


def _set_colour_code(file: BinaryIO, code: tuple[int, int]) -> None:
    for path in (_PROPERTIES, _TRACK_PROPERTIES):
        for start, _ in find_boxes(file, *path, b"colr"):
            file.seek(start)
            if file.read(4) == b"nclx":
                file.seek(start + 4)
                file.write(struct.pack(">HH", *code))


def write(image: ImageFile, file: BinaryIO) -> None:
    layout, metadata = image.header.layout, image.header.metadata
    if metadata.max_sample is not None:
        samples = interleaved(next(layout.each_frame(image.pixels)))
        bits = metadata.max_sample.bit_length()
        file.write(imagecodecs.avif_encode(samples, _QUALITY, speed=_SPEED, bitspersample=bits))
    else:
        frames = pictures.pillow_frames(image)
        options = pictures.saving_options(image, frames)
        if not parsed_exif(metadata.exif):
            options["exif"] = b""
        options["max_threads"] = available_cores()
        sampling = "4:0:0" if frames[0].mode == "L" else "4:4:4"
        frames[0].save(
            file, "AVIF", quality=_QUALITY, speed=_SPEED, subsampling=sampling, **options
        )
    if code := colour_code(metadata.png_chunks):
        _set_colour_code(file, code)
