"""BMP, through Pillow. It is only read."""

import struct
from typing import BinaryIO

from PIL.BmpImagePlugin import BmpImageFile

from deeprest.io.format import Format
from deeprest.io.image import ImageFile, ImageHeader
from deeprest.io.metadata import Metadata
from deeprest.io.pictures import eight_bit_layout, read_frames, widening

_FILE_HEADER, _V5_HEADER = 14, 124
_MAX_PROFILE_BYTES = 16 << 20


def _profile(file: BinaryIO) -> bytes:
    file.seek(_FILE_HEADER)
    header = file.read(_V5_HEADER)
    if int.from_bytes(header[:4], "little") != _V5_HEADER or header[56:60] != b"DEBM":
        return b""
    offset, size = struct.unpack_from("<II", header, 112)
    file.seek(_FILE_HEADER + offset)
    return file.read(min(size, _MAX_PROFILE_BYTES))


def inspect(file: BinaryIO, _channel_axis: int | None) -> ImageHeader:
    image = BmpImageFile(file)
    across, down = image.info.get("dpi", (0, 0))
    metadata = Metadata(_profile(file), resolution=(across, down, "inch"))
    return ImageHeader("bmp", eight_bit_layout(image), metadata, widening(image, "BMP"))


def read(file: BinaryIO, header: ImageHeader) -> ImageFile:
    return read_frames(BmpImageFile(file), header)


FORMAT = Format("bmp", "BMP", rb"BM.{13}\0{3}", ("bmp",), inspect, read)
