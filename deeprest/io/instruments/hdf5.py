"""HDF5. A result is a copy of its input's bytes, in which the chosen arrays are written again."""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import h5py
import numpy as np

from deeprest._runtime.arrays import Array
from deeprest._runtime.sizes import SIZES
from deeprest.image import disk
from deeprest.io.format import Wanted
from deeprest.io.image import ImageFile, ImageHeader
from deeprest.io.instruments import datasets
from deeprest.io.instruments.hdf5_retyping import retyped
from deeprest.io.instruments.isolation import HEADER_SECONDS, READING_SECONDS, isolated
from deeprest.io.instruments.native.libhdf5 import pieces_of, sample_type
from deeprest.io.instruments.record import Record, details_of, record_of, with_record
from deeprest.io.instruments.streams import on_path

_UNREACHABLE = " Links to other files, and virtual and external datasets, are never followed."
_BYTE = np.dtype(np.uint8)


class _Original(NamedTuple):
    # The path of any flat fields, and once the file has been read, its bytes.
    flats: str = ""
    data: Array = np.empty(0, _BYTE)


def inspect_arrays(file: BinaryIO, wanted: Wanted) -> ImageHeader:
    with (
        on_path(file) as path,
        isolated("libhdf5.describe", HEADER_SECONDS, path, list(wanted.datasets)) as answers,
    ):
        found, points_outside = answers
    own = {fields["path"]: datasets.Dataset(**fields) for fields in found.values()}
    by_path = {name: own[fields["path"]] for name, fields in found.items()}
    record = Record("other arrays and attributes", details=_Original())
    header = datasets.header_of(
        "hdf5", "HDF5 file", by_path, wanted, record, _UNREACHABLE * points_outside
    )
    # Data Exchange keeps a scan's flat fields beside it, under this name.
    flats, shape = by_path.get(f"{record_of(header).name}_white"), header.layout.shape
    fits = flats and tuple(flats.shape[1:]) == shape[1:] and 0 < flats.shape[0] <= shape[0]
    return (
        with_record(header, details=_Original(flats.path))
        if flats and fits and not header.others
        else header
    )


def _pieces(path: str, name: str) -> Iterator[tuple[disk.Index, Array]]:
    with isolated("libhdf5.read", READING_SECONDS, path, name) as answers:
        for corner, piece in zip(answers, answers, strict=False):
            yield tuple(slice(x, x + n) for x, n in zip(corner, piece.shape, strict=True)), piece


def _samples(path: str, series: ImageHeader, folder: Path | None) -> Array:
    samples = disk.zeros(series.layout.shape, series.layout.dtype, folder)
    for index, piece in _pieces(path, record_of(series).name):
        samples[index] = piece
    return samples


def _flat(path: str, name: str, shape: tuple[int, ...]) -> Array:
    total, count = np.zeros(shape), 0
    for (frames, *index), piece in _pieces(path, name):
        total[tuple(index)] += piece.sum(axis=0, dtype=np.float64)
        count = max(count, frames.stop)
    return total / max(count, 1)


def read(file: BinaryIO, header: ImageHeader, folder: Path | None = None) -> ImageFile:
    with on_path(file) as path:
        first, *others = (_samples(path, each, folder) for each in header.series)
        flats = details_of(header, "hdf5").flats
        flat = _flat(path, flats, header.layout.shape[1:]) if flats else None
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    if size < SIZES.least_disk_bytes or isinstance(file, io.BytesIO):
        original: Array = np.frombuffer(file.read(), _BYTE)
    else:
        original = disk.mapped(file.fileno(), Path(path).parent, (size,), _BYTE)
    return ImageFile(
        with_record(header, details=_Original(data=original), flat=flat), first, tuple(others)
    )


def _new(file: Any, name: str, header: ImageHeader) -> Any:
    layout = header.layout
    dataset = file.create_dataset(
        name, layout.shape, layout.dtype, chunks=datasets.new_chunks(layout)
    )
    for axis, label in zip(dataset.dims, datasets.dimension_names(layout), strict=True):
        axis.label = label
    if "X" in layout.spacing:
        dataset.attrs["element_size_um"] = [layout.spacing.get(axis, 0.0) for axis in "ZYX"]
    if header.metadata.no_data is not None:
        dataset.attrs["_FillValue"] = header.metadata.no_data
    return dataset


def write(image: ImageFile, stream: BinaryIO) -> None:
    original, text = details_of(image.header, "hdf5"), image.header.metadata.provenance
    if original is not None:
        stream.writelines(disk.raw_bytes(original.data, _BYTE))
    with h5py.File(stream, "w" if original is None else "r+") as file:
        for name, series in zip(datasets.new_names(image.header), image.series, strict=True):
            dtype, path = series.header.layout.dtype, record_of(series.header).name
            dataset = _new(file, name, series.header) if original is None else file[path]
            if sample_type(dataset).newbyteorder("=") != dtype:
                dataset = retyped(file, path, dtype)
            for index in pieces_of(dataset):
                piece = np.ascontiguousarray(series.pixels[index], sample_type(dataset))
                dataset[index] = piece.view(dataset.dtype)
        # A group that records when it was changed would make each run's bytes differ.
        if text and not h5py.h5o.get_info(file["/"].id).ctime:
            earlier = file.attrs.get("deeprest")
            file.attrs["deeprest"] = f"{earlier}; {text}" if isinstance(earlier, str) else text
