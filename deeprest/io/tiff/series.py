"""Grouping a TIFF's pages into stacks."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from itertools import accumulate
from operator import mul
from typing import Any, BinaryIO

import numpy as np
from tifffile import TiffFile, TiffPage, TiffPageSeries

from deeprest._runtime.limits import MAX_PLANES
from deeprest.errors import TooLargeError
from deeprest.image.layout import check_planes
from deeprest.io.tiff import imagej
from deeprest.io.tiff.ome import OmeXml

_MAX_SERIES = 4096
# Orientation, resolution, palette and profile: a series has one of each.
_SHOWING_TAGS = (274, 282, 283, 320, 34675)
# Disable the tifffile modes that open other files, or that assume all pages match the first few.
_READ_AS_PLAIN: dict[str, Any] = dict.fromkeys(
    ("is_ome", "is_mmstack", "is_ndtiff", "is_uniform", "_multifile"), False
)


@dataclass(frozen=True, eq=False)
class Series:
    first: TiffPage
    # The stack axes, which precede each page's axes, and their letters.
    shape: tuple[int, ...]
    axes: str
    # Fewer than `count` if the planes are stored contiguously after the first page, without IFDs.
    pages: Sequence[TiffPage]
    # For an array that tifffile saved: the letters of all its axes, with Q for those not named.
    array_axes: str = ""
    # For an OME image: the attributes of its Pixels element.
    ome: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, shape: Sequence[int], axes: str, pages: Sequence[TiffPage]) -> "Series":
        kept = [(length, axis) for length, axis in zip(shape, axes, strict=True) if length != 1]
        lengths, letters = tuple(each for each, _ in kept), "".join(each for _, each in kept)
        return cls(pages[0], lengths, letters, pages)

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    @property
    def numbers(self) -> tuple[int, ...]:
        return tuple(page.index for page in self.pages)


@contextmanager
def opened(file: BinaryIO) -> Iterator[TiffFile]:
    with TiffFile(file, **_READ_AS_PLAIN) as tiff:
        if not tiff.pages:
            raise ValueError("it is cut short, or has no pages")
        with suppress(IndexError):
            tiff.pages[MAX_PLANES]
            check_planes(MAX_PLANES + 1)
        yield tiff


def _from_tifffile(found: TiffPageSeries, pages: Sequence[TiffPage]) -> Series:
    count, first = found.size // found.keyframe.size, found.keyframe.index
    listed: list[Any] = list(found.pages)
    # For contiguous samples, tifffile may list only the first page.
    own = (
        [pages[each.index] for each in listed]
        if len(listed) > 1 or found.is_truncated
        else pages[first : first + count]
    )
    totals = list(accumulate(found.shape, mul, initial=1))
    if count not in totals:
        return Series.of([count], "I", own)
    leading = totals.index(count)
    series = Series.of(found.shape[:leading], found.axes[:leading], own)
    whole = found.kind == "shaped" and len(found.shape) == len(series.shape) + 2
    return replace(series, array_axes=found.axes) if whole else series


def _pictures(pages: Sequence[TiffPage]) -> list[TiffPage]:
    """The pages that are not thumbnails, pyramid levels or masks."""
    return [page for page in pages if page.index == 0 or not (page.is_reduced or page.is_mask)]


def _by_likeness(pages: Sequence[TiffPage]) -> list[Series]:
    groups: dict[object, list[TiffPage]] = {}
    for page in _pictures(pages):
        groups.setdefault((page.hash, *shown_by(page).values()), []).append(page)
    return [Series.of([len(own)], "I", own) for own in groups.values()]


def shown_by(page: TiffPage) -> dict[int, bytes]:
    """The values of the tags that a series has only one of."""
    return {code: np.asarray(page.tags.valueof(code, 0)).tobytes() for code in _SHOWING_TAGS}


def _runs_on(series: Series) -> bool:
    """Whether the planes that have no IFD are stored contiguously after the first page."""
    first = series.first
    if not first.is_final:
        return False
    start, size = first.dataoffsets[0], first.parent.filehandle.size
    if any(x.dataoffsets[0] != start + n * first.nbytes for n, x in enumerate(series.pages)):
        return False
    taken = [x for page in series.pages for x in (page.offset, *(t.valueoffset for t in page.tags))]
    end = min([offset for offset in taken if offset >= start], default=size)
    room = (end - start) // max(first.nbytes, 1)
    if end == size and len(series.pages) < room < series.count:
        raise ValueError("it is cut short")
    return room >= series.count


def _fits(series: Sequence[Series], pages: Sequence[TiffPage]) -> bool:
    """Whether these stacks hold every picture once, and each stack's pages match in form."""
    numbers = [number for each in series for number in each.numbers]
    return (
        len(set(numbers)) == len(numbers)
        and set(numbers) >= {page.index for page in _pictures(pages)}
        and all(len({_form(page) for page in each.pages}) == 1 for each in series)
        and all(len(x.pages) == x.count or (len(x.pages) < x.count and _runs_on(x)) for x in series)
    )


