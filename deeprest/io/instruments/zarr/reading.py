"""Reading each image of an OME-Zarr, such as every field of a plate, from its largest level."""

import posixpath
import re
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from deeprest._runtime.arrays import Array
from deeprest._runtime.limits import MAX_CARRIED_BYTES
from deeprest.errors import TooLargeError
from deeprest.image import disk
from deeprest.io.image import ImageFile, ImageHeader
from deeprest.io.instruments.multi_file import ZARR_METADATA
from deeprest.io.instruments.record import (
    Channel,
    Record,
    joined,
    record_of,
    series_header,
    with_record,
)
from deeprest.io.instruments.streams import TOO_MUCH_CARRIED
from deeprest.io.instruments.zarr.arrays import (
    Pyramid,
    check_chunk_count,
    check_metadata,
    chunks_of,
    open_level,
    read_json,
)
from deeprest.io.members import Members
from deeprest.io.metadata import Metadata
from deeprest.notices import Notice

# In micrometres and in seconds.
_UNITS = {"picometer": 1e-6, "angstrom": 1e-4, "nanometer": 1e-3, "micrometer": 1.0}
_UNITS |= {"millimeter": 1e3, "centimeter": 1e4, "meter": 1e6}
_UNITS |= {"microsecond": 1e-6, "millisecond": 1e-3, "second": 1.0, "minute": 60.0, "hour": 3600.0}


def _images(members: Members) -> Iterator[tuple[str, Any]]:
    """The path and the attributes of each group that is an image, and not a map of labels."""
    # A zip may hold the Zarr in a folder, which can have any name.
    rooted = any(name in members.sizes for name in ZARR_METADATA)
    for name in members.sizes:
        group, last = posixpath.split(name)
        if last not in (".zattrs", "zarr.json") or "labels" in group.split("/")[1 - rooted : -1]:
            continue
        stated = read_json(members, name)
        attributes = stated if last == ".zattrs" else stated.get("attributes", {})
        attributes = attributes.get("ome", attributes)
        if attributes.get("multiscales") and "image-label" not in attributes:
            yield group, attributes


def _letters(axes: list[dict[str, Any]]) -> str:
    kinds = {"time": "T", "channel": "C"}
    names = (kinds.get(axis.get("type", ""), axis["name"].upper()) for axis in axes[:-2])
    # The last two axes are the plane whatever they are called, so in x, y, z order x is the depth.
    known = {"T": "T", "C": "C"} | dict.fromkeys("XYZ", "Z")
    letters = "".join(known.get(name, "Q") for name in names)
    if axes[-1].get("type") == "channel" or axes[-1]["name"] == "c":
        return letters[:-1] + "YXC"
    return letters + "YX"


def _channel(stated: dict[str, Any]) -> Channel:
    colour = str(stated.get("color", "")).removeprefix("#").upper()
    return Channel(str(stated.get("label", "")), colour * bool(re.fullmatch("[0-9A-F]{6}", colour)))


def _header(open_at: Callable[[str], Any], group: str, attributes: Any) -> ImageHeader:
    scales = attributes["multiscales"][0]
    levels = [posixpath.normpath(posixpath.join(group, x["path"])) for x in scales["datasets"]]
    first, *smaller = arrays = list(map(open_at, levels))
    if any(x.ndim != first.ndim or x.size > first.size or not x.size for x in smaller):
        raise ValueError("its levels do not go from large to small")
    check_chunk_count(arrays)
    # Before version 0.4, the axes were plain names, or were always these five.
    axes = [x if isinstance(x, dict) else {"name": x} for x in scales.get("axes", "tczyx")]
    steps = [_UNITS.get(axis.get("unit", ""), 0) for axis in axes]
    for owner in (scales["datasets"][0], scales):
        for change in owner.get("coordinateTransformations") or ():
            factors = change.get("scale", [1] * len(steps))
            steps = [step * factor for step, factor in zip(steps, factors, strict=True)]
    if len(letters := _letters(axes)) != first.ndim:
        raise ValueError("its axes do not suit its array")
    channels = tuple(map(_channel, (attributes.get("omero") or {}).get("channels", ())))
    name, contents = str(scales.get("name") or group), "Zarr attributes, pyramid and labels"
    record = Record(contents, name=name, channels=channels, details=Pyramid(levels))
    spacing = dict(zip(letters, steps, strict=True))
    return series_header(
        "ome-zarr", letters, first.shape, first.dtype, spacing, Metadata(own=record)
    )


def _carried(members: Members, header: ImageHeader) -> list[str]:
    levels = {path for each in header.series for path in record_of(each).details.levels}

    def is_chunk(name: str) -> bool:
        parts = name.split("/")
        inside = any("/".join(parts[:n]) in levels for n in range(len(parts)))
        return inside and parts[-1] not in ZARR_METADATA

    return [name for name in members.sizes if not is_chunk(name)]


def has_images(members: Members) -> bool:
    check_metadata(members)
    return any(_images(members))


def inspect_members(members: Members) -> ImageHeader:
    images = list(_images(members))
    more = any(len(attributes["multiscales"]) > 1 for _, attributes in images)
    warnings = [
        Notice("pictures_unchanged", "Only the first multiscales of an image were processed.")
    ] * more
    if sum(len(x["multiscales"][0]["datasets"]) for _, x in images) > 2 * len(members.sizes):
        raise ValueError("it names more levels than it has")
    open_at = cache(partial(open_level, members))
    header = joined([_header(open_at, *each) for each in images], warnings)
    if sum(members.sizes[name] for name in _carried(members, header)) > MAX_CARRIED_BYTES:
        raise TooLargeError(TOO_MUCH_CARRIED)
    return header


def _spooled(members: Members, names: list[str], folder: Path | None) -> dict[str, Array]:
    """Given a folder, the bytes of these files wait there."""
    ends = list(accumulate((members.sizes[name] for name in names), initial=0))
    spool = disk.zeros((ends[-1],), np.dtype(np.uint8), folder)
    for name, (start, end) in zip(names, pairwise(ends), strict=True):
        with members.open(name) as file:
            for (part,) in disk.chunks(own := spool[start:end]):
                own[part] = np.frombuffer(file.read(part.stop - part.start), np.uint8)
    return {name: spool[slice(*span)] for name, span in zip(names, pairwise(ends), strict=True)}


def read_members(members: Members, header: ImageHeader, folder: Path | None) -> ImageFile:
    """For a plain Zarr too, whose arrays are each a pyramid of one level."""
    arrays = []
    for own in header.series:
        level = open_level(members, record_of(own).details.levels[0], to_read=True)
        arrays.append(samples := disk.zeros(own.layout.shape, own.layout.dtype, folder))
        for index in chunks_of(level):
            samples[index] = level[index]
    files = _spooled(members, _carried(members, header), folder)
    pyramid = Pyramid(record_of(header).details.levels, files)
    return ImageFile(with_record(header, details=pyramid), arrays[0], tuple(arrays[1:]))
