"""Grouping a TIFF's pages into stacks."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import accumulate
from operator import mul
from typing import Any, BinaryIO

import numpy as np
from tifffile import TiffFile, TiffPage, TiffPageSeries

from deeprest.errors import TooLargeError
from deeprest.formats.tiff.ome import ome_stacks
from deeprest.layout import check_planes
from deeprest.limits import MAX_PLANES

_MAX_SERIES = 4096
# Orientation, resolution, palette and profile: a series has one of each.
_SHOWING_TAGS = (274, 282, 283, 320, 34675)
# Those that would open other files, and the guess that a few like pages make all alike.
_READ_AS_PLAIN: dict[str, Any] = dict.fromkeys(
    ("is_ome", "is_mmstack", "is_ndtiff", "is_uniform", "_multifile"), False
)


@dataclass(frozen=True, eq=False)
class Series:
    first: TiffPage
    # The axes before each page's own, with their letters.
    shape: tuple[int, ...]
    axes: str
    # Fewer than the shape counts, where the samples simply run on after the first page.
    pages: Sequence[Any]
    # For an array that tifffile saved: the letters of all its axes, with Q for those not named.
    array_axes: str = ""

    @classmethod
    def of(cls, shape: Sequence[int], axes: str, pages: Sequence[Any]) -> "Series":
        kept = [(length, axis) for length, axis in zip(shape, axes, strict=True) if length != 1]
        lengths, letters = tuple(each for each, _ in kept), "".join(each for _, each in kept)
        return cls(pages[0].aspage(), lengths, letters, pages)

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


def _from_tifffile(found: TiffPageSeries) -> Series | None:
    pages = list(found.pages)
    if any(page is None for page in pages):
        return None
    count = found.size // found.keyframe.size
    totals = list(accumulate(found.shape, mul, initial=1))
    if count not in totals:
        return Series.of([count], "I", pages)
    leading = totals.index(count)
    series = Series.of(found.shape[:leading], found.axes[:leading], pages)
    whole = found.kind == "shaped" and len(found.shape) == len(series.shape) + 2
    return replace(series, array_axes=found.axes) if whole else series


def _by_likeness(tiff: TiffFile) -> list[Series]:
    groups: dict[object, list[TiffPage]] = {}
    for number in range(len(tiff.pages)):
        page = tiff.pages.get(number, aspage=True).aspage()
        if number == 0 or not (page.is_reduced or page.is_mask):
            shown = (np.asarray(page.tags.valueof(code, 0)).tobytes() for code in _SHOWING_TAGS)
            groups.setdefault((page.hash, *shown), []).append(page)
    return [Series.of([len(pages)], "I", pages) for pages in groups.values()]


def _described(tiff: TiffFile) -> list[Series] | None:
    """The series as the file's description has them, if it has one that fits its pages."""
    first = tiff.pages.first
    if first.is_ome:
        stacks = ome_stacks(first.description, len(tiff.pages)) or []
        series = [
            Series.of(numbers.shape, axes, [tiff.pages[n] for n in numbers.ravel().tolist()])
            for axes, numbers in stacks
        ]
        alike = all(len({page.hash for page in each.pages}) == 1 for each in series)
        return series if series and alike else None
    if not first.flags - {"multipage", "subifd", "geotiff", "gdal"}:
        return None
    found = [each for each in tiff.series if each is tiff.series[0] or not each.keyframe.is_reduced]
    converted = [each for each in map(_from_tifffile, found) if each]
    # Writing frame by frame makes each a series of its own, though together they are a stack.
    framewise = len(converted) > 1 and all(each.count == 1 for each in converted)
    plain = found[0].kind == "generic"
    return None if len(converted) < len(found) or framewise or plain else converted


def find_series(tiff: TiffFile) -> tuple[list[Series], bool]:
    """The series, and whether they are the ones that the file's description gives."""
    described = _described(tiff)
    series = described or _by_likeness(tiff)
    if len(series) > _MAX_SERIES:
        raise TooLargeError(f"The TIFF has over {_MAX_SERIES:,} unlike series. Send it in parts.")
    return series, described is not None
