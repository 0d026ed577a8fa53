"""OME-XML: mapping pages to stacks, and rewriting the XML to describe only this file.

tifffile opens the other files that the XML names, and fails without them. This module treats one
file of a multi-file set as an image of just the planes that it holds.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from xml.dom.minidom import Element

import numpy as np

from deeprest._runtime.arrays import Integers
from deeprest._runtime.limits import MAX_PLANES
from deeprest.io.xml_text import descendants, parsed_xml, remove

_MAX_STATED_PLANES = 100 * MAX_PLANES
_TYPES = {"float32": "float", "float64": "double", "bool": "bit"}


@dataclass(frozen=True, eq=False)
class Stack:
    """The planes of one OME image that are in this file."""

    pixels: Element
    axes: str
    # Each plane's page number.
    numbers: Integers
    # For each axis: the indices that are present in this file, and the length that the XML states.
    present: tuple[list[int], ...]
    stated: tuple[int, ...]

    @property
    def samples(self) -> int:
        """The samples per pixel that the XML states."""
        return _samples(self.pixels)


def _text(element: Element) -> str:
    return "".join(getattr(node, "data", "") for node in element.childNodes).strip()


def _number(element: Element, name: str, default: int = 0) -> int:
    return int(element.getAttribute(name) or default)


def _samples(pixels: Element) -> int:
    return next((_number(x, "SamplesPerPixel", 1) for x in descendants(pixels, "Channel")), 1)


def _stack(pixels: Element, uuid: str, page_count: int) -> Stack | None:
    axes = pixels.getAttribute("DimensionOrder")[:1:-1]
    sizes = {axis: _number(pixels, f"Size{axis}") for axis in axes}
    sizes["C"] //= _samples(pixels)
    if np.prod(list(sizes.values()), dtype=float) > _MAX_STATED_PLANES:
        return None
    numbers = np.full(list(sizes.values()), -1)
    for data in descendants(pixels, "TiffData"):
        if all(_text(each) == uuid for each in descendants(data, "UUID")):
            place = [_number(data, f"First{axis}") for axis in axes]
            first, start = _number(data, "IFD"), int(np.ravel_multi_index(place, numbers.shape))
            count = _number(data, "PlaneCount", 1 if data.hasAttribute("IFD") else page_count)
            run = numbers.reshape(-1)[start : start + max(0, min(count, page_count - first))]
            run[:] = range(first, first + len(run))
    present = tuple(np.unique(indices).tolist() for indices in np.nonzero(numbers >= 0))
    here = numbers[np.ix_(*present)]
    return (
        Stack(pixels, axes, here, present, numbers.shape) if here.size and here.min() >= 0 else None
    )


class OmeXml:
    def __init__(self, text: bytes, page_count: int) -> None:
        self._text, self._document = text, parsed_xml(text)
        self._root: Any = self._document and self._document.documentElement
        named = {_text(each) for each in self._all("UUID")}
        own = self._root.getAttribute("UUID") if self._root else ""
        self._uuid = own or (min(named) if len(named) == 1 else "")
        # Whether the XML refers to planes or metadata in other files.
        self.in_a_set = bool(named - {self._uuid} or self._all("BinaryOnly"))
        # Empty unless the stacks cover every page exactly once.
        self.stacks = self._find_stacks(page_count)

    def _all(self, name: str) -> list[Element]:
        return descendants(self._document, name) if self._document else []

    def _find_stacks(self, page_count: int) -> list[Stack]:
        stacks, found = [], 0
        try:
            for pixels in self._all("Pixels"):
                if found <= page_count and (stack := _stack(pixels, self._uuid, page_count)):
                    stacks.append(stack)
                    found += stack.numbers.size
        except (KeyError, ValueError, ZeroDivisionError, OverflowError):
            return []
        numbers = sorted(number for each in stacks for number in each.numbers.ravel().tolist())
        return stacks if numbers == list(range(page_count)) else []

    def _add(self, pixels: Element, name: str, **values: object) -> None:
        tag = pixels.tagName.removesuffix("Pixels") + name
        element = self._root.ownerDocument.createElementNS(pixels.namespaceURI, tag)
        for key, value in values.items():
            element.setAttribute(key, str(value))
        pixels.appendChild(element)

    def _keep_only(self, stack: Stack) -> None:
        """Shrink an OME image to the planes in this file, and renumber them."""
        pixels = stack.pixels
        present = {
            x: {old: new for new, old in enumerate(olds)}
            for x, olds in zip(stack.axes, stack.present, strict=True)
        }
        channels = enumerate(descendants(pixels, "Channel"))
        planes = descendants(pixels, "Plane")
        remove(*descendants(pixels, "TiffData"), *planes)
        remove(*(channel for number, channel in channels if number not in present["C"]))
        for axis, places in present.items():
            pixels.setAttribute(
                f"Size{axis}", str(len(places) * (_samples(pixels) if axis == "C" else 1))
            )
        for place in np.ndindex(stack.numbers.shape):
            firsts = {f"First{axis}": index for axis, index in zip(stack.axes, place, strict=True)}
            self._add(pixels, "TiffData", IFD=int(stack.numbers[place]), PlaneCount=1, **firsts)
        for plane in planes:
            moved = {x: places.get(_number(plane, f"The{x}")) for x, places in present.items()}
            if None not in moved.values():
                pixels.appendChild(plane)
                for axis, index in moved.items():
                    plane.setAttribute(f"The{axis}", str(index))

    def _finished(self, kept: Sequence[Element]) -> bytes:
        """Serialise without other images or UUIDs, which make readers open other files."""
        others: list[Any] = [each.parentNode for each in self._all("Pixels") if each not in kept]
        gone = {image.getAttribute("ID") for image in others}
        references = (x for x in self._all("ImageRef") if x.getAttribute("ID") in gone)
        remove(*others, *references, *self._all("UUID"))
        if self._root.hasAttribute("UUID"):
            self._root.removeAttribute("UUID")
        return bytes(self._root.ownerDocument.toxml("UTF-8"))

    def fitted(self, pages: Sequence[Any]) -> tuple[bytes, bool]:
        """The XML corrected to match a page of each stack, and whether it matched already."""
        fits = len(self.stacks) == len(self._all("Pixels"))
        for stack, page in zip(self.stacks, pages, strict=True):
            fits &= _describe_page(stack.pixels, page)
            if stack.numbers.shape != stack.stated:
                self._keep_only(stack)
                fits = False
        if fits and not self._all("UUID"):
            return self._text, True
        return self._finished([each.pixels for each in self.stacks]), fits

    def flattened(self, page: Any, count: int) -> bytes | None:
        """The XML for a plain stack of such pages, with the first image's calibration if any."""
        samples = page.samplesperpixel
        for pixels in self._all("Pixels")[:1]:
            channels = descendants(pixels, "Channel")
            remove(*descendants(pixels, "TiffData"), *descendants(pixels, "Plane"))
            if len(channels) == 1:
                channels[0].setAttribute("SamplesPerPixel", str(samples))
            else:  # the mapping of pages to channels is lost
                remove(*channels)
                self._add(pixels, "Channel", ID="Channel:0:0", SamplesPerPixel=samples)
            axis = "T" if pixels.getAttribute("SizeZ") in ("", "1") else "Z"
            for name, size in {"Z": 1, "T": 1, "C": samples, axis: count}.items():
                pixels.setAttribute(f"Size{name}", str(size))
            pixels.setAttribute("DimensionOrder", "XYCZT")
            _describe_page(pixels, page)
            self._add(pixels, "TiffData", IFD=0, PlaneCount=count)
            return self._finished([pixels])
        return None


def _describe_page(pixels: Element, page: Any) -> bool:
    """Set a page's size and sample type, and say whether they were already right."""
    values = {"SizeX": page.imagewidth, "SizeY": page.imagelength}
    values["Type"] = _TYPES.get(str(page.dtype), page.dtype)
    fits = all(pixels.getAttribute(name) in ("", str(value)) for name, value in values.items())
    for name, value in values.items():
        pixels.setAttribute(name, str(value))
    return fits