def _form(page: TiffPage) -> object:
    """What the pages of one stack share. Their compression and their strips may differ."""
    return page.shaped, page.dtype, page.bitspersample, page.photometric


def is_shaped_as(text: str, size: int) -> bool:
    """Whether a tifffile description states a shape of `size` samples."""
    stated = re.search(r"shape\W+([\d, ]*)", text)
    return bool(stated and math.prod(map(int, re.findall(r"\d{1,18}", stated[1]))) == size)


def _of_other_kinds(tiff: TiffFile, pages: Sequence[TiffPage]) -> list[Series]:
    """The series that tifffile finds in its own files and in those of instruments."""
    try:
        found = [x for x in tiff.series if x is tiff.series[0] or not x.keyframe.is_reduced]
        series = [_from_tifffile(each, pages) for each in found]
    except MemoryError:
        raise
    except Exception:  # a stale description fails in many ways, and the pages may still be valid
        return []
    shapes = (
        is_shaped_as(each.keyframe.shaped_description or "", each.size)
        for each in found
        if each.kind == "shaped"
    )
    # A stack written frame by frame shows up as one series per frame.
    framewise = len(series) > 1 and all(each.count == 1 for each in series)
    return [] if framewise or found[0].kind == "generic" or not all(shapes) else series


def _stated(tiff: TiffFile, pages: Sequence[TiffPage], ome: OmeXml | None) -> list[Series]:
    first = pages[0]
    if ome:
        stacks = [(x, [pages[n] for n in x.numbers.ravel().tolist()]) for x in ome.stacks]
        suited = all(each.samples == own[0].samplesperpixel for each, own in stacks)
        return [
            replace(Series.of(x.numbers.shape, x.axes, own), ome=dict(x.pixels.attributes.items()))
            for x, own in stacks
            if suited
        ]
    if first.is_imagej and not first.is_shaped:
        stack = imagej.stated_stack(first, len(pictures := _pictures(pages)))
        return [Series.of(*stack, pictures)] if stack else []
    plain = not first.flags - {"multipage", "subifd", "geotiff", "gdal"}
    return [] if plain else _of_other_kinds(tiff, pages)


@dataclass(frozen=True, eq=False)
class Contents:
    series: list[Series]
    # Whether the series come from the file's description. If not, they group similar pages.
    described: bool
    ome: OmeXml | None
    # The validity mask page of a single picture, as GDAL writes it.
    mask: TiffPage | None


def find_series(tiff: TiffFile) -> Contents:
    """Use the file's description if it matches the pages. Otherwise group similar pages."""
    pages = [tiff.pages.get(number, aspage=True).aspage() for number in range(len(tiff.pages))]
    ome = OmeXml(pages[0].description.encode(), len(pages)) if pages[0].is_ome else None
    stated = _stated(tiff, pages, ome)
    described = bool(stated) and _fits(stated, pages)
    series = stated if described else _by_likeness(pages)
    if len(series) > _MAX_SERIES:
        raise TooLargeError(f"The TIFF has over {_MAX_SERIES:,} unlike series. Send it in parts.")
    form = 1, 1, *pages[0].shaped[2:4], 1
    masks = (x for x in pages[1:] if x.is_mask and not x.is_reduced and x.shaped == form)
    lone = len(series) == series[0].count == pages[0].imagedepth == 1
    return Contents(series, described, ome, next(masks, None) if lone else None)
