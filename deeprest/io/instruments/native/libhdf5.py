"""HDF5, through h5py. Nothing here opens a file that the given one names."""

import posixpath
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from typing import Any

import h5py
import hdf5plugin  # noqa: F401 (importing it registers its filters)
import numpy as np

_MOST_LINKS, _MOST_HOPS, _MOST_ALIASES = 200_000, 16, 1000
_NUMBERS = h5py.h5t.INTEGER, h5py.h5t.FLOAT, h5py.h5t.COMPOUND
_PIECE_BYTES, _MOST_OVERHANG_BYTES = 16 << 20, 1 << 28


def links_of(file: Any) -> dict[str, Any]:
    """Every link by its path. Only hard links to groups are followed, and each group once."""
    links, seen = dict[str, Any](), count(1)

    def note(stored: bytes) -> None:
        # A name that is not UTF-8 cannot be asked for, and is only copied with the file.
        with suppress(UnicodeError):
            links[stored.decode()] = file.get(stored, getlink=True)
        if next(seen) > _MOST_LINKS:
            raise ValueError(f"it has over {_MOST_LINKS:,} groups and arrays")

    file.id.links.visit(note)
    return links


def is_elsewhere(dataset: Any) -> bool:
    """Even asking for a virtual dataset's shape can open its sources."""
    settings = dataset.id.get_create_plist()
    return bool(settings.get_layout() == h5py.h5d.VIRTUAL or settings.get_external_count())


def _texts(attributes: Any, name: str) -> list[str]:
    with suppress(OSError, TypeError):
        values = np.ravel(attributes.get(name, ()))
        return [x.decode(errors="replace") if isinstance(x, bytes) else str(x) for x in values]
    return []


def _numbers(attributes: Any, name: str) -> list[float]:
    with suppress(OSError, TypeError, ValueError):
        return [float(x) for x in np.ravel(attributes.get(name, ()))[:8] if np.isfinite(x)]
    return []


def _dimensions(dataset: Any, group: Any) -> list[str]:
    """As HDF5, Data Exchange, NeXus or netCDF names them."""
    stated = [_texts(dataset.attrs, "DIMENSION_LABELS")]
    stated += [re.split(r"\s*[:,]\s*", ":".join(_texts(x.attrs, "axes"))) for x in (dataset, group)]
    stated.append(list("".join(_texts(dataset.attrs, "axes"))))
    with suppress(Exception):
        stated.append([posixpath.basename(axis[0].name) for axis in dataset.dims])
    return next((names for names in stated if len(names) == dataset.ndim), [])


def _target(path: str, links: dict[str, Any]) -> str:
    """Where a soft link leads, worked out from the names alone."""
    for _ in range(_MOST_HOPS):
        parts = path.split("/")
        heads = ("/".join(parts[:n]) for n in range(1, len(parts) + 1))
        head = next((x for x in heads if isinstance(links.get(x), h5py.SoftLink)), None)
        if head is None:
            break
        start = posixpath.join("/", posixpath.dirname(head), links[head].path)
        path = posixpath.normpath(start + path[len(head) :]).strip("/")
    return path


def describe(path: str, wanted: list[str]) -> Iterator[Any]:
    """Yield the fields of a `Dataset` by each path, and whether the file points to others."""
    with open(path, "rb") as stream, h5py.File(stream) as file:
        links, found, first_paths = links_of(file), dict[str, Any](), dict[Any, str]()
        outside = any(isinstance(link, h5py.ExternalLink) for link in links.values())
        for name in (x for x, link in links.items() if isinstance(link, h5py.HardLink)):
            if not isinstance(dataset := file[name], h5py.Dataset):
                continue
            if is_elsewhere(dataset):
                outside = True
            elif dataset.shape and (first := first_paths.setdefault(dataset.id, name)) != name:
                found |= {name: found[first]} if first in found else {}
            elif dataset.shape and dataset.id.get_type().get_class() in _NUMBERS:
                found |= {name: fields} if (fields := _fields(name, dataset)) else {}
        soft = [x for x, link in links.items() if isinstance(link, h5py.SoftLink)][:_MOST_ALIASES]
        for name in (*soft, *(each.strip("/") for each in wanted)):
            found |= {name: found[target]} if (target := _target(name, links)) in found else {}
        for name, fields in found.items():
            folder, last = posixpath.split(name)
            if not folder or isinstance(links.get(folder), h5py.HardLink):
                group = file[folder or "/"]
                fields["signal"] |= _texts(group.attrs, "signal") == [last]
                if len(fields["shape"]) > 1 and not fields["dimensions"]:
                    fields["dimensions"] = _dimensions(file[fields["path"]], group)
        yield found
        yield outside


def sample_type(dataset: Any) -> np.dtype[Any]:
    """MATLAB names the parts of a complex number otherwise than h5py does."""
    dtype: np.dtype[Any] = dataset.dtype
    parts = (np.dtype(x) for x in ("<f4", "<f8"))
    pairs = {np.dtype([("real", x), ("imag", x)]): np.dtype(f"<c{2 * x.itemsize}") for x in parts}
    return pairs.get(dtype, dtype)


def _fields(name: str, dataset: Any) -> dict[str, Any] | None:
    if (dtype := sample_type(dataset)).kind not in "uifc":
        return None
    marks = (x for each in ("_FillValue", "missing_value") for x in _numbers(dataset.attrs, each))
    return {
        "path": name,
        "shape": dataset.shape,
        "dtype": dtype.str,
        "dimensions": [],
        "signal": _texts(dataset.attrs, "signal") == ["1"],
        "no_data": next(marks, None),
        "steps": _numbers(dataset.attrs, "element_size_um"),
    }


def pieces_of(dataset: Any) -> Iterator[tuple[slice, ...]]:
    """Parts of a few megabytes, each of whole chunks."""
    steps = list(dataset.chunks or [1] * dataset.ndim)
    for axis in reversed(range(dataset.ndim)):
        room = max(1, _PIECE_BYTES // (int(np.prod(steps)) * dataset.dtype.itemsize))
        steps[axis] = min(dataset.shape[axis], steps[axis] * room)
    pairs = list(zip(dataset.shape, steps, strict=True))
    for place in np.ndindex(*(-(-extent // step) for extent, step in pairs)):
        yield tuple(
            slice(n * step, min(extent, (n + 1) * step))
            for n, (extent, step) in zip(place, pairs, strict=True)
        )


def read(path: str, name: str) -> Iterator[Any]:
    """Yield the corner of each piece of an array that `describe` found, and then its samples."""
    with open(path, "rb") as stream, h5py.File(stream) as file:
        # The file may have been replaced since it was described.
        if not isinstance(links_of(file).get(name), h5py.HardLink) or is_elsewhere(file[name]):
            raise ValueError("its array is no longer there")
        dataset = file[name]
        chunk_bytes = np.prod(dataset.chunks or 0, dtype=float) * dataset.dtype.itemsize
        if chunk_bytes > dataset.nbytes + _MOST_OVERHANG_BYTES:
            raise ValueError("its chunks are far larger than its image")
        for index in pieces_of(dataset):
            yield [each.start for each in index]
            yield dataset[index].view(sample_type(dataset))
