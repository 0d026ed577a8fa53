"""ImageJ's description: lines of name=value, which give a stack's axes and its calibration."""

import math
import re

from tifffile import TiffPage

_COUNTS = {"c": "channels", "z": "slices", "t": "frames"}


def is_imagej(text: bytes) -> bool:
    return text.startswith((b"ImageJ=", b"SCIFIO="))


def _without(text: bytes, *names: str) -> bytes:
    return re.sub(rb"\n(%b)=[^\n]*" % "|".join(names).encode(), b"", text)


def for_separate_pages(text: bytes) -> bytes:
    """Drop the `images` count, which tells ImageJ that the samples are contiguous."""
    return _without(text, "images")


def fields_of(page: TiffPage) -> dict[str, str]:
    return dict(re.findall(r"(\w+)=(\S*)", page.imagej_description or ""))


def stated_stack(page: TiffPage, page_count: int) -> tuple[list[int], str] | None:
    """The lengths and letters of the axes. None if the description disagrees with itself."""
    fields = fields_of(page)
    order = fields.get("order", "").lower()
    axes = (order if sorted(order) == sorted(_COUNTS) else "czt")[::-1]
    try:
        sizes = {axis: int(fields.get(_COUNTS[axis], 1)) for axis in axes}
        images = int(fields.get("images", 0))
    except ValueError:
        return None
    planes = math.prod(sizes.values())
    # Bio-Formats counts a pixel's samples as channels.
    if sizes["c"] == page.samplesperpixel > 1 and planes // sizes["c"] in (images, page_count):
        sizes["c"], images = 1, 0
    if min(sizes.values()) < 1 or images < 0:
        return None
    if (planes := math.prod(sizes.values())) == 1:
        return [images or page_count], "I"
    return (list(sizes.values()), axes.upper()) if images in (0, planes) else None


def flattened(text: bytes, count: int) -> bytes:
    """The description of a plain stack of `count` pages, with the same calibration."""
    timed = b"\nframes=" in text and b"\nslices=" not in text
    rest = _without(text, "images", *_COUNTS.values(), "hyperstack", "order", "mode")
    first, _, rest = rest.partition(b"\n")
    counts = f"images={count}\n{'frames' if timed else 'slices'}={count}\n" * (count > 1)
    return first + b"\n" + counts.encode() + rest
