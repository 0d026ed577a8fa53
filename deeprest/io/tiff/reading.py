"""A TIFF's pixels, read page by page into the array that holds them all."""

import math
from dataclasses import replace
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC, TiffPage

from deeprest._runtime.arrays import Array
from deeprest.io.image import ImageFile, ImageHeader
from deeprest.io.tiff.headers import with_details
from deeprest.io.tiff.samples import expanded, expands, invert
from deeprest.io.tiff.series import Series, find_series, opened
from deeprest.io.tiff.tags import no_data_of
from deeprest.io.tiff.wrapping import wrapping_of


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


def _decoded(page: TiffPage) -> Array:
    if page.compression == COMPRESSION.JPEG and page.shaped[0] > 1:
        # Each plane is a grey JPEG, which tifffile would decode as a colour one.
        page.photometric = PHOTOMETRIC.MINISBLACK
    # tifffile parses some no-data values, such as the lowest float, as zero.
    page.nodata = _hole_value(page)
    if not any(page.dataoffsets):
        return np.full(page.shaped, page.nodata, page.dtype)
    return _lerc_samples(page) if page.compression == COMPRESSION.LERC else page.asarray()


def _pixels(series: Series, header: ImageHeader) -> Array:
    first, layout = series.first, header.layout
    pixels = np.empty(layout.shape, layout.dtype)
    pages = pixels.reshape(series.count, -1)
    for number, into in enumerate(pages):
        if len(series.pages) < series.count:
            handle = first.parent.filehandle
            stored = layout.dtype.newbyteorder(first.parent.byteorder)
            handle.seek(first.dataoffsets[0] + number * first.nbytes)
            samples = handle.read_array(stored, math.prod(first.shaped))
        else:
            samples = _decoded(series.pages[number])
        samples = np.moveaxis(samples.reshape(first.shaped), 0, -1)
        if expands(first):
            samples = expanded(first, samples.reshape(-1, first.samplesperpixel))
        into.reshape(samples.shape)[:] = samples
    invert(pixels, header)
    return pixels


def read(file: BinaryIO, header: ImageHeader) -> ImageFile:
    with opened(file) as tiff:
        series = (contents := find_series(tiff)).series
        first, *others = map(_pixels, series, header.series)
        if contents.mask is not None:
            mask = np.packbits(contents.mask.asarray() != 0).tobytes()
            header = replace(header, metadata=replace(header.metadata, mask=mask))
        if header.metadata.tiff.page_offsets:
            places = [each.metadata.tiff.page_offsets for each in header.series]
            details = replace(header.metadata.tiff, wrapping=wrapping_of(file, series, places))
            header = with_details(header, details)
    return ImageFile(header, first, tuple(others))
