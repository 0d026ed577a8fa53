"""A TIFF's pixels, read page by page into the array that holds them all."""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC, TiffPage

from deeprest._runtime.arrays import Array
from deeprest._runtime.sizes import SIZES
from deeprest.image import disk
from deeprest.io.image import ImageFile, ImageHeader
from deeprest.io.tiff.headers import with_details
from deeprest.io.tiff.samples import expanded, expands, invert
from deeprest.io.tiff.series import Series, find_series, opened
from deeprest.io.tiff.tags import no_data_of
from deeprest.io.tiff.wrapping import wrapping_of

_BUFFER_BYTES = 8 << 20


def _lerc_samples(page: TiffPage) -> Array:
    """Decode with LERC's validity mask, which tifffile ignores. It marks NaN or binary alpha."""
    samples = np.full(page.shaped, page.nodata, page.dtype)
    segments: Any = page.parent.filehandle.read_segments(page.dataoffsets, page.databytecounts)
    for data, index in (each for each in segments if each[0]):
        values, valid = imagecodecs.lerc_decode(data, masks=True)
        _, (plane, depth, top, left, _), (_, height, width, count) = page.decode(None, index)
        values = values.reshape(-1, width, values.size // math.prod(values.shape[:2]))
        valid = np.ones(values.shape[:2], bool) if valid is None else valid.reshape(-1, width)
        if values.shape[2] == count - 1:
            values = np.dstack([values, valid * np.uint8(255)])
        elif not valid.all():
            values[~valid] = math.nan if samples.dtype.kind == "f" else page.nodata
        area = samples[plane, depth, top : top + height, left : left + width]
        area[:] = values[: area.shape[0], : area.shape[1]]
    return samples


def _hole_value(page: TiffPage) -> float:
    """The fill for an unwritten strip or tile: the no-data value, or else zero."""
    value = no_data_of(page)
    dtype: np.dtype[Any] = np.dtype(page.dtype)
    if value is None or dtype.kind == "b":
        return 0
    if dtype.kind == "f":
        largest = float(np.finfo(dtype).max)
        return min(max(value, -largest), largest) if math.isfinite(value) else value
    return int(value) if np.iinfo(dtype).min <= value <= np.iinfo(dtype).max else 0


def _prepare(page: TiffPage) -> None:
    if page.compression == COMPRESSION.JPEG and page.shaped[0] > 1:
        # Each plane is a grey JPEG, which tifffile would decode as a colour one.
        page.photometric = PHOTOMETRIC.MINISBLACK
    # tifffile parses some no-data values, such as the lowest float, as zero.
    page.nodata = _hole_value(page)


def _decoded(page: TiffPage, folder: Path | None) -> Array:
    """Of the shape `page.shaped`. Given a folder, a large page is decoded to disk."""
    _prepare(page)
    if page.compression == COMPRESSION.LERC and any(page.dataoffsets):
        return _lerc_samples(page)
    samples = disk.zeros(page.shaped, np.dtype(page.dtype), folder)
    if not any(page.dataoffsets):
        samples[...] = page.nodata
    elif not disk.on_disk(samples):
        return page.asarray().reshape(page.shaped)
    else:
        for values, corner, shape in page.segments(maxworkers=1, buffersize=_BUFFER_BYTES):
            ends = (start + extent for start, extent in zip(corner[1:], shape, strict=True))
            area = samples[corner[0]][*map(slice, corner[1:], ends)]
            area[...] = page.nodata if values is None else values[*map(slice, area.shape)]
    return samples


def _page_samples(series: Series, number: int, folder: Path | None) -> Array:
    first, handle = series.first, series.first.parent.filehandle
    folder = folder if first.nbytes >= SIZES.least_disk_bytes else None
    if len(series.pages) < series.count:
        offset = first.dataoffsets[0] + number * first.nbytes
    elif folder and (page := series.pages[number]).is_final and all(page.dataoffsets):
        offset = page.dataoffsets[0]
    else:
        return _decoded(series.pages[number], folder)
    stored = np.dtype(first.dtype).newbyteorder(first.parent.byteorder)
    if folder:
        return disk.mapped(handle.fileno(), folder, first.shaped, stored, offset)
    handle.seek(offset)
    return handle.read_array(stored, math.prod(first.shaped)).reshape(first.shaped)


def _pixels(series: Series, header: ImageHeader, folder: Path | None) -> Array:
    first, layout = series.first, header.layout
    pixels = disk.zeros(layout.shape, layout.dtype, folder)
    rows = first.shaped[1:4]
    pages = pixels.reshape((series.count, *rows, pixels.size // series.count // math.prod(rows)))
    for number in range(series.count):
        stored, into = _page_samples(series, number, folder), pages[number]
        # A page has either planes or interleaved samples, and the other axis has length 1.
        samples = np.moveaxis(stored[..., 0], 0, -1) if first.shaped[0] > 1 else stored[0]
        if not expands(first):
            into[...] = samples
            continue
        for index in disk.chunks(into[..., 0]):
            own = np.asarray(samples[index])
            colours = expanded(first, own.reshape(-1, first.samplesperpixel))
            into[index] = colours.reshape(*own.shape[:-1], -1)
    invert(pixels, header)
    return pixels


def read(file: BinaryIO, header: ImageHeader, folder: Path | None = None) -> ImageFile:
    with opened(file) as tiff:
        series = (contents := find_series(tiff)).series
        first, *others = map(partial(_pixels, folder=folder), series, header.series)
        if contents.mask is not None:
            mask = np.packbits(contents.mask.asarray() != 0).tobytes()
            header = replace(header, metadata=replace(header.metadata, mask=mask))
        if header.metadata.tiff.page_offsets:
            places = [each.metadata.tiff.page_offsets for each in header.series]
            details = replace(header.metadata.tiff, wrapping=wrapping_of(file, series, places))
            header = with_details(header, details)
    return ImageFile(header, first, tuple(others))
