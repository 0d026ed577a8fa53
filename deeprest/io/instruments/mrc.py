"""MRC and CCP4 maps, through mrcfile."""

import io
import math
import textwrap
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, cast

import numpy as np
from mrcfile import utils
from mrcfile.dtypes import HEADER_DTYPE
from mrcfile.mrcinterpreter import MrcInterpreter

from deeprest.errors import UnsupportedImageError
from deeprest.image import disk
from deeprest.io.image import ImageFile, ImageHeader
from deeprest.io.instruments import streams
from deeprest.io.instruments.record import Record, details_of, series_header
from deeprest.io.metadata import Metadata
from deeprest.io.provenance import PROGRAM

_ANGSTROMS = 1e4
_MODES = (0, 1, 2, 6, 12)
_LABELS, _LABEL_LENGTH = 10, 80
# IMOD stamps a header here, and the lowest bit of the flags that follow says that bytes are signed.
_IMOD_OFFSET, _IMOD_STAMP = 152, 1146047817


@dataclass(frozen=True)
class _Start:
    fields: Any
    extended: bytes


def _sample_type(fields: Any) -> np.dtype[Any]:
    if int(fields.mode) not in _MODES:
        raise UnsupportedImageError(
            f"This MRC file has mode {fields.mode}. Save it with real samples of 8 bits or more."
        )
    stamp, flags = np.frombuffer(fields.tobytes(), fields.mode.dtype, 2, _IMOD_OFFSET)
    if fields.mode == 0 and stamp == _IMOD_STAMP and not flags & 1:
        return np.dtype(np.uint8)
    return cast(np.dtype[Any], utils.data_dtype_from_header(fields))


def _spacing(fields: Any) -> dict[str, float]:
    """Columns, rows and sections may each lie along any of the cell's edges."""
    counts = int(fields.mx), int(fields.my), int(fields.mz)
    steps = [
        x / n / _ANGSTROMS if n else 0 for x, n in zip(fields.cella.item(), counts, strict=True)
    ]
    edges = int(fields.mapc), int(fields.mapr), int(fields.maps)
    edges = edges if sorted(edges) == [1, 2, 3] else (1, 2, 3)
    return {axis: steps[edge - 1] for axis, edge in zip("XYZ", edges, strict=True)}


def inspect(file: BinaryIO, _channel_axis: int | None) -> ImageHeader:
    # mrcfile would make room for an extended header of any stated size, so it gets none.
    start = bytearray(file.read(HEADER_DTYPE.itemsize))
    length = slice(place := HEADER_DTYPE.fields["nsymbt"][1], place + 4)
    stated, start[length] = start[length], bytes(4)
    fields = MrcInterpreter(io.BytesIO(start), permissive=True, header_only=True).header.copy()
    fields.nsymbt = extent = int(np.frombuffer(stated, fields.nsymbt.dtype)[0])
    shape, dtype = utils.data_shape_from_header(fields), _sample_type(fields)
    streams.check_length(file, len(start) + extent + math.prod(shape) * dtype.itemsize)
    record = Record(
        "MRC header",
        packaging="mrc-gz" * streams.is_gzipped(file),
        details=_Start(fields, streams.read_header(file, len(start), extent)),
    )
    # Space group 0 is a stack of images, such as a tilt series or a film.
    axes = ("QZYX" if fields.ispg else "QYX")[-len(shape) :]
    return series_header("mrc", axes, shape, dtype, _spacing(fields), Metadata(own=record))


def read(file: BinaryIO, header: ImageHeader, folder: Path | None = None) -> ImageFile:
    start = details_of(header, "mrc")
    offset, stored = HEADER_DTYPE.itemsize + len(start.extended), _sample_type(start.fields)
    return ImageFile(
        header, streams.read_samples(file, offset, header.layout.shape, stored, folder)
    )


def _new_start(header: ImageHeader) -> _Start:
    layout = header.layout
    (blank := MrcInterpreter())._create_default_attributes()
    fields = blank.header.copy()
    fields.ny, fields.nx = fields.my, fields.mx = layout.size
    fields.nz, fields.ispg = layout.frames, int("Z" in layout.axes)
    fields.mz = layout.frames if fields.ispg else 1
    counts = zip("XYZ", (fields.mx, fields.my, fields.mz), strict=True)
    fields.cella = tuple(layout.spacing.get(axis, 0) * _ANGSTROMS * n for axis, n in counts)
    # The default label has the time.
    fields.label[0], fields.nlabl = b"", 0
    return _Start(fields, b"")


def write(image: ImageFile, file: BinaryIO | io.BufferedIOBase) -> None:
    start = details_of(image.header, "mrc") or _new_start(image.header)
    fields, samples = start.fields.copy(), image.pixels
    if _sample_type(fields).newbyteorder("=") != samples.dtype:
        fields.mode = utils.mode_from_dtype(samples.dtype)
    fields.dmin, fields.dmax, fields.dmean, fields.rms = streams.statistics(samples)
    lines = textwrap.wrap(
        f"Processed by {image.header.metadata.provenance or PROGRAM}", _LABEL_LENGTH
    )
    for number, line in zip(range(max(0, int(fields.nlabl)), _LABELS), lines, strict=False):
        fields.label[number], fields.nlabl = line.encode(), number + 1
    file.write(fields.tobytes() + start.extended)
    file.writelines(disk.raw_bytes(samples, _sample_type(fields)))
