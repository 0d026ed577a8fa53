"""Writing an uncompressed TIFF, with its pages in the input's order."""

import json
from collections.abc import Iterator
from typing import Any, BinaryIO, Literal

import numpy as np
from tifffile import FILETYPE, PHOTOMETRIC, TiffWriter

from deeprest._runtime.arrays import Array
from deeprest.image.disk import copy_of, on_disk, raw_bytes
from deeprest.io.image import ImageFile, ImageHeader, mask_of
from deeprest.io.provenance import PROGRAM
from deeprest.io.tiff.descriptions import correct_first_page, descriptions_in, is_structured
from deeprest.io.tiff.samples import channels_are_pages, implied_samples, invert, is_inverted
from deeprest.io.tiff.tags import (
    COLOUR_MAP,
    HOST_COMPUTER,
    RESOLUTION,
    SOFTWARE,
    append_exif,
    first_page_tags,
    for_tifffile,
)
from deeprest.io.tiff.wrapping import write_wrapped

_MAX_CLASSIC_BYTES = 2**32 - 2**28


def keeps_range(header: ImageHeader) -> bool:
    white = header.metadata.max_sample or 0
    return white & (white + 1) == 0


def _pages(image: ImageFile) -> Iterator[Array]:
    """Views of each page's samples, as the file holds them."""
    header, layout, pixels = image.header, image.header.layout, image.pixels
    if is_inverted(header):
        invert(pixels := copy_of(pixels, pixels.dtype), header)
    if channels_are_pages(header):
        yield from map(pixels.__getitem__, np.ndindex(pixels.shape[:-2]))
        return
    for frame in layout.each_frame(pixels):
        if frame.shape[2] == 1:
            yield frame[:, :, 0]
        else:
            yield np.moveaxis(frame, 2, 0) if header.metadata.tiff.planar else frame


def _shape_description(header: ImageHeader) -> str:
    """tifffile's own kind of description, for a stack whose pages do not show its shape."""
    layout, metadata = header.layout, header.metadata
    as_pages = channels_are_pages(header)
    leading = layout.shape[:-2] if as_pages else layout.stack_shape
    channel_pages = as_pages and layout.channel_axis is not None
    named = metadata.tiff.axes[:1] not in "IQ"
    if not (len(leading) > 1 or channel_pages or named):
        return ""
    samples = layout.channels + layout.alpha
    page = [*layout.size, *[samples] * (samples > 1 and not as_pages)]
    axes = (
        metadata.tiff.axes
        or "".join(
            "C" if as_pages and axis == layout.channel_axis else "Q" for axis in range(len(leading))
        )
        + "YXS"[: len(page)]
    )
    if metadata.tiff.planar:
        page, axes = [page[-1], *page[:-1]], axes[:-3] + "SYX"
    return json.dumps({"shape": [*leading, *page], "axes": axes})


def _page_options(header: ImageHeader) -> dict[str, Any]:
    metadata, details = header.metadata, header.metadata.tiff
    photometric, extra = implied_samples(header)
    if details.photometric is not None:
        photometric, extra = details.photometric, details.extra_samples or ()
    several = not channels_are_pages(header) and header.layout.channels + header.layout.alpha > 1
    options: dict[str, Any] = {
        "photometric": photometric,
        "extrasamples": extra or None,
        "planarconfig": ("separate" if details.planar else "contig") if several else None,
        "bitspersample": metadata.max_sample and metadata.max_sample.bit_length(),
        "iccprofile": metadata.icc_profile or None,
        "metadata": None,
        "software": False,
    }
    wanted = (tag for tag in details.tags if tag[0] in (COLOUR_MAP, *RESOLUTION))
    raw = {code: values for code, _, _, values, _ in for_tifffile(wanted, details.big_endian)}
    if COLOUR_MAP in raw and photometric == PHOTOMETRIC.PALETTE:
        options["colormap"] = np.array(raw[COLOUR_MAP], np.uint16).reshape(3, -1)
    across, down, unit = map(raw.get, RESOLUTION)
    if metadata.resolution:
        *options["resolution"], options["resolutionunit"] = metadata.resolution
    elif across and all(across):
        options["resolution"] = [
            x[0] if len(x) == 1 else tuple(x[:2])
            for x in (across, down if down and all(down) else across)
        ]
        options["resolutionunit"] = unit[0] if unit and 1 <= unit[0] <= 5 else "inch"
    return options


