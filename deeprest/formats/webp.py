"""WebP, through Pillow. It is written without loss."""

import io
from dataclasses import replace
from typing import BinaryIO

import numpy as np
from PIL.WebPImagePlugin import WebPImageFile

from deeprest.formats import pictures
from deeprest.formats.image import ImageFile, ImageHeader

_MAX_SIDE = 16383


def inspect(file: BinaryIO, _channel_axis: int | None) -> ImageHeader:
    if int.from_bytes(file.read(8)[4:], "little") + 8 > file.seek(0, io.SEEK_END):
        raise ValueError("it is cut short")
    file.seek(0)
    image = WebPImageFile(file)
    plays = image.info["loop"] if image.n_frames > 1 else None
    metadata = replace(pictures.shared_metadata(image.info), plays=plays)
    return ImageHeader("webp", pictures.eight_bit_layout(image, image.n_frames), metadata)


def read(file: BinaryIO, header: ImageHeader) -> ImageFile:
    return pictures.read_frames(WebPImageFile(file), header)


def holds(header: ImageHeader) -> bool:
    # Grey becomes RGB, which a grey profile does not describe.
    grey_profile = header.layout.channels == 1 and header.metadata.icc_profile
    return pictures.is_picture(header, _MAX_SIDE, np.uint8) and not grey_profile


def write(image: ImageFile, file: BinaryIO) -> None:
    frames = pictures.pillow_frames(image)
    options = pictures.saving_options(image, frames)
    # For lossless files `quality` is effort, and more of it saves little.
    frames[0].save(file, "WEBP", lossless=True, exact=True, quality=25, method=2, **options)
