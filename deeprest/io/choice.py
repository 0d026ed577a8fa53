"""Choosing the output format, and warning of what it cannot store."""

from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from deeprest._runtime.arrays import Array
from deeprest.errors import InvalidOptionError
from deeprest.image.axes import standard_order
from deeprest.io.catalogue import FORMATS, WRITERS
from deeprest.io.complex_samples import is_complex
from deeprest.io.format import Writer, features_of, hdr_lost, those_that_apply
from deeprest.io.image import BARE_FORMATS, ImageFile, ImageHeader
from deeprest.io.jpeg_extras import Extras
from deeprest.io.metadata import TiffDetails
from deeprest.io.naming import format_name
from deeprest.io.plain import plain_header
from deeprest.io.row_order import (
    TURNED,
    UNTURNED,
    is_bottom_up,
    shown_orientation,
    without_row_order,
)
from deeprest.notices import Notice

_PICTURES = "png", "jpeg", "webp", "avif", "jxl"


def _holds(name: str, header: ImageHeader) -> bool:
    own = FORMATS[FORMATS[name].packages or name]
    return (own.complex_samples or not is_complex(header)) and WRITERS[name].holds(header)


def _default(header: ImageHeader) -> str:
    own = FORMATS.get(header.format)
    counts = own and own.has_counts and header.metadata.max_sample is not None
    names = ["tiff"] if counts and WRITERS["tiff"].keeps_range(header) else []
    names += [*(own.becomes(header) if own else ()), header.format]
    names += ["tiff"] if own and own.instrument else ["png", "tiff"]
    names += ["npy", "hdf5"]
    return next(name for name in names if name in WRITERS and _holds(name, header))


def _suited(header: ImageHeader, name: str) -> str:
    """The kind of the format that suits this image: a series of DICOM files is a zip of them."""
    own = FORMATS.get(header.format)
    if name == "tiff" and own and own.instrument and _holds("ome-tiff", header):
        return "ome-tiff"
    if name == "zarr" != header.format and _holds("ome-zarr", header):
        return "ome-zarr"
    kinds = (name, *(other for other, each in FORMATS.items() if each.packages == name))
    return next((each for each in kinds if _holds(each, header)), name)


def own_metadata(header: ImageHeader) -> dict[str, str]:
    """Map each format-specific item of the image's metadata to the name of its format."""
    return {what: name for name, each in FORMATS.items() for what in each.own_metadata(header)}


def writer_of(name: str, quality: int | None) -> Writer:
    writer = WRITERS[name]
    return writer.at_quality(quality) if quality and writer.at_quality else writer


def _losses(header: ImageHeader, name: str, quality: int | None) -> Iterator[str]:
    writer, label, white = writer_of(name, quality), FORMATS[name].label, header.metadata.max_sample
    yield from writer.losses(header)
    if quality and not WRITERS[name].at_quality:
        yield Notice("quality_ignored", f"{label} is lossless, so output_quality was not used.")
    if name in _PICTURES and shown_orientation(header) != header.metadata.orientation:
        yield UNTURNED
    if name != "jpeg" and Extras.of(header).pictures:
        yield hdr_lost(f"{label} cannot hold its gain map. Ask for a JPEG to keep it")
    for feature in features_of(header):
        if feature not in writer.features:
            yield Notice("metadata_left_out", f"{label} holds no {feature.value}.")
    for what, owner in own_metadata(header).items():
        if owner not in (name, FORMATS[name].packages) and what not in writer.also_holds(header):
            yield Notice(
                "metadata_left_out", f"Only {FORMATS[owner].label} holds the input's {what}."
            )
    if white is not None and not writer.keeps_range(header):
        yield (
            Notice(
                "samples_converted",
                f"{label} cannot say that white is {white}, so the samples were scaled to their "
                "type's full range.",
            )
        )


def _in_eight_bits(header: ImageHeader) -> ImageHeader:
    return replace(header, layout=replace(header.layout, dtype=np.dtype(np.uint8)))


