"""Helpers shared by the photo and animation formats, mostly around Pillow."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from PIL import Image

from deeprest.image.layout import Layout
from deeprest.io.image import ImageFile, ImageHeader
from deeprest.io.metadata import EXIF_PREFIX, Metadata
from deeprest.notices import Notice

_MODES = {1: "L", 2: "LA", 3: "RGB", 4: "RGBA"}
_USUAL_DURATION = 100.0


def is_picture(header: ImageHeader, max_side: int, *dtypes: type) -> bool:
    """Whether it is one grey or RGB picture or animation, of one of these sample types."""
    layout, metadata = header.layout, header.metadata
    return (
        layout.dtype in dtypes
        and (layout.channels == 1 or layout.colour)
        and max(layout.size) <= max_side
        and (layout.frames == 1 or metadata.plays is not None)
        and not (header.others or metadata.premultiplied)
    )


def shared_metadata(info: Mapping[Any, Any]) -> Metadata:
    """The profile, EXIF and XMP, as Pillow gives them for every format."""
    xmp = info.get("xmp") or b""
    return Metadata(
        info.get("icc_profile") or b"",
        (info.get("exif") or b"").removeprefix(EXIF_PREFIX),
        xmp=xmp if isinstance(xmp, bytes) else xmp.encode(),
    )


def eight_bit_layout(image: Image.Image, frames: int = 1) -> Layout:
    """Grey or RGB, with alpha if the image has any transparency."""
    alpha = image.has_transparency_data
    samples = (1 if image.mode in ("1", "L", "LA") else 3) + alpha
    return Layout.interleaved(image.height, image.width, samples, np.dtype(np.uint8), alpha, frames)


def widening(image: Image.Image, label: str) -> tuple[str, ...]:
    if image.mode in ("P", "PA"):
        return (Notice("samples_converted", f"The {label}'s palette was expanded to 8-bit RGB."),)
    return (
        (Notice("samples_converted", f"The {label}'s 1-bit samples were scaled to 8 bits."),)
        if image.mode == "1"
        else ()
    )


def read_frames(image: Image.Image, header: ImageHeader) -> ImageFile:
    """Decode every frame into one array, noting an animation's timing."""
    layout = header.layout
    pixels, durations = np.empty(layout.shape, np.uint8), []
    mode = "CMYK" if header.metadata.cmyk else _MODES[layout.channels + layout.alpha]
    for number, frame in enumerate(layout.each_frame(pixels)):
        if number:
            image.seek(number)
        samples = np.asarray(image if image.mode == mode else image.convert(mode))
        frame[:] = samples.reshape(frame.shape)
        durations.append(float(image.info.get("duration", 0)))
    if layout.frames > 1:
        header = replace(header, metadata=replace(header.metadata, durations=tuple(durations)))
    return ImageFile(header, pixels)


def durations_of(header: ImageHeader) -> tuple[float, ...]:
    frames, known = header.layout.frames, header.metadata.durations
    return known if len(known) == frames else (_USUAL_DURATION,) * frames
