"""GIF, through Pillow. It is only read: 256 colours cannot hold a denoised picture."""

from typing import BinaryIO

import numpy as np
from PIL.GifImagePlugin import GifImageFile

from deeprest.formats.image import ImageFile, ImageHeader
from deeprest.formats.metadata import Metadata
from deeprest.formats.pictures import read_frames, widening
from deeprest.layout import Layout


def inspect(file: BinaryIO, _channel_axis: int | None) -> ImageHeader:
    # Not Image.open, which has a pixel limit of its own.
    image = GifImageFile(file)
    frames, alpha = image.n_frames, image.has_transparency_data
    # A first frame with a grey palette says nothing of the later ones.
    samples = (1 if image.mode == "L" and frames == 1 else 3) + alpha
    layout = Layout.interleaved(*image.size[::-1], samples, np.dtype(np.uint8), alpha, frames)
    # GIF counts repeats, and other formats count plays.
    repeats = image.info.get("loop")
    plays = 1 if repeats is None else repeats and repeats + 1
    metadata = Metadata(plays=plays if layout.frames > 1 else None)
    return ImageHeader("gif", layout, metadata, widening(image, "GIF"))


def read(file: BinaryIO, header: ImageHeader) -> ImageFile:
    return read_frames(GifImageFile(file), header)
