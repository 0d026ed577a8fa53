"""Giving an array of an HDF5 file another sample type, which only a new array can have."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import h5py
import numpy as np

from deeprest._runtime.arrays import Array
from deeprest.io.instruments.datasets import NO_DATA_NAMES
from deeprest.io.instruments.native.libhdf5 import is_elsewhere, links_of

_BITSHUFFLE = 32008
# The library keeps these itself, as scales are attached.
_OF_SCALES = "DIMENSION_LIST", "REFERENCE_LIST"


def _empty_like(old: Any, dtype: np.dtype[Any]) -> Any:
    stated, settings = old.id.get_create_plist(), h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    settings.set_obj_track_times(False)
    settings.set_fill_value(np.array(old.fillvalue, dtype))
    if old.chunks:
        settings.set_chunk(old.chunks)
    for code, flags, values, _ in map(stated.get_filter, range(stated.get_nfilters())):
        # These two round the samples, in terms of the old type.
        if code not in (h5py.h5z.FILTER_SCALEOFFSET, h5py.h5z.FILTER_NBIT):
            # Bitshuffle puts three values of its own before those that it is given.
            settings.set_filter(code, flags, values[3 * (code == _BITSHUFFLE) :])
    kind = h5py.h5t.py_create(dtype)
    return h5py.Dataset(h5py.h5d.create(old.file.id, None, kind, old.id.get_space(), settings))


def _redirect(old: Any, new: Any, values: Array) -> bool:
    """In place, for references and for records that hold some. Returns whether any was changed."""
    if values.dtype.names:
        return sum(_redirect(old, new, values[name]) for name in values.dtype.names) > 0
    places = np.ndindex(values.shape) if h5py.check_ref_dtype(values.dtype) else ()
    found = [x for x in places if values[x] and old.file[values[x]] == old]
    for place in found:
        if isinstance(values[place], h5py.RegionReference):
            region = h5py.h5r.get_region(values[place], old.id)
            values[place] = h5py.h5r.create(new.id, b".", h5py.h5r.DATASET_REGION, region)
        else:
            values[place] = new.ref
    return bool(found)


def _has_references(stored: Any) -> bool:
    return bool(stored.get_type().detect_class(h5py.h5t.REFERENCE) and stored.shape is not None)


def _redirect_all(old: Any, new: Any, holders: Iterable[Any]) -> None:
    redirect = partial(_redirect, old, new)
    for holder in holders:
        for key in (each for each in holder.attrs if each not in _OF_SCALES):
            stored = holder.attrs.get_id(key)
            if _has_references(stored) and redirect(
                values := np.array(holder.attrs[key], stored.dtype)
            ):
                holder.attrs.modify(key, values)
        own = isinstance(holder, h5py.Dataset) and not is_elsewhere(holder)
        if own and _has_references(holder.id) and redirect(values := holder[...]):
            holder[...] = values


def retyped(file: Any, name: str, dtype: np.dtype[Any]) -> Any:
    """A new array with the old one's chunks, filters, attributes, scales, links and references."""
    new = _empty_like(old := file[name], dtype)
    hard = [x for x, link in links_of(file).items() if isinstance(link, h5py.HardLink)]
    for path in [each for each in hard if file[each] == old]:
        del file[path]
        file[path] = new
    for key in (each for each in old.attrs if each != "DIMENSION_LIST"):
        own = dtype if key in NO_DATA_NAMES else old.attrs.get_id(key).dtype
        new.attrs.create(key, old.attrs[key], dtype=own)
    if "MATLAB_class" in new.attrs:
        new.attrs["MATLAB_class"] = np.bytes_("single")
    for before, after in zip(old.dims, new.dims, strict=True):
        for scale in before.values():
            before.detach_scale(scale)
            after.attach_scale(scale)
    _redirect_all(old, new, (file[each] for each in ("/", *hard)))
    return new
