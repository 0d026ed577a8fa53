"""Reading files with other libraries than those that the package writes them with."""

import io

import imagecodecs
import numpy as np
import pillow_heif
import png
from PIL import Image, ImageOps, ImageSequence

pillow_heif.register_heif_opener()


def _png(data):
    width, height, rows, info = png.Reader(bytes=data).asDirect()
    samples = np.array([np.asarray(row) for row in rows]).reshape(height, width, -1)
    return [samples / (2 ** info["bitdepth"] - 1)]


def _scaled(samples):
    samples = np.atleast_3d(samples)
    return samples / np.iinfo(samples.dtype).max if samples.dtype.kind != "f" else samples


def _pillow(data):
    with Image.open(io.BytesIO(data)) as image:
        frames = []
        for frame in [image] if image.format == "MPO" else ImageSequence.Iterator(image):
            if frame.mode in ("P", "1"):
                colour = "RGBA" if frame.has_transparency_data else "RGB"
                frame = frame.convert("L" if frame.mode == "1" else colour)
            samples = np.asarray(frame)
            frames.append(_scaled(samples.astype(np.uint16) if frame.mode == "I" else samples))
        return frames


def _libtiff(data):
    frames = []
    while True:
        try:
            samples = imagecodecs.tiff_decode(data, index=len(frames))
        except IndexError:
            return frames
        planar = samples.ndim == 3 and samples.shape[0] == 3
        frames.append(_scaled(np.moveaxis(samples, 0, -1) if planar else samples))


def _tiff(data):
    """libtiff gives samples as they are stored, so Pillow reads what needs interpreting."""
    try:
        with Image.open(io.BytesIO(data)) as image:
            tags = image.tag_v2
    except OSError:
        return _libtiff(data)
    odd = tags.get(262) in (3, 6) or tags.get(258, (1,))[0] % 8
    return _pillow(data) if odd else _libtiff(data)


def frames_of(data):
    """Each frame as (height, width, channels), with integers scaled to at most 1."""
    if data.startswith(b"\x89PNG") and b"acTL" not in data[:4096] and len(data) < 4e6:
        return _png(data)
    if data.startswith((b"II", b"MM")):
        return _tiff(data)
    if data.startswith(b"RIFF") and b"ANIM" not in data[:64]:
        return [_scaled(imagecodecs.webp_decode(data))]
    if data[4:12] == b"ftypavif":
        return [_scaled(imagecodecs.avif_decode(data))]
    if data.startswith(b"\xff\xd8") and b"Adobe" not in data:
        return [_scaled(imagecodecs.jpeg8_decode(data))]
    return _pillow(data)


def shown(data):
    """What decides how a viewer shows the file: its upright size, its profile and its gamma."""
    try:
        with Image.open(io.BytesIO(data)) as image:
            size = ImageOps.exif_transpose(image).size if image.getexif() else image.size
            return size, image.info.get("icc_profile") or None, image.info.get("gamma")
    except OSError:
        return None
