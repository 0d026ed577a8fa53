"""A TIFF's pixels, read page by page into the array that holds them all."""

import math
from dataclasses import replace
from typing import BinaryIO

import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC, TiffPage

from deeprest.arrays import Array
from deeprest.formats.image import ImageFile, ImageHeader
from deeprest.formats.tiff.headers import with_details
from deeprest.formats.tiff.samples import expanded, expands, invert
from deeprest.formats.tiff.series import Series, find_series, opened
from deeprest.formats.tiff.wrapping import wrapping_of


def _decoded(page: TiffPage) -> Array:
    if page.keyframe.compression == COMPRESSION.JPEG and page.keyframe.shaped[0] > 1:
        # Each plane is a grey JPEG, which tifffile would decode as a colour one.
        page.keyframe.photometric = PHOTOMETRIC.MINISBLACK
    return page.asarray()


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
        series, _ = find_series(tiff)
        first, *others = map(_pixels, series, header.series)
        spans = [
            (offset, each.first.nbytes)
            for each, own in zip(series, header.series, strict=True)
            for offset in own.metadata.tiff.page_offsets
        ]
    if spans:
        details = replace(header.metadata.tiff, wrapping=wrapping_of(file, spans))
        header = with_details(header, details)
    return ImageFile(header, first, tuple(others))
