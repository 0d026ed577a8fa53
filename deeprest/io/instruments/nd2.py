"""Nikon's ND2, through nd2."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import nd2
import numpy as np

from deeprest._runtime.arrays import Array
from deeprest.io.image import ImageFile, ImageHeader
from deeprest.io.instruments.record import Channel
from deeprest.io.instruments.scenes import Place, Scene, divided, read_scenes, scenes_header
from deeprest.io.instruments.streams import on_path
from deeprest.notices import Notice

_LEFT_OUT = Notice(
    "metadata_left_out",
    "The ND2 file's acquisition settings, each frame's time, and any regions were left out.",
)


@contextmanager
def _opened(file: BinaryIO) -> Iterator[Any]:
    with on_path(file) as path, nd2.ND2File(path) as opened:
        yield opened


def _channel(stated: Any) -> Channel:
    colour = bytes(stated.color[:3]).hex().upper()
    return Channel(stated.name, colour, stated.excitationLambdaNm, stated.emissionLambdaNm)


def _interval(loop: Any) -> float:
    """In seconds. One that was not asked for is the average of those measured."""
    phases = getattr(loop.parameters, "periods", [loop.parameters])
    steps = {phase.periodMs or phase.periodDiff.avg for phase in phases}
    return steps.pop() / 1e3 if len(steps) == 1 else 0


def inspect(file: BinaryIO, _channel_axis: int | None) -> ImageHeader:
    with _opened(file) as opened:
        stated = [each.channel for each in opened.metadata.channels or ()]
        channels = [replace(x, colour="") if opened.is_rgb else x for x in map(_channel, stated)]
        volumes = [each.volume for each in opened.metadata.channels or ()][:1]
        spacing = {
            axis: step
            for volume in volumes
            for axis, step, known in zip(
                "XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True
            )
            if known
        }
        names = list[str]()
        for loop in opened.experiment:
            if loop.type == "XYPosLoop":
                names = [point.name or "" for point in loop.parameters.points]
            elif loop.type in ("TimeLoop", "NETimeLoop"):
                spacing["T"] = _interval(loop)
        sizes = {x: n for x, n in opened.sizes.items() if x not in "YXS"}
        sizes |= {x: opened.sizes.get(x, 1) for x in "YX" + "S" * ("S" in opened.sizes)}
        scenes = list(divided(Scene("", sizes, opened.dtype, spacing, channels)))
    if len(names) == len(scenes):
        scenes = [replace(x, name=name or x.name) for x, name in zip(scenes, names, strict=True)]
    return scenes_header("nd2", scenes, [_LEFT_OUT])


def read(file: BinaryIO, header: ImageHeader, folder: Path | None = None) -> ImageFile:
    with _opened(file) as opened:
        sizes = opened.sizes
        loops = {axis: n for axis, n in sizes.items() if axis not in "CYXS"}

        def read_plane(place: Place) -> Array:
            number = (
                np.ravel_multi_index([place[x] for x in loops], [*loops.values()]) if loops else 0
            )
            frame = opened.read_frame(number)
            plane = frame[place["C"]] if "C" in sizes else frame
            # Blue is stored first. The frame is a view of the mapped file, so it is copied.
            return np.array(plane[..., ::-1] if "S" in sizes and not opened.is_legacy else plane)

        return read_scenes(header, read_plane, folder)
