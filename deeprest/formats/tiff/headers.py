"""From a TIFF's series to the header of an image."""

import json
from collections.abc import Iterator
from dataclasses import replace
from typing import BinaryIO

import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TiffFile

from deeprest.formats.image import ImageHeader
from deeprest.formats.metadata import TiffDetails
from deeprest.formats.tiff.checks import check_not_raw, check_series
from deeprest.formats.tiff.samples import (
    ALPHAS,
    expands,
    extra_samples_of,
    implied_samples,
    photometric_of,
)
from deeprest.formats.tiff.series import Series, find_series, opened
from deeprest.formats.tiff.tags import metadata_of, page_texts, raw_tags
from deeprest.layout import Layout

# tifffile's names for what `writing` keeps. Any other marks an instrument's own kind of file.
_REWRITABLE = {"imagej", "ome", "shaped", "geotiff", "gdal", "multipage", "subifd", "volumetric"}
_FEW_CHANNELS = 8


def _array_axes(series: Series, shape: list[int], channel_axis: int | None) -> str:
    """tifffile makes pages of an array's last two axes, even if the last holds channels."""
    axes = series.array_axes
    if "Q" not in axes:
        return axes.replace("S", "C")
    if channel_axis is None and shape[-1] <= _FEW_CHANNELS and shape[-1] < min(shape[-3:-1]):
        channel_axis = -1
    if channel_axis is None or "C" in axes or not -len(axes) <= channel_axis < len(axes):
        return axes
    letters = list("Q" * (len(axes) - 3) + "YX")
    letters.insert(channel_axis % len(axes), "C")
    return "".join(letters)


def _layout(
    series: Series, extra_samples: tuple[int, ...], channel_axis: int | None
) -> tuple[Layout, str]:
    page = series.first
    shape, axes = [*series.shape], series.axes
    if page.imagedepth > 1:
        shape, axes = [*shape, page.imagedepth], axes + "Z"
    shape, axes = [*shape, page.imagelength, page.imagewidth], axes + "YX"
    bytewise = page.bitspersample == 1 or expands(page)
    dtype = np.dtype(np.uint8 if bytewise else page.dtype)
    if (samples := page.samplesperpixel + 2 * expands(page)) > 1:
        alpha = bool(extra_samples) and extra_samples[-1] in ALPHAS
        separate = samples - alpha == 3 and photometric_of(page) != PHOTOMETRIC.RGB
        return Layout.known((*shape, samples), dtype, -1, alpha, separate), axes + "S"
    if len(series.array_axes) == len(shape) > 2:
        axes = _array_axes(series, shape, channel_axis)
    channel_axis = axes.index("C") if "C" in axes else None
    return Layout.known(tuple(shape), dtype, channel_axis, False, "C" in axes), axes


def _description(series: Series, described: bool) -> str:
    page = series.first
    if page.is_imagej or page.is_ome:
        return page.description
    if not (described and page.is_shaped and page.description.startswith("{")):
        return ""
    fields = json.loads(page.description)
    if fields == {"shape": list(page.shape)}:
        return ""
    # Every page is written out.
    fields.pop("truncated", None)
    return json.dumps(fields)


def _guesses(series: Series, layout: Layout, channel_axis: int | None) -> Iterator[str]:
    page = series.first
    if expands(page):
        yield "The TIFF's palette was expanded to 8-bit RGB."
    narrow = "Q" in series.array_axes and layout.shape[-1] < min(layout.shape[-3:-1])
    if narrow and channel_axis is None:
        yield (
            f"The TIFF does not name the axes of its array {layout.shape}, which was taken as "
            f"{layout.describe()}. If that is wrong, give channel_axis."
        )
    if page.is_shaped and page.shaped[0] > 1 and layout.colour and "axes" not in page.description:
        yield (
            "The TIFF says that its planes are colours, as tifffile does of any three or four. If "
            "they are slices, save it with photometric='minisblack'."
        )


