"""Zeiss's CZI. The tiles of a scene are joined into one picture, as ZEN shows them."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from deeprest.errors import UnsupportedImageError
from deeprest.io.image import ImageFile, ImageHeader
from deeprest.io.instruments.isolation import HEADER_SECONDS, READING_SECONDS, isolated
from deeprest.io.instruments.record import Channel, joined, record_of
from deeprest.io.instruments.scenes import Scene, divided, planes_of, read_scenes, scenes_header
from deeprest.io.instruments.streams import on_path
from deeprest.notices import Notice

_LEFT_OUT = Notice(
    "metadata_left_out",
    "The CZI file's acquisition settings, and any pyramid and attachments, were left out.",
)
_TYPES = {"Gray8": "u1", "Gray16": "u2", "Gray32Float": "f4"}
_TYPES |= {"Bgr24": "u1", "Bgr48": "u2", "Bgr96Float": "f4"}
_IMAGE = "Metadata/Information/Image/Dimensions"


def _number(element: Element, path: str) -> float | None:
    try:
        value = float(element.findtext(path, ""))
    except ValueError:
        return None
    return value if 0 < value < math.inf else None


def _channel(root: Element, index: int) -> Channel:
    """What the acquisition does not say of a channel, its display may."""
    paths = f"{_IMAGE}/Channels/Channel", "Metadata/DisplaySetting/Channels/Channel"
    stated, shown = (next(iter(root.findall(x)[index:]), Element("")) for x in paths)
    colour = shown.findtext("Color") or stated.findtext("Color") or ""
    return Channel(
        stated.get("Name") or shown.get("Name", ""),
        colour[-6:].upper() if re.fullmatch("#[0-9A-Fa-f]{6,8}", colour) else "",
        _number(stated, "ExcitationWavelength"),
        _number(stated, "EmissionWavelength"),
    )


def _box(tiles: list[list[int]]) -> list[int]:
    corners, extents = np.hsplit(np.array(tiles), 2)
    start = corners.min(axis=0)
    return [*start.tolist(), *((corners + extents).max(axis=0) - start).tolist()]


def _scenes(root: Element, parts: list[Any]) -> Iterator[Scene]:
    steps = {x: _number(root, f"Metadata/Scaling/Items/Distance[@Id='{x}']/Value") for x in "XYZ"}
    spacing = {axis: step and round(step * 1e6, 12) for axis, step in steps.items()}
    spacing["T"] = _number(root, f"{_IMAGE}/T/Positions/Interval/Increment")
    names = {x.get("Index"): x.get("Name", "") for x in root.iterfind(f"{_IMAGE}/S/Scenes/Scene")}
    for number, (scene, kind, tiles, indices) in enumerate(parts):
        if kind not in _TYPES:
            raise UnsupportedImageError(f"This CZI file's samples are of the type {kind}.")
        order = sorted(indices, key="TCZ".find)
        sizes = {axis: len(indices[axis]) for axis in order if len(indices[axis]) > 1}
        _, _, width, height = _box(tiles)
        sizes |= {"Y": height, "X": width} | ({"S": 3} if kind.startswith("Bgr") else {})
        channels = [_channel(root, index) for index in indices.get("C", [0])]
        name, dtype = names.get(str(scene), ""), np.dtype(_TYPES[kind])
        yield from divided(Scene(name, sizes, dtype, spacing, channels, {"part": number}))


def _describe(path: str) -> tuple[str, list[Any]]:
    with isolated("libczi.describe", HEADER_SECONDS, path) as answers:
        text, *parts = answers
    return text, parts


def inspect(file: BinaryIO, _channel_axis: int | None) -> ImageHeader:
    with on_path(file) as path:
        text, parts = _describe(path)
    scenes = list(_scenes(fromstring(text.strip("\0 ") or "<none/>"), parts))
    return scenes_header("czi", scenes, [_LEFT_OUT])


def _masked(header: ImageHeader, tiles: list[list[int]]) -> ImageHeader:
    """The gaps between a mosaic's tiles hold no data."""
    left, top, width, height = _box(tiles)
    covered = np.zeros((height, width), bool)
    for x, y, across, down in tiles:
        covered[y - top : y - top + down, x - left : x - left + across] = True
    mask = b"" if covered.all() else np.packbits(covered).tobytes()
    return replace(header, metadata=replace(header.metadata, mask=mask))


def read(file: BinaryIO, header: ImageHeader, folder: Path | None = None) -> ImageFile:
    with on_path(file) as path:
        _, parts = _describe(path)
        wanted, series = [], []
        for own in header.series:
            scene = record_of(own).details
            number, kind, tiles, indices = parts[scene.place["part"]]
            box = _box(tiles)
            for place in planes_of(scene):
                stated = {axis: found[place.get(axis, 0)] for axis, found in indices.items()}
                wanted.append([number, kind, box, stated])
            series.append(_masked(own, tiles))
        with isolated("libczi.planes", READING_SECONDS, path, wanted) as planes:
            return read_scenes(joined(series, header.warnings), lambda _: next(planes), folder)
