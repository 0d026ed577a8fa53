"""Leica's LIF, through liffile."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any, BinaryIO

import liffile
from PIL import ImageColor

from deeprest._runtime.arrays import Array
from deeprest.errors import UnsupportedImageError
from deeprest.io.image import ImageFile, ImageHeader
from deeprest.io.instruments.record import Channel
from deeprest.io.instruments.scenes import Place, Scene, divided, read_scenes, scenes_header
from deeprest.notices import Notice

_LEFT_OUT = Notice(
    "metadata_left_out",
    "The LIF file's acquisition settings, each frame's time, and any regions were left out.",
)
_TURNED = Notice(
    "plane_turned", "A scan whose planes are not XY, such as XZ, was written with their rows as Y."
)
# Leica's green and grey are at full brightness, and the web's are not.
_COLOURS = {"green": "lime", "gray": "white"}


@contextmanager
def _opened(file: BinaryIO) -> Iterator[list[Any]]:
    with liffile.LifFile(file) as opened:
        # The other kinds name further files, which an upload must never make us open.
        if opened.type != liffile.LifFileType.LIF:
            raise UnsupportedImageError("This is a part of a Leica project. Export it as LIF.")
        yield list(opened.images)


def _renamed(image: Any) -> dict[str, str]:
    """The OME letter of each axis, in the stored order. The two fastest are the plane."""
    rows, columns = [axis for axis in image.sizes if axis not in ("C", "S")][-2:]
    names = {axis: axis for axis in image.sizes}
    if "Y" in names and "Y" not in (rows, columns):
        names["Y"] = "Z" if "Z" not in names or rows == "Z" else "row"
    if "λ" in names and "C" not in names:
        names["λ"] = "C"
    return names | {rows: "Y", columns: "X"}


def _channels(image: Any) -> Iterator[Channel]:
    element = image.xml_element
    stated = element.findall("./Data/Image/ImageDescription/Channels/ChannelDescription")
    # A wide-field system names its channels, and a confocal one their dyes.
    named = [x.get("UserDefName", "") for x in element.iterfind("./Data//WideFieldChannelInfo")]
    for number, channel in enumerate(stated):
        table = channel.get("LUTName", "")
        properties = {
            x.findtext("Key"): x.findtext("Value") for x in channel.iter("ChannelProperty")
        }
        name = properties.get("DyeName") or (named[number] if number < len(named) else "")
        known = _COLOURS.get(table.lower(), table.lower())
        colour = (
            bytes(ImageColor.getrgb(known)).hex().upper() if known in ImageColor.colormap else ""
        )
        yield Channel(name.removeprefix("Leica/") or table, colour)


def _scene(number: int, image: Any) -> Scene:
    names = _renamed(image)
    sizes = {names[axis]: n for axis, n in image.sizes.items()}
    sizes = {
        x: sizes[x]
        for x in sorted(
            sizes, key=lambda axis: ("Y", "X", "S").count(axis) and 1 + "YXS".index(axis)
        )
    }
    # Lengths are in metres. Time has no place along a plane's rows.
    spacing = {
        names[axis]: abs(float(values[1] - values[0])) * (1 if axis == "T" else 1e6)
        for axis, values in image.coords.items()
        if axis in ("X", "Y", "Z") or axis == names[axis] == "T"
    }
    channels = [] if "S" in sizes else list(_channels(image))
    return Scene(image.path, sizes, image.dtype, spacing, channels, {"image": number})


def inspect(file: BinaryIO, _channel_axis: int | None) -> ImageHeader:
    scenes, warnings = list[Scene](), [_LEFT_OUT]
    with _opened(file) as images:
        for number, image in enumerate(images):
            if image.is_flim or len(image.sizes.keys() - {"C", "S"}) < 2:
                warnings.append(
                    Notice(
                        "pictures_left_out",
                        "Lifetime data and curves are not images, and were left out.",
                    )
                )
                continue
            if image.memory_block.size < math.prod(image.shape) * image.dtype.itemsize:
                raise ValueError("an image has fewer samples than its size needs")
            scenes += divided(_scene(number, image))
            warnings += [_TURNED] * (_renamed(image).get("Y") != "Y")
    return scenes_header("lif", scenes, warnings)


def read(file: BinaryIO, header: ImageHeader, folder: Path | None = None) -> ImageFile:
    with _opened(file) as images:

        @lru_cache(maxsize=1)
        def load(number: int) -> tuple[Array, list[str]]:
            return images[number].asarray(), list(_renamed(images[number]).values())

        def read_plane(place: Place) -> Array:
            samples, axes = load(place["image"])
            return samples[tuple(place.get(axis, slice(None)) for axis in axes)]

        return read_scenes(header, read_plane, folder)