def _header(
    series: Series, described: bool, file: BinaryIO, channel_axis: int | None
) -> ImageHeader:
    page, photometric = series.first, photometric_of(series.first)
    extra = extra_samples_of(page)
    layout, axes = _layout(series, extra, channel_axis)
    reduced = page.bitspersample < 8 * layout.dtype.itemsize and layout.dtype.kind == "u"
    metadata = replace(
        metadata_of(page, file),
        description=_description(series, described),
        max_sample=2**page.bitspersample - 1 if reduced and not expands(page) else None,
        cmyk=photometric == PHOTOMETRIC.SEPARATED and layout.channels == 4,
        premultiplied=layout.alpha and extra[-1] == EXTRASAMPLE.ASSOCALPHA,
    )
    texts = () if described else tuple(page_texts(each) for each in series.pages[1:])
    # Each page of a file written frame by frame describes itself, unless its samples change shape.
    framewise = not described and page.is_shaped and not expands(page)
    stack = len(axes.removesuffix("S")) > 2
    details = TiffDetails(
        big_endian=page.parent.byteorder == ">",
        planar=page.shaped[0] > 1,
        axes=axes if stack else "",
        tags=raw_tags(page, not expands(page) and page.samplesperpixel == 1, framewise),
        page_tags=texts if any(texts) else (),
    )
    header = ImageHeader("tiff", layout, replace(metadata, tiff=details))
    if implied_samples(header) != (photometric, extra):
        details = replace(details, photometric=int(photometric), extra_samples=extra)
    warnings = tuple(_guesses(series, layout, channel_axis))
    return with_details(replace(header, warnings=warnings), details)


def with_details(header: ImageHeader, details: TiffDetails) -> ImageHeader:
    return replace(header, metadata=replace(header.metadata, tiff=details))


def _page_offsets(series: Series) -> tuple[int, ...]:
    """Where each page's samples are, if they lie in the file just as in an array."""
    page = series.first
    if page.compression != COMPRESSION.NONE or not page.is_final or expands(page):
        return ()
    if len(series.pages) < series.count:
        return tuple(page.dataoffsets[0] + number * page.nbytes for number in range(series.count))
    spans = [(each.dataoffsets, each.databytecounts) for each in series.pages]
    whole = all(offsets[-1] - offsets[0] == sum(counts[:-1]) for offsets, counts in spans)
    return tuple(offsets[0] for offsets, _ in spans) if whole else ()


def _warnings(tiff: TiffFile, series: list[Series], described: bool, kept: bool) -> list[str]:
    first = tiff.pages.first
    left_out = first.subifds or sum(len(each.pages) for each in series) < len(tiff.pages)
    causes = {
        "The TIFF's thumbnails, masks or pyramid levels were left out.": left_out and not kept,
        "The TIFF's description does not fit its pages, so like pages were taken as one stack "
        "of one channel.": (first.is_ome or first.is_imagej)
        and not described
        and len(tiff.pages) > 1,
        "The instrument's own metadata in this TIFF cannot be kept, as its pages are "
        "compressed.": not kept and first.flags - _REWRITABLE,
    }
    return [warning for warning, applies in causes.items() if applies]


def _inspect(tiff: TiffFile, file: BinaryIO, channel_axis: int | None) -> ImageHeader:
    check_not_raw(tiff)
    series, described = find_series(tiff)
    for each in series:
        check_series(each)
    headers = [_header(each, described, file, channel_axis) for each in series]
    numbers = [number for each in series for number in each.numbers]
    shuffled = numbers != sorted(numbers) and len(numbers) == sum(each.count for each in series)
    offsets = [
        _page_offsets(each) if tiff.pages.first.flags - _REWRITABLE else () for each in series
    ]
    for index, (header, own) in enumerate(zip(headers, series, strict=True)):
        details = replace(
            header.metadata.tiff,
            page_numbers=own.numbers if shuffled else (),
            page_offsets=offsets[index] if all(offsets) else (),
        )
        headers[index] = with_details(header, details)
    warnings = [warning for header in headers for warning in header.warnings]
    warnings += _warnings(tiff, series, described, all(offsets))
    unique = tuple(dict.fromkeys(warnings))
    return replace(headers[0], warnings=unique, others=tuple(headers[1:]))


def inspect(file: BinaryIO, channel_axis: int | None) -> ImageHeader:
    with opened(file) as tiff:
        return _inspect(tiff, file, channel_axis)
