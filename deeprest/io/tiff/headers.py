"""Building an ImageHeader from a TIFF's series."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import BinaryIO

import numpy as np
from tifffile import EXTRASAMPLE, PHOTOMETRIC, TiffFile

from deeprest.errors import UnsupportedImageError
from deeprest.image.layout import Layout
from deeprest.io.image import ImageHeader
from deeprest.io.metadata import RawTag, TiffDetails
from deeprest.io.tiff.carrying import LAYERS, CarriedTags
from deeprest.io.tiff.checks import check_series, is_raw
from deeprest.io.tiff.descriptions import Descriptions, descriptions_in, is_structured
from deeprest.io.tiff.samples import (
    ALPHAS,
    expands,
    extra_samples_of,
    implied_samples,
    photometric_of,
)
from deeprest.io.tiff.series import Series, find_series, opened
from deeprest.io.tiff.spacing import spacing_of
from deeprest.io.tiff.tags import DESCRIPTION, metadata_of, tag_names
from deeprest.io.tiff.wrapping import place_pages
from deeprest.notices import Notice

# The tifffile flags that `writing` can reproduce. Any other flag marks a vendor format.
_REWRITABLE = {"imagej", "ome", "shaped", "geotiff", "gdal", "multipage", "subifd", "volumetric"}
# Vendor formats that also store metadata outside the tags.
_BEYOND_TAGS = {"micromanager", "scanimage", "streak"}
_COPIES_LEFT_OUT = Notice(
    "pictures_left_out", "The TIFF's thumbnails, pyramid levels or further masks were left out."
)
_COPIES_KEPT = Notice(
    "pictures_unchanged",
    "The TIFF's thumbnails or pyramid levels are unchanged, and show the noisy picture.",
)
_FEW_CHANNELS = 8


def _array_axes(series: Series, shape: list[int], channel_axis: int | None) -> str:
    """Find the channel axis. tifffile pages an array's last two axes, even if one is channels."""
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


def _description(tags: Sequence[RawTag], series: Series, described: bool) -> tuple[str, bool]:
    """The description with the axes and calibration, and whether its tag is then redundant."""
    texts = descriptions_in(tags)
    text, page = next(filter(is_structured, texts), b""), series.first
    if not (page.is_imagej or page.is_ome or (described and text.startswith(b"{"))):
        return "", False
    if text == json.dumps({"shape": page.shape}).encode():
        return "", texts == [text]
    try:
        return text.decode(), texts == [text]
    except UnicodeDecodeError:  # ImageJ's µ may be in Latin-1
        return text.decode("latin-1"), False


def _guesses(series: Series, layout: Layout, channel_axis: int | None) -> Iterator[str]:
    page = series.first
    if expands(page):
        yield Notice("samples_converted", "The TIFF's palette was expanded to 8-bit RGB.")
    narrow = "Q" in series.array_axes and layout.shape[-1] < min(layout.shape[-3:-1])
    if narrow and channel_axis is None:
        yield (
            Notice(
                "axes_guessed",
                f"The TIFF does not name the axes of its array {layout.shape}, which was taken as "
                f"{layout.describe()}. If that is wrong, give channel_axis.",
            )
        )
    if page.is_shaped and page.shaped[0] > 1 and layout.colour and "axes" not in page.description:
        yield (
            Notice(
                "colours_guessed",
                "The TIFF says that its planes are colours, as tifffile does of any three or four. "
                "If they are slices, save it with photometric='minisblack'.",
            )
        )


