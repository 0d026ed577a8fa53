"""NIfTI-1 and NIfTI-2, through nibabel. The samples are read as stored, with X as the last axis."""

import io
import math
import textwrap
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from nibabel.nifti1 import Nifti1Header
from nibabel.nifti2 import Nifti2Header

from deeprest._runtime.arrays import Array
from deeprest.errors import UnsupportedImageError
from deeprest.image import disk
from deeprest.io.image import ImageFile, ImageHeader
from deeprest.io.instruments import streams
from deeprest.io.instruments.canonical import arranged, named_axes
from deeprest.io.instruments.record import (
    LABELS,
    UNSCALED,
    Record,
    details_of,
    record_of,
    series_header,
    with_record,
)
from deeprest.io.metadata import Metadata
from deeprest.io.provenance import PROGRAM

# By the codes of xyzt_units. A file that states none is in millimetres, as nearly all are.
_MICROMETRES = {0: 1e3, 1: 1e6, 2: 1e3, 3: 1.0}
_SECONDS = {8: 1.0, 16: 1e-3, 24: 1e-6}
_LABEL_INTENTS = (1002, 1003)
_MAX_FIRST_VERSION_EXTENT = 32767


@dataclass(frozen=True)
class _Start:
    # The header and its extensions.
    data: bytes
    # Whether cal_min and cal_max are the samples' range, and not a window that someone chose.
    shows_range: bool = False


def _fields(start: bytes) -> Any:
    kind: Any = Nifti2Header if start[4:5] == b"n" else Nifti1Header
    return kind(start[: kind.sizeof_hdr], check=False)


def _scaling(fields: Any) -> tuple[float, float]:
    slope, intercept = fields.get_slope_inter()
    return UNSCALED if slope is None else (float(slope), float(intercept))


def inspect(file: BinaryIO, _channel_axis: int | None) -> ImageHeader:
    fields = _fields(file.read(Nifti2Header.sizeof_hdr))
    if fields["magic"].item() != fields.single_magic:
        raise UnsupportedImageError("This is the header of a NIfTI pair. Save it as one .nii file.")
    shape, dtype = fields.get_data_shape()[::-1], fields.get_data_dtype()
    offset = max(int(fields.get_data_offset()), fields.single_vox_offset)
    streams.check_length(file, offset + math.prod(shape) * dtype.itemsize)
    axes = "XYZTCQQ"[: len(shape)][::-1]
    if dtype.names:
        shape, axes, dtype = (*shape, len(dtype.names)), axes + "S", np.dtype(np.uint8)
    units, steps = int(fields["xyzt_units"]), np.abs(fields["pixdim"][1:5].astype(float))
    scales = *[_MICROMETRES.get(units & 7, 0)] * 3, _SECONDS.get(units & 56, 0)
    record = Record(
        "NIfTI header, with its affine",
        _scaling(fields),
        labels=int(fields["intent_code"]) in _LABEL_INTENTS,
        packaging="nifti-gz" * streams.is_gzipped(file),
        details=_Start(streams.read_header(file, 0, offset)),
    )
    spacing = dict(zip("XYZT", steps * scales, strict=True))
    header = series_header("nifti", axes, shape, dtype, spacing, Metadata(own=record))
    return replace(header, warnings=(LABELS,) * record.labels)


def _physical_range(samples: Array, fields: Any) -> list[float]:
    slope, intercept = _scaling(fields)
    return sorted(end * slope + intercept for end in streams.statistics(samples)[:2])


def read(file: BinaryIO, header: ImageHeader, folder: Path | None = None) -> ImageFile:
    start, layout = details_of(header, "nifti").data, header.layout
    stored = layout.dtype.newbyteorder((fields := _fields(start)).endianness)
    samples = streams.read_samples(file, len(start), layout.shape, stored, folder)
    if fields["cal_max"] > fields["cal_min"]:
        low, high = _physical_range(samples, fields)
        if np.allclose(
            [fields["cal_min"], fields["cal_max"]], [low, high], atol=(high - low) / 1e4
        ):
            header = with_record(header, details=_Start(start, shows_range=True))
    return ImageFile(header, samples)


def _new_start(image: ImageFile) -> tuple[_Start, Array]:
    """A header for an image from elsewhere, and its samples in the format's order."""
    layout, axes = image.header.layout, named_axes(image.header.layout) or ""
    rgb = "S" in axes and layout.dtype == np.uint8 and layout.colour
    axes = axes if rgb else axes.replace("S", "C")
    order = "CTZYX"[min("CTZYX".index(letter) for letter in axes.replace("S", "")) :]
    samples = arranged(image.pixels, axes, order + "S" * rgb)
    shape = samples.shape[: len(order)][::-1]
    fields: Any = (Nifti1Header if max(shape) <= _MAX_FIRST_VERSION_EXTENT else Nifti2Header)()
    fields.set_data_shape(shape)
    fields.set_data_offset(fields.single_vox_offset)
    if rgb:
        fields.set_data_dtype("RGBA" if layout.alpha else "RGB")
    fields.set_slope_inter(*record_of(image.header).scaling)
    fields["pixdim"][1:4] = [layout.spacing.get(axis, 1e3) / 1e3 for axis in "XYZ"]
    fields["pixdim"][4] = layout.spacing.get("T", 1)
    fields.set_xyzt_units(
        "mm" if "X" in layout.spacing else 0, "sec" if "T" in layout.spacing else 0
    )
    return _Start(fields.binaryblock + bytes(4)), samples


def write(image: ImageFile, file: BinaryIO | io.BufferedIOBase) -> None:
    start, samples = details_of(image.header, "nifti"), image.pixels
    if start is None:
        start, samples = _new_start(image)
    fields = _fields(start.data)
    if not fields.get_data_dtype().names:
        fields.set_data_dtype(np.float32 if samples.dtype == np.float16 else samples.dtype)
    if start.shows_range:
        fields["cal_min"], fields["cal_max"] = _physical_range(samples, fields)
    if fields.get("glmax"):
        limits = np.iinfo(np.int32)
        ends = np.clip(streams.statistics(samples)[:2], limits.min, limits.max)
        fields["glmin"], fields["glmax"] = np.rint(ends)
    # An extension would move the samples, which some readers do not expect.
    text, earlier = image.header.metadata.provenance, fields["descrip"].item().decode("latin-1")
    if text and (not earlier or earlier.startswith(PROGRAM)):
        whole, room = "; ".join(filter(None, (earlier, text))), fields["descrip"].itemsize - 1
        fields["descrip"] = textwrap.shorten(whole, room, placeholder=" ...").encode("latin-1")
    stored = fields.get_data_dtype()
    file.write(fields.binaryblock + start.data[len(fields.binaryblock) :])
    file.writelines(disk.raw_bytes(samples, samples.dtype if stored.names else stored))
