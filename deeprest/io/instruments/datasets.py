"""Choosing the images among the arrays of an HDF5 file or a plain Zarr, and naming their axes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from deeprest.errors import InvalidOptionError, UnsupportedImageError
from deeprest.image.axes import letters_of, named
from deeprest.image.layout import Layout
from deeprest.io.format import Wanted
from deeprest.io.image import ImageHeader, array_header
from deeprest.io.instruments.record import Record, joined
from deeprest.io.metadata import Metadata
from deeprest.notices import Notice

# The attributes in which netCDF's conventions keep the value of missing samples.
NO_DATA_NAMES = "_FillValue", "missing_value"
# An array with fewer than two axes of this length is a table or a vector.
_LEAST_SIDE = 8
# Flat fields, masks and thumbnails are at least this many times smaller than their image.
_FAR_LARGER = 4
_MOST_LISTED = 20
# Where Data Exchange keeps a scan.
_EXCHANGE = "exchange/data"
# A plane that is thinner than this shows no noise that could be measured.
_THIN = 12


class Dataset(NamedTuple):
    """An array of numbers. `dtype` is as NumPy spells it."""

    path: str
    shape: Sequence[int]
    dtype: str
    dimensions: Sequence[object] = ()
    # Whether its group names it as its signal, as NeXus does.
    signal: bool = False
    no_data: float | None = None
    # In micrometres, for the last axes in space.
    steps: Sequence[float] = ()

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def _listed(datasets: Sequence[Dataset]) -> str:
    largest = sorted(datasets, key=lambda each: -each.size)[:_MOST_LISTED]
    names = [f"/{x.path[:200]} {tuple(x.shape)}" for x in largest]
    more = len(datasets) - len(names)
    return ", ".join(names) + f", and {more} more" * bool(more)


def _plainly_the_image(candidates: Sequence[Dataset], label: str, unreachable: str) -> Dataset:
    stated = [each for each in candidates if each.signal or each.path == _EXCHANGE]
    # A detector's master file links to its frames, and holds only their calibration.
    if unreachable and not stated:
        raise InvalidOptionError(
            f"dataset: the image of this {label} may be in another file.{unreachable} Send that "
            f"file, or name one of this one's arrays: {_listed(candidates)}."
        )
    first, *others = sorted(stated or candidates, key=lambda each: -each.size)
    if others and first.size < _FAR_LARGER * others[0].size:
        raise InvalidOptionError(
            f"dataset: this {label} has several arrays that may be the image. Name one or more of "
            f"them: {_listed(candidates)}."
        )
    return first


def _turned(header: ImageHeader, path: str) -> ImageHeader:
    """Projections of a few rows each are worked on as sinograms."""
    layout, axes = header.layout, header.layout.axes
    rows, stack = axes.index("Y"), [n for n, letter in enumerate(axes) if letter in "QTZ"]
    if layout.shape[rows] >= _THIN or not stack or layout.shape[stack[-1]] < _THIN:
        return header
    letters = list(axes)
    letters[rows], letters[stack[-1]] = "Z", "Y"
    guess = Notice(
        "axes_guessed",
        f"/{path[:200]} has only {layout.shape[rows]} rows, so its axes were taken as "
        f"{''.join(letters)}. If that is wrong, give axes.",
    )
    return replace(
        header, layout=named(replace(layout, spacing={}), "".join(letters)), warnings=(guess,)
    )


def _header(format_name: str, dataset: Dataset, wanted: Wanted, record: Record) -> ImageHeader:
    shape, told = tuple(dataset.shape), wanted.axes or wanted.channel_axis is not None
    own = letters_of(dataset.dimensions) if len(dataset.dimensions) == len(shape) else None
    axes = wanted.axes if told else own
    header = array_header(
        format_name, shape, np.dtype(dataset.dtype), wanted.channel_axis, axes=axes
    )
    steps = zip("XYZ", dataset.steps[::-1], strict=False)
    layout: Layout = replace(header.layout, spacing={x: y for x, y in steps if 0 < y < math.inf})
    metadata = Metadata(no_data=dataset.no_data, own=replace(record, name=dataset.path))
    header = replace(header, layout=layout, metadata=metadata)
    return header if told else _turned(header, dataset.path)


def header_of(
    format_name: str,
    label: str,
    datasets: Mapping[str, Dataset],
    wanted: Wanted,
    record: Record,
    unreachable: str = "",
) -> ImageHeader:
    """`datasets` has each array under every path to it. A series is named by its own path."""
    distinct = list({each.path: each for each in datasets.values()}.values())
    candidates = [x for x in distinct if sum(n >= _LEAST_SIDE for n in x.shape) >= 2]
    candidates = candidates or [each for each in distinct if len(each.shape) >= 2]
    if not candidates:
        raise UnsupportedImageError(
            f"This {label} has no array with two or more axes.{unreachable}"
        )
    for path in wanted.datasets:
        if path.strip("/") not in datasets:
            raise InvalidOptionError(
                f"dataset: this {label} has no array of numbers at {path[:200]!r}.{unreachable} It "
                f"has: {_listed(candidates)}."
            )
    chosen = {(own := datasets[path.strip("/")]).path: own for path in wanted.datasets}
    series = list(chosen.values()) or [_plainly_the_image(candidates, label, unreachable)]
    headers = [_header(format_name, each, wanted, record) for each in series]
    warnings = [text for each in headers for text in each.warnings]
    if not chosen and (rest := [each for each in candidates if each is not series[0]]):
        text = f"/{series[0].path[:200]} was taken as the image. dataset can name others: "
        warnings.append(Notice("pictures_unchanged", f"{text}{_listed(rest)}."))
    return joined([replace(each, warnings=()) for each in headers], warnings)


def new_names(header: ImageHeader) -> list[str]:
    """For the series of an image from another format."""
    return ["image", *(f"image_{n}" for n in range(2, len(header.series) + 1))]


def dimension_names(layout: Layout) -> list[str]:
    return [f"dim_{n}" if x in "QI" else x.lower() for n, x in enumerate(layout.axes)]


def new_chunks(layout: Layout, side: int = 512) -> tuple[int, ...]:
    pairs = zip(layout.axes, layout.shape, strict=True)
    return tuple(min(n, side) if letter in "YXS" else 1 for letter, n in pairs)