def _header(
    series: Series, described: bool, carried: CarriedTags, file: BinaryIO, channel_axis: int | None
) -> ImageHeader:
    page, photometric = series.first, photometric_of(series.first)
    extra = extra_samples_of(page)
    layout, axes = _layout(series, extra, channel_axis)
    others = "".join(axis for number, axis in enumerate(axes) if number != layout.channel_axis)
    layout = replace(layout, stack_axes=others[:-2], spacing=spacing_of(page, series.ome))
    reduced = page.bitspersample < 8 * layout.dtype.itemsize and layout.dtype.kind == "u"
    shared = metadata_of(page, file)
    tags, page_tags = carried.of(series, odd_resolution=shared.resolution is None)
    description, complete = _description(tags, series, described)
    complete &= not carried.descriptions.warnings
    metadata = replace(
        shared,
        description=description,
        max_sample=2**page.bitspersample - 1 if reduced and not expands(page) else None,
        cmyk=photometric == PHOTOMETRIC.SEPARATED and layout.channels == 4,
        premultiplied=layout.alpha and extra[-1] == EXTRASAMPLE.ASSOCALPHA,
    )
    stack = len(axes.removesuffix("S")) > 2
    details = TiffDetails(
        big_endian=page.parent.byteorder == ">",
        planar=page.shaped[0] > 1,
        axes=axes if stack else "",
        tags=tuple(tag for tag in tags if not (complete and tag[0] == DESCRIPTION)),
        page_tags=page_tags,
    )
    header = ImageHeader("tiff", layout, replace(metadata, tiff=details))
    if implied_samples(header) != (photometric, extra):
        details = replace(details, photometric=int(photometric), extra_samples=extra)
    warnings = tuple(_guesses(series, layout, channel_axis))
    return with_details(replace(header, warnings=warnings), details)


def with_details(header: ImageHeader, details: TiffDetails) -> ImageHeader:
    return replace(header, metadata=replace(header.metadata, tiff=details))


def _losses(series: Sequence[Series], unmovable: set[int]) -> Iterator[str]:
    """Warnings of what is lost when the file is rewritten instead of wrapped."""
    pages = [page for each in series for page in each.pages]
    if unmovable:
        yield (
            Notice(
                "metadata_left_out",
                f"These tags could not be moved whole to the new file: {tag_names(unmovable)}. "
                "Keep the original for them.",
            )
        )
    if any(LAYERS in page.tags for page in pages):
        yield Notice(
            "metadata_left_out",
            f"Photoshop's layers, in tag {LAYERS}, hold the old pixels and were left out.",
        )
    if pages[0].flags & _BEYOND_TAGS:
        yield Notice(
            "metadata_left_out",
            "What the instrument stored outside the TIFF's tags, such as an index, was left out.",
        )


def _inspect(tiff: TiffFile, file: BinaryIO, channel_axis: int | None) -> ImageHeader:
    if is_raw(tiff):
        raise UnsupportedImageError(
            "This TIFF looks like a camera raw file, but names no camera. Develop it first."
        )
    contents = find_series(tiff)
    series, first = contents.series, tiff.pages.first
    for each in series:
        check_series(each)
    carried = CarriedTags(descriptions := Descriptions(contents))
    headers = [_header(each, contents.described, carried, file, channel_axis) for each in series]
    # The index of a multi-file OME set would lead readers to the other files and the noisy input.
    may_wrap = not (contents.ome and contents.ome.in_a_set) and LAYERS not in first.tags
    # Wrapping leaves thumbnails and pyramid levels noisy, so wrap such files only if necessary.
    counted = sum(len(each.pages) for each in series) + (contents.mask is not None)
    copies = counted < len(tiff.pages) or any(x.subifds for each in series for x in each.pages)
    own_kind = first.flags & _BEYOND_TAGS if copies else first.flags - _REWRITABLE
    wraps = may_wrap and (carried.unmovable or own_kind)
    places = place_pages(series, may_move=bool(carried.unmovable)) if wraps else []
    numbers = [number for each in series for number in each.numbers]
    shuffled = numbers != sorted(numbers) and len(numbers) == sum(each.count for each in series)
    for index, (header, own) in enumerate(zip(headers, series, strict=True)):
        details = replace(header.metadata.tiff, page_numbers=own.numbers if shuffled else ())
        if places:
            # The wrapping has the descriptions, and those among the tags would replace them.
            tags = [x for x in details.tags if x[0] != DESCRIPTION or descriptions.warnings]
            details = replace(details, page_offsets=places[index], tags=tuple(tags), page_tags=())
        headers[index] = with_details(header, details)
    warnings = [warning for header in headers for warning in header.warnings]
    warnings += [
        *sorted(descriptions.warnings),
        *(() if places else _losses(series, carried.unmovable)),
        *[_COPIES_KEPT if places else _COPIES_LEFT_OUT] * copies,
    ]
    unique = tuple(dict.fromkeys(warnings))
    return replace(headers[0], warnings=unique, others=tuple(headers[1:]))


def inspect(file: BinaryIO, channel_axis: int | None) -> ImageHeader:
    with opened(file) as tiff:
        return _inspect(tiff, file, channel_axis)
