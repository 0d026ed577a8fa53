"""Which pages of an OME-TIFF make which stack.

tifffile's own answer opens the other files that the XML names, or gives up without them. Here a
file that is one of several stands for the planes that it holds.
"""

from collections.abc import Iterator
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from deeprest.arrays import Integers
from deeprest.limits import MAX_PLANES

_MAX_STATED_PLANES = 100 * MAX_PLANES


def _own_uuid(root: Element) -> str | None:
    named = {each.text for each in root.iterfind(".//{*}TiffData/{*}UUID")}
    return root.get("UUID") or (named.pop() if len(named) == 1 else None)


def _stack(pixels: Element, uuid: str | None, page_count: int) -> tuple[str, Integers] | None:
    axes = pixels.attrib["DimensionOrder"][:1:-1]
    sizes = {axis: int(pixels.attrib[f"Size{axis}"]) for axis in axes}
    for channel in pixels.findall("{*}Channel")[:1]:
        sizes["C"] //= int(channel.get("SamplesPerPixel", 1))
    if np.prod(list(sizes.values()), dtype=float) > _MAX_STATED_PLANES:
        return None
    numbers = np.full(list(sizes.values()), -1)
    for data in pixels.iterfind("{*}TiffData"):
        if data.findtext("{*}UUID", uuid) == uuid:
            place = [int(data.get(f"First{axis}", 0)) for axis in axes]
            first, start = int(data.get("IFD", 0)), int(np.ravel_multi_index(place, numbers.shape))
            count = int(data.get("PlaneCount", 1 if "IFD" in data.attrib else page_count))
            run = numbers.reshape(-1)[start : start + max(0, min(count, page_count - first))]
            run[:] = range(first, first + len(run))
    present = [np.unique(indices) for indices in np.nonzero(numbers >= 0)]
    numbers = numbers[np.ix_(*present)]
    return (axes, numbers) if numbers.size and numbers.min() >= 0 else None


def _stacks(description: str, page_count: int) -> Iterator[tuple[str, Integers]]:
    root = ElementTree.fromstring(description)
    uuid, found = _own_uuid(root), 0
    for pixels in root.iterfind("{*}Image/{*}Pixels"):
        if found <= page_count and (stack := _stack(pixels, uuid, page_count)):
            found += stack[1].size
            yield stack


def ome_stacks(description: str, page_count: int) -> list[tuple[str, Integers]] | None:
    """Each stack's axes and page numbers. None unless that accounts for every page, once."""
    try:
        stacks = list(_stacks(description, page_count))
    except (ElementTree.ParseError, KeyError, ValueError, ZeroDivisionError):
        return None
    numbers = sorted(number for _, own in stacks for number in own.ravel().tolist())
    return stacks if numbers == list(range(page_count)) else None
