"""NumPy's .npy, never with pickles."""

import io
import math
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy_format

from deeprest.arrays import Array
from deeprest.formats.image import ImageHeader, Metadata
from deeprest.layout import Layout

SIGNATURES = (b"\x93NUMPY",)
MEDIA_TYPE = "application/x-npy"


def inspect(file: BinaryIO, channel_axis: int | None) -> ImageHeader:
    if npy_format.read_magic(file) == (1, 0):
        shape, _, dtype = npy_format.read_array_header_1_0(file)
    else:
        shape, _, dtype = npy_format.read_array_header_2_0(file)
    layout = Layout.of(shape, dtype, channel_axis)
    if file.tell() + math.prod(shape) * dtype.itemsize > file.seek(0, io.SEEK_END):
        raise ValueError("it is cut short")
    return ImageHeader("npy", layout)


def read(file: BinaryIO) -> Array:
    return npy_format.read_array(file, allow_pickle=False)


def holds(_layout: Layout) -> bool:
    return True


def write(pixels: Array, _layout: Layout, _metadata: Metadata) -> bytes:
    file = io.BytesIO()
    np.save(file, pixels, allow_pickle=False)
    return file.getvalue()
