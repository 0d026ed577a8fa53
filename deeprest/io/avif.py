"""AVIF. Pillow reads and writes its metadata and 8-bit samples, and imagecodecs deeper ones."""

import io
import mmap
import struct
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
from PIL import Image
from PIL.AvifImagePlugin import AvifImageFile

from deeprest._runtime.cores import available_cores
from deeprest.errors import TooLargeError
from deeprest.io import pictures
from deeprest.io.boxes import find_boxes, has_tone_map, read_boxes
from deeprest.io.format import UNREAD_GAIN_MAP, USUAL, Feature, Format, Writer, lossy_notice
from deeprest.io.image import ImageFile, ImageHeader, interleaved
from deeprest.io.metadata import parsed_exif
from deeprest.io.png_chunks import COLOUR_SPACE, colour_code, colour_code_chunk
from deeprest.io.provenance import xmp_of
from deeprest.notices import Notice

_MAX_SIDE = 16384
_MAX_CROPPED_PIXELS = 50_000_000
_PROPERTIES = b"meta", b"iprp", b"ipco"
_TRACK_PROPERTIES = b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd", b"av01"
_HIGH_DEPTH, _TWELVE_BITS = 0x40, 0x20
# Alpha is lossless only at the top quality.
_QUALITY, _SPEED = 100, 8


def _bits(file: BinaryIO) -> int:
    flags = next(read_boxes(file, *_PROPERTIES, b"av1C"), bytes(3))[2]
    return (12 if flags & _TWELVE_BITS else 10) if flags & _HIGH_DEPTH else 8


def _crop(file: BinaryIO, height: int, width: int) -> tuple[slice, slice]:
    """The displayed region: the clean aperture if it is valid, or else the whole picture."""
    if (box := next(read_boxes(file, *_PROPERTIES, b"clap"), None)) is not None:
        numbers = struct.unpack(">8i", box)
        across, down, right, below = (
            n / (d or 1) for n, d in zip(numbers[::2], numbers[1::2], strict=True)
        )
        top, left = round((height - down) / 2 + below), round((width - across) / 2 + right)
        if 0 <= top < top + round(down) <= height and 0 <= left < left + round(across) <= width:
            return slice(top, top + round(down)), slice(left, left + round(across))
    return slice(0, height), slice(0, width)


class _Mapped(io.BytesIO):
    """Gives Pillow a memory map instead of a copy, so that only the bytes it reads are loaded."""

    def __init__(self, file: BinaryIO) -> None:
        super().__init__()
        self._map = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)

    def read(self, _size: int | None = None, /) -> Any:
        return self._map


def _uncropped(file: BinaryIO) -> ImageHeader:
    file.seek(0)
    image = AvifImageFile(file if isinstance(file, io.BytesIO) else _Mapped(file))
    layout = pictures.eight_bit_layout(image, image.n_frames)
    metadata = replace(pictures.shared_metadata(image.info), plays=0 if layout.frames > 1 else None)
    codes = (box for box in read_boxes(file, *_PROPERTIES, b"colr") if box.startswith(b"nclx"))
    if (code := next(codes, None)) and not metadata.icc_profile:
        metadata = replace(metadata, png_chunks=colour_code_chunk(code[5], code[7]))
    for box in read_boxes(file, *_PROPERTIES, b"pasp"):
        wide, high = struct.unpack(">II", box)
        metadata = replace(metadata, resolution=(high, wide, "none") if wide != high else None)
    if (bits := _bits(file)) > 8:
        layout = replace(layout, dtype=np.dtype(np.uint16))
        metadata = replace(metadata, max_sample=2**bits - 1)
    return ImageHeader("avif", layout, metadata, (UNREAD_GAIN_MAP,) * has_tone_map(file))


def _cropped(header: ImageHeader, crop: tuple[slice, slice]) -> ImageHeader:
    layout, first = header.layout, len(header.layout.stack_shape)
    size = (each.stop - each.start for each in crop)
    shape = (*layout.shape[:first], *size, *layout.shape[first + 2 :])
    return replace(header, layout=replace(layout, shape=shape))


