"""Writing a Zarr as a zip, with every level of any pyramid made from the new samples."""

import base64
import json
import posixpath
import struct
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import zarr

from deeprest._runtime.arrays import Array
from deeprest.image.disk import raw_bytes
from deeprest.io.channels import channels_of
from deeprest.io.floats import describing_floats
from deeprest.io.image import ImageFile
from deeprest.io.instruments.canonical import arranged, named_axes
from deeprest.io.instruments.datasets import dimension_names, new_chunks, new_names
from deeprest.io.instruments.record import details_of, record_of
from deeprest.io.instruments.streams import statistics
from deeprest.io.instruments.zarr.arrays import chunks_of, open_level, top_of
from deeprest.io.members import folder_members, write_zip

_CHUNK_SIDE = 512
_AXES = {"T": ("time", "second"), "C": ("channel", "")} | dict.fromkeys(
    "ZYX", ("space", "micrometer")
)


def _edges(larger: int, smaller: int) -> Array:
    """Where the run of samples begins that each sample of a smaller level stands for."""
    factors = (2 ** round(np.log2(larger / smaller)), round(larger / smaller))
    exact = (x for x in factors if smaller in (larger // x, -(-larger // x)))
    starts = np.arange(smaller + 1) * next(exact, larger / smaller)
    return np.asarray(np.minimum(starts, larger), int)


def _fill(level: Any, larger: Any) -> None:
    """Each sample is the mean of those that it covers."""
    edges = list(map(_edges, larger.shape, level.shape))
    for index in chunks_of(level):
        runs = [own[part.start : part.stop + 1] for own, part in zip(edges, index, strict=True)]
        samples = np.asarray(larger[tuple(slice(int(x[0]), int(x[-1])) for x in runs)])
        for axis, run in enumerate(runs):
            if run[-1] - run[0] > len(run) - 1:
                sums = np.add.reduceat(samples, run[:-1] - run[0], axis, np.float64)
                samples = sums / np.diff(run).reshape(-1, *[1] * (samples.ndim - axis - 1))
        rounded = samples.dtype.kind == "f" and level.dtype.kind != "f"
        level[index] = (np.rint(samples) if rounded else samples).astype(level.dtype)


def _level_like(path: Path, like: Any, dtype: np.dtype[Any]) -> Any:
    """The input's empty array, or one with the same chunks if the samples have another type."""
    stated = like.metadata
    level = zarr.open_array(path, mode="r+", zarr_format=stated.zarr_format)
    if like.dtype.newbyteorder("=") == dtype:
        return level
    options = {"shape": like.shape, "chunks": like.chunks, "shards": like.shards}
    attributes = level.attrs.asdict()
    options |= {"compressors": like.compressors, "attributes": attributes}
    options["fill_value"] = None if like.fill_value is None else dtype.type(like.fill_value)
    if stated.zarr_format == 2:
        options["order"] = stated.order
        options["chunk_key_encoding"] = {"name": "v2", "separator": stated.dimension_separator}
    else:
        options["chunk_key_encoding"] = stated.chunk_key_encoding
        options["dimension_names"] = stated.dimension_names
        # xarray reads a float array's mark only as a double in base64.
        if isinstance(mark := attributes.get("_FillValue"), int):
            attributes["_FillValue"] = base64.b64encode(struct.pack("<d", mark)).decode()
    return zarr.create_array(
        path, dtype=dtype, zarr_format=stated.zarr_format, overwrite=True, **options
    )


def _write_like_input(image: ImageFile, folder: Path) -> None:
    files = record_of(image.header).details.files
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        with (folder / name).open("wb") as file:
            file.writelines(raw_bytes(data, data.dtype))
    stated, retyped = folder_members(folder), False
    for series in image.series:
        larger, dtype = series.pixels, series.header.layout.dtype
        for path in record_of(series.header).details.levels:
            like = open_level(stated, path)
            retyped |= like.dtype.newbyteorder("=") != dtype
            _fill(level := _level_like(folder / path, like, dtype), larger)
            larger = level
    for name in files if retyped else ():
        # A copy of all the metadata in one file would still state the old type.
        if posixpath.basename(name) == ".zmetadata":
            (folder / name).unlink()
        elif name.endswith("METADATA.ome.xml"):
            (folder / name).write_bytes(describing_floats(stated.read(name)))
        elif posixpath.basename(name) == "zarr.json" and (
            group := json.loads((folder / name).read_bytes())
        ).pop("consolidated_metadata", None):
            (folder / name).write_text(json.dumps(group, indent=2))


def _omero(image: ImageFile, samples: Array, axes: str) -> dict[str, Any]:
    stated, channels = channels_of(image.header), []
    colours = ["FF0000", "00FF00", "0000FF"] if image.header.layout.colour else []
    for number in range(samples.shape[axes.index("C")] if "C" in axes else 1):
        own = samples[tuple(number if axis == "C" else slice(None) for axis in axes)]
        low, high = map(float, statistics(own)[:2])
        known = stated[number] if number < len(stated) and not colours else None
        colour = known.colour if known else "".join(colours[number : number + 1])
        window = {"min": low, "max": high, "start": low, "end": high}
        label = known.name if known else ""
        channels.append({"label": label, "color": colour or "FFFFFF", "window": window})
    return {"channels": channels}


def _write_new(image: ImageFile, group: Any) -> None:
    layout = image.header.layout
    own = (named_axes(layout) or "").replace("S", "C")
    axes = "".join(letter for letter in "TCZYX" if letter in own)
    larger = samples = arranged(image.pixels, own, axes)
    names, datasets = list(axes.lower()), list[Any]()
    while not datasets or max(larger.shape[-2:]) > _CHUNK_SIDE:
        factors = [2 ** len(datasets) if axis in "YX" else 1 for axis in axes]
        shape = [-(-n // factor) for n, factor in zip(samples.shape, factors, strict=True)]
        chunks = [
            min(n, _CHUNK_SIDE) if axis in "YX" else 1 for axis, n in zip(axes, shape, strict=True)
        ]
        path = str(len(datasets))
        level = group.create_array(
            path, shape=shape, dtype=layout.dtype, chunks=chunks, dimension_names=names
        )
        _fill(level, larger)
        steps = np.array([layout.spacing.get(axis, 1.0) for axis in axes])
        scale = {"type": "scale", "scale": (steps * factors).tolist()}
        shift = {
            "type": "translation",
            "translation": (steps * np.subtract(factors, 1) / 2).tolist(),
        }
        datasets.append({"path": path, "coordinateTransformations": [scale, shift]})
        larger = level
    described = [
        {"name": axis.lower(), "type": _AXES[axis][0]}
        | ({"unit": _AXES[axis][1]} if axis in layout.spacing else {})
        for axis in axes
    ]
    scales = {"name": record_of(image.header).name, "axes": described, "datasets": datasets}
    group.attrs["ome"] = {
        "version": "0.5",
        "multiscales": [scales],
        "omero": _omero(image, samples, axes),
    }


def _contents(folder: Path) -> Iterator[tuple[str, BinaryIO]]:
    members = folder_members(folder)
    return ((name, members.open(name)) for name in members.sizes)


def _note_provenance(folder: Path, text: str) -> None:
    """In the attributes of the top group or array, and in any copy of them."""
    top = folder / top_of(folder_members(folder).sizes)
    # Each file has the attributes under these keys.
    places = {"zarr.json": ["attributes"], ".zattrs": [], ".zmetadata": ["metadata", ".zattrs"]}
    for name, keys in places.items():
        exists = (path := top / name).exists()
        if exists or (name == ".zattrs" and any(top.glob(".z[ga]*"))):
            attributes = document = json.loads(path.read_bytes()) if exists else {}
            for key in keys:
                attributes = attributes.setdefault(key, {})
            earlier = attributes.get("deeprest")
            attributes["deeprest"] = f"{earlier}; {text}" if isinstance(earlier, str) else text
            path.write_text(json.dumps(document, indent=2))


def _write_new_images(image: ImageFile, folder: Path) -> None:
    if not image.others:
        _write_new(image, zarr.create_group(folder))
        return
    layout = {"ome": {"version": "0.5", "bioformats2raw.layout": 3}}
    root = zarr.create_group(folder, attributes=layout)
    for number, series in enumerate(image.series):
        _write_new(series, root.create_group(str(number)))


def _write_new_arrays(image: ImageFile, folder: Path) -> None:
    group = zarr.create_group(folder)
    for name, series in zip(new_names(image.header), image.series, strict=True):
        layout = series.header.layout
        options = {"chunks": new_chunks(layout), "dimension_names": dimension_names(layout)}
        _fill(
            group.create_array(name, shape=layout.shape, dtype=layout.dtype, **options),
            series.pixels,
        )


def _zip(
    image: ImageFile, file: BinaryIO, name: str, anew: Callable[[ImageFile, Path], None]
) -> None:
    beside = getattr(image.pixels, "folder", None)
    with tempfile.TemporaryDirectory(prefix="deeprest-", dir=beside) as folder:
        (_write_like_input if details_of(image.header, name) else anew)(image, Path(folder))
        if text := image.header.metadata.provenance:
            _note_provenance(Path(folder), text)
        write_zip(file, _contents(Path(folder)))


def write_members(image: ImageFile, file: BinaryIO) -> None:
    _zip(image, file, "ome-zarr", _write_new_images)


def write_plain(image: ImageFile, file: BinaryIO) -> None:
    _zip(image, file, "zarr", _write_new_arrays)
