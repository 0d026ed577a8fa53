"""Finding the arrays of a Zarr that has no OME image."""

import base64
import posixpath
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from deeprest.io.format import Wanted
from deeprest.io.image import ImageHeader
from deeprest.io.instruments.datasets import NO_DATA_NAMES, Dataset, header_of
from deeprest.io.instruments.record import Record, joined, record_of, with_record
from deeprest.io.instruments.zarr.arrays import (
    Pyramid,
    check_chunk_count,
    open_level,
    read_json,
    top_of,
)
from deeprest.io.members import Members


def _no_data(stated: dict[str, Any], attributes: dict[str, Any]) -> float | None:
    """xarray keeps it as the fill value in version 2, and a float's in base64 in version 3."""
    marks: list[Any] = [attributes.get(name) for name in NO_DATA_NAMES]
    if isinstance(marks[0], str):
        with suppress(ValueError):
            marks[0] = np.frombuffer(base64.b64decode(marks[0]), "<f8")
    marks += [stated.get("fill_value")] * ("_ARRAY_DIMENSIONS" in attributes)
    numbers = (x for x in map(np.ravel, marks) if x.size == 1 and x.dtype.kind in "uif")
    return next((float(x[0]) for x in numbers if np.isfinite(x[0])), None)


def _dataset(path: str, stated: dict[str, Any], attributes: dict[str, Any]) -> Dataset | None:
    dtype = stated.get("dtype", stated.get("data_type"))
    with suppress(TypeError, ValueError, SyntaxError):
        if isinstance(dtype, str) and np.dtype(dtype).kind in "uifc":
            names = stated.get("dimension_names") or attributes.get("_ARRAY_DIMENSIONS") or ()
            shape = list(map(int, stated["shape"]))
            return Dataset(path, shape, dtype, names, no_data=_no_data(stated, attributes))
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
