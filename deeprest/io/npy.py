"""NumPy's .npy, never with pickles."""

import io
import math
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy_format

from deeprest._runtime.sizes import SIZES
from deeprest.image import disk
from deeprest.image.axes import standard_order
from deeprest.io.format import Format, Writer
from deeprest.io.image import ImageFile, ImageHeader, array_header
from deeprest.io.tiff.samples import inversion_warnings


def _read_header(file: BinaryIO) -> tuple[tuple[int, ...], bool, np.dtype[np.generic]]:
    """The shape, whether the order is Fortran's, and the type."""
    if npy_format.read_magic(file) == (1, 0):
        return npy_format.read_array_header_1_0(file)
    return npy_format.read_array_header_2_0(file)


def shape_and_type(file: BinaryIO) -> tuple[tuple[int, ...], np.dtype[np.generic]]:
    shape, _, dtype = _read_header(file)
    # Objects have no fixed size, and are refused for their type.
    size = math.prod(shape) * dtype.itemsize * (not dtype.hasobject)
    if file.tell() + size > file.seek(0, io.SEEK_END):
        raise ValueError("it is cut short")
    return shape, dtype


def inspect(file: BinaryIO, channel_axis: int | None, axes: str | None = None) -> ImageHeader:
    return array_header("npy", *shape_and_type(file), channel_axis, axes=axes)


def read(file: BinaryIO, header: ImageHeader) -> ImageFile:
    return ImageFile(header, npy_format.read_array(file, allow_pickle=False))


def read_lazily(file: BinaryIO, header: ImageHeader, folder: Path) -> ImageFile:
    layout = header.layout
    if math.prod(layout.shape) * layout.dtype.itemsize < SIZES.least_disk_bytes:
        return read(file, header)
    (shape, fortran, dtype), axes = _read_header(file), range(len(layout.shape))
    stored = disk.mapped(
        file.fileno(), folder, shape, dtype, file.tell(), axes[:: -1 if fortran else 1]
    )
    order = standard_order(layout)
    if not (fortran or order):
        return ImageFile(header, stored)
    # Each frame is spread over the whole file, so they are gathered once.
    pixels = disk.zeros(shape, layout.dtype, folder, order)
    pixels[...] = stored
    return ImageFile(header, pixels)


def holds(header: ImageHeader) -> bool:
    return not header.others


def write(image: ImageFile, file: BinaryIO) -> None:
    pixels = image.pixels
    fields = {"descr": pixels.dtype.str, "fortran_order": False, "shape": pixels.shape}
    npy_format.write_array_header_1_0(file, fields)
    file.writelines(disk.raw_bytes(pixels, pixels.dtype))


_WRITER = Writer(
    "application/x-npy",
    write,
    holds,
    frozenset(),
    inversion_warnings,
    keeps_range=lambda _: True,
    streams=True,
)
FORMAT = Format(
    "npy",
    "NPY",
    rb"\x93NUMPY",
    ("npy",),
    inspect,
    read,
    _WRITER,
    read_lazily=read_lazily,
    complex_samples=True,
    inspect_arrays=lambda file, wanted: inspect(file, wanted.channel_axis, wanted.axes),
)