def inspect(file: BinaryIO, _channel_axis: int | None) -> ImageHeader:
    header = _uncropped(file)
    cropped = _cropped(header, _crop(file, *header.layout.size))
    # Size limits see only the cropped image, but the decoder decodes the uncropped one.
    if header.layout.pixels > max(_MAX_CROPPED_PIXELS, 4 * cropped.layout.pixels):
        raise TooLargeError("This AVIF shows a small part of a huge picture. Crop it for good.")
    return cropped


def read(file: BinaryIO, _header: ImageHeader) -> ImageFile:
    header = _uncropped(file)
    layout, crop = header.layout, _crop(file, *header.layout.size)
    file.seek(0)
    if layout.dtype == np.uint8 or layout.frames > 1:
        image = pictures.read_frames(AvifImageFile(file), header)
        header, pixels = image.header, image.pixels
    if layout.dtype == np.uint16:
        file.seek(0)
        pixels = np.asarray(imagecodecs.avif_decode(file.read()))
        # Pillow reports grey with alpha as RGBA.
        pixels = pixels[..., [0, 0, 0, 1]] if layout.alpha and pixels.shape[-1] == 2 else pixels
    return ImageFile(
        _cropped(header, crop), pixels[(*[slice(None)] * len(layout.stack_shape), *crop)]
    )


def holds(header: ImageHeader) -> bool:
    layout, metadata = header.layout, header.metadata
    if layout.dtype == np.uint16:
        # Above 8 bits, the encoder cannot write a profile, EXIF or an animation.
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


def _write_eight_bits(image: ImageFile, file: BinaryIO, quality: int) -> None:
    layout, metadata = image.header.layout, image.header.metadata
    first, *rest = (Image.fromarray(interleaved(each)) for each in layout.each_frame(image.pixels))
    # Pillow rewrites EXIF to remove the orientation, and keeps accents only in bytes values.
    exif = parsed_exif(metadata.exif)
    exif.update({k: v.encode("latin-1", "replace") for k, v in exif.items() if isinstance(v, str)})
    first.save(
        file,
        "AVIF",
        quality=quality,
        speed=_SPEED,
        subsampling="4:0:0" if first.mode == "L" else "4:4:4",
        max_threads=available_cores(),
        icc_profile=metadata.icc_profile,
        exif=exif or b"",
        xmp=xmp_of(metadata),
        save_all=bool(rest),
        append_images=rest,
        duration=[round(each) for each in pictures.durations_of(image.header)],
    )


def write(image: ImageFile, file: BinaryIO, quality: int) -> None:
    layout, metadata = image.header.layout, image.header.metadata
    if metadata.max_sample is not None:
        samples = interleaved(next(layout.each_frame(image.pixels)))
        bits = metadata.max_sample.bit_length()
        file.write(imagecodecs.avif_encode(samples, quality, speed=_SPEED, bitspersample=bits))
    else:
        _write_eight_bits(image, file, quality)
    if code := colour_code(metadata.png_chunks):
        _set_colour_code(file, code)


def _losses(header: ImageHeader, quality: int) -> Iterator[str]:
    layout = header.layout
    if quality < _QUALITY:
        advice = "That changes its alpha too. " * layout.alpha + "Ask for output_format png"
        yield lossy_notice("AVIF", quality, f"{advice} to get it exactly.")
    elif layout.colour and layout.dtype == np.uint8:
        yield (
            Notice(
                "lossy",
                "AVIF rounds 8-bit colours by up to three levels. Ask for output_format png to get "
                "them exactly.",
            )
        )
    if layout.channels == 1 and layout.alpha:
        yield Notice("samples_converted", "AVIF holds this grey image only as RGB.")
    if header.metadata.max_sample and header.metadata.xmp:
        yield Notice("metadata_left_out", "AVIF of over 8 bits is written without XMP.")


def _writer(quality: int = _QUALITY) -> Writer:
    return Writer(
        "image/avif",
        partial(write, quality=quality),
        holds,
        USUAL | {Feature.TIMING},
        partial(_losses, quality=quality),
        also_holds=lambda header: [COLOUR_SPACE] * bool(colour_code(header.metadata.png_chunks)),
        keeps_range=lambda header: header.layout.dtype == np.uint16,
        lossy=True,
        at_quality=_writer,
    )


FORMAT = Format("avif", "AVIF", rb".{4}ftyp(.{4}){0,8}avi[fs]", ("avif",), inspect, read, _writer())
