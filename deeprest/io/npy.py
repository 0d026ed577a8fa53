"""NumPy's .npy, never with pickles."""

import io
import math
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy_format

from deeprest.io.format import Format, Writer
from deeprest.io.image import ImageFile, ImageHeader, array_header
from deeprest.io.tiff.samples import is_inverted


def shape_and_type(file: BinaryIO) -> tuple[tuple[int, ...], np.dtype[np.generic]]:
    if npy_format.read_magic(file) == (1, 0):
        shape, _, dtype = npy_format.read_array_header_1_0(file)
    else:
        shape, _, dtype = npy_format.read_array_header_2_0(file)
    # Objects have no fixed size, and are refused for their type.
    size = math.prod(shape) * dtype.itemsize * (not dtype.hasobject)
    if file.tell() + size > file.seek(0, io.SEEK_END):
        raise ValueError("it is cut short")
    return shape, dtype


def inspect(file: BinaryIO, channel_axis: int | None, axes: str | None = None) -> ImageHeader:
    return array_header("npy", *shape_and_type(file), channel_axis, axes=axes)


def read(file: BinaryIO, header: ImageHeader) -> ImageFile:
    return ImageFile(header, npy_format.read_array(file, allow_pickle=False))


def holds(header: ImageHeader) -> bool:
    return not header.others


def write(image: ImageFile, file: BinaryIO) -> None:
    np.save(file, image.pixels, allow_pickle=False)


def _losses(header: ImageHeader) -> list[str]:
    inverted = "The input is min-is-white. In this file its samples are inverted, to look the same."
    return [inverted] * is_inverted(header)


_WRITER = Writer(
    "application/x-npy", write, holds, frozenset(), _losses, keeps_range=lambda _: True
)
FORMAT = Format("npy", "NPY", rb"\x93NUMPY", ("npy",), inspect, read, _WRITER)
