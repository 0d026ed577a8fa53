"""Finding the arrays of a Zarr that has no OME image."""

import posixpath
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from deeprest.io.format import Wanted
from deeprest.io.image import ImageHeader
from deeprest.io.instruments.datasets import Dataset, header_of, number_in
from deeprest.io.instruments.record import Record, joined, record_of, with_record
from deeprest.io.instruments.zarr.arrays import (
    Pyramid,
    check_chunk_count,
    open_level,
    read_json,
    top_of,
)
from deeprest.io.members import Members


def _dataset(path: str, stated: dict[str, Any], attributes: dict[str, Any]) -> Dataset | None:
    dtype = stated.get("dtype", stated.get("data_type"))
    with suppress(TypeError, ValueError, SyntaxError):
        if isinstance(dtype, str) and np.dtype(dtype).kind in "uifc":
            names = stated.get("dimension_names") or attributes.get("_ARRAY_DIMENSIONS") or ()
            # In version 2, xarray keeps its mark for missing samples as the fill value.
            mark = (
                (stated, "fill_value")
                if "_ARRAY_DIMENSIONS" in attributes
                else (attributes, "_FillValue")
            )
            return Dataset(
                path, list(map(int, stated["shape"])), dtype, names, no_data=number_in(*mark)
            )
    return None


def _datasets(members: Members, top: str) -> Iterator[Dataset]:
    for name in members.sizes:
        folder, last = posixpath.split(name)
        if last not in (".zarray", "zarr.json") or not f"{folder}/".startswith(top):
            continue
        stated, beside = read_json(members, name), posixpath.join(folder, ".zattrs")
        attributes = (
            read_json(members, beside) if beside in members.sizes else stated.get("attributes")
        )
        if "shape" in stated and (found := _dataset(folder[len(top) :], stated, attributes or {})):
            yield found


def inspect_arrays(members: Members, wanted: Wanted) -> ImageHeader:
    top = top_of(members.sizes)
    found = {each.path: each for each in _datasets(members, top)}
    header = header_of("zarr", "Zarr", found, wanted, Record("other arrays and attributes"))
    paths = [(top + record_of(each).name).rstrip("/") for each in header.series]
    check_chunk_count(open_level(members, path) for path in paths)
    pairs = zip(header.series, paths, strict=True)
    series = [with_record(replace(x, warnings=()), details=Pyramid([path])) for x, path in pairs]
    return joined(series, header.warnings)