def _tag_options(header: ImageHeader, first: bool) -> dict[str, Any]:
    """The writer options that apply only to a series' first page."""
    stated = header.metadata.description.encode()
    descriptions = descriptions_in(header.metadata.tiff.tags) or [stated] * bool(stated)
    if not any(map(is_structured, descriptions)) and (axes := _shape_description(header)):
        descriptions.append(axes.encode())
    tags = first_page_tags(header.metadata, descriptions, first)
    taken, text = {tag[0] for tag in tags}, header.metadata.provenance
    # Readers know many instruments' files by their Software, so that is never replaced.
    if text and SOFTWARE in taken and HOST_COMPUTER not in taken:
        tags.append((HOST_COMPUTER, "s", 0, text, True))
    return {"extratags": tags, "software": SOFTWARE not in taken and (text or PROGRAM)}


def _stream_page(writer: TiffWriter, page: Array, **options: Any) -> None:
    """Fill a page that was written empty. Given an iterator, tifffile leaves a later page blank."""
    place = writer.write(shape=page.shape, dtype=page.dtype, returnoffset=True, **options)
    assert place is not None
    handle, stored = writer.filehandle, page.dtype.newbyteorder(writer.tiff.byteorder)
    end = handle.tell()
    handle.seek(place[0])
    for chunk in raw_bytes(page, stored):
        handle.write(chunk)
    handle.seek(end)


def write(image: ImageFile, file: BinaryIO) -> None:
    series, details = image.series, image.header.metadata.tiff
    # tifffile packs unusual bit depths correctly only in little-endian files.
    packed = any((each.header.metadata.max_sample or 0) > 255 for each in series)
    order: Literal["<", ">"] = ">" if details.big_endian and not packed else "<"
    if details.wrapping:
        placed = (
            pair
            for each in series
            for pair in zip(each.header.metadata.tiff.page_offsets, _pages(each), strict=True)
        )
        write_wrapped(file, details.wrapping, placed, order)
        correct_first_page(file, descriptions_in(details.tags))
        return
    pages = [
        (each.header, index, page) for each in series for index, page in enumerate(_pages(each))
    ]
    if numbers := [n for each in series for n in each.header.metadata.tiff.page_numbers]:
        pages = [page for _, page in sorted(zip(numbers, pages, strict=True), key=lambda x: x[0])]
    big = sum(each.pixels.nbytes for each in series) > _MAX_CLASSIC_BYTES
    previous = None
    with TiffWriter(file, bigtiff=big, byteorder=order) as writer:
        for header, index, page in pages:
            options = _page_options(header)
            if index == 0:
                options |= _tag_options(header, previous is None)
            elif own := header.metadata.tiff.page_tags:
                options["extratags"] = for_tifffile(own[index - 1], header.metadata.tiff.big_endian)
            bits = options["bitspersample"]
            # ImageJ expects a stack's samples to be contiguous.
            runs_on = (
                header is previous and index > 0 and not (bits or header.metadata.tiff.page_tags)
            )
            if on_disk(page) and not bits:
                _stream_page(writer, page, contiguous=runs_on, **options)
            else:
                samples = np.asarray(page)
                writer.write(samples != 0 if bits == 1 else samples, contiguous=runs_on, **options)
            if previous is None and (mask := mask_of(header)) is not None:
                writer.write(
                    mask,
                    photometric="mask",
                    subfiletype=FILETYPE.MASK,
                    metadata=None,
                    software=False,
                )
            previous = header
    append_exif(file, pages[0][0].metadata)
    if "UUID>" in image.header.metadata.description:
        correct_first_page(file, [])