def _needs_eight_bits(header: ImageHeader, name: str) -> bool:
    """A raw file has no depth of its own to keep, so it is developed to suit the format."""
    developed = header.format == "raw" and header.layout.dtype == np.uint16
    return developed and not _holds(name, header) and WRITERS[name].holds(_in_eight_bits(header))


def at_depth_of(image: ImageFile, name: str) -> ImageFile:
    if not _needs_eight_bits(image.header, name):
        return image
    table = np.rint(np.arange(1 << 16) / 257).astype(np.uint8)
    return ImageFile(_in_eight_bits(image.header), table[image.pixels])


def in_order_of(image: ImageFile, name: str) -> ImageFile:
    """An instrument's format ends in rows and columns, wherever the user's `axes` has put them."""
    header, target = image.header, FORMATS[name]
    converted = target.instrument and header.format not in (name, target.packages)
    if (
        not (converted and header.layout.given_axes)
        or name in BARE_FORMATS
        or standard_order(header.layout) is None
    ):
        return image
    source = image.source.upright()
    header = plain_header(header, source.layout)
    metadata = replace(header.metadata, tiff=TiffDetails())
    header = replace(header, metadata=metadata, others=image.header.others)
    return replace(image, header=header, pixels=cast(Array, source.samples))


def is_fits(name: str) -> bool:
    return "fits" in (name, FORMATS[name].packages)


def warnings_in(header: ImageHeader, name: str | None) -> tuple[str, ...]:
    """Those of a header's warnings that hold for a file of this format. A DNG is not developed."""
    return tuple(x for x in header.notices if (name, x.code) != ("dng", "raw_developed"))


def choose_format(
    header: ImageHeader, wanted: str | None = None, quality: int | None = None
) -> tuple[str, tuple[str, ...]]:
    """The format to write such an image in, and warnings of what that format loses."""
    if any(map(is_bottom_up, header.series)):
        name, losses = choose_format(without_row_order(header), wanted, quality)
        others = tuple(each for each in losses if each != UNTURNED)
        return name, others + (TURNED,) * (not is_fits(name))
    name = _default(header) if wanted is None else format_name(wanted)
    if name not in WRITERS:
        raise InvalidOptionError(f"output_format: choose one of {', '.join(WRITERS)}.")
    if _needs_eight_bits(header, name):
        return name, (
            Notice("depth_reduced", f"{FORMATS[name].label} holds 8 of the picture's 16 bits."),
            *_losses(_in_eight_bits(header), name, quality),
        )
    if not _holds(name := _suited(header, name), header):
        kinds = {
            " in CMYK": header.metadata.cmyk,
            " with a profile or an orientation": header.metadata.max_sample
            and (header.metadata.icc_profile or header.metadata.exif),
            ", premultiplied": header.metadata.premultiplied,
            " that are not RGB": header.layout.separate and header.layout.channels == 3,
            f", and {len(header.others)} more series": header.others,
        }
        kind = "".join(those_that_apply(kinds))
        able = [x for x in WRITERS if _holds(x, header) and not FORMATS[x].packages]
        cause = f"{name} cannot hold an image of {header.layout.describe()}{kind}."
        raise InvalidOptionError(
            f"output_format: {WRITERS[name].needs or cause} Choose {' or '.join(able)}."
        )
    return name, tuple(_losses(header, name, quality))


def at_full_range(image: ImageFile) -> ImageFile:
    """Rescale the samples so that white is the maximum of their type."""
    header, white = image.header, image.header.metadata.max_sample
    if not white or header.layout.dtype.kind != "u" or header.layout.dtype.itemsize > 2:
        return image
    largest = np.iinfo(header.layout.dtype).max
    table = np.rint(np.minimum(np.arange(largest + 1) / white, 1) * largest)
    header = replace(header, metadata=replace(header.metadata, max_sample=None))
    return replace(image, header=header, pixels=table.astype(header.layout.dtype)[image.pixels])
