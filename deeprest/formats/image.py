"""An image as it is in a file, whatever the format."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from PIL.Image import Exif

from deeprest.arrays import Array
from deeprest.layout import Layout

EXIF_PREFIX = b"Exif\0\0"
ORIENTATION_TAG = 274
ResolutionUnit = Literal["none", "inch", "centimeter"]


@dataclass(frozen=True)
class Metadata:
    """What decides how the samples are shown or measured."""

    icc_profile: bytes = b""
    # A TIFF structure, without JPEG's prefix. Pixels are never turned, so its orientation holds.
    exif: bytes = b""
    # Pixels per unit, across and down.
    resolution: tuple[float, float, ResolutionUnit] | None = None
    # Whole PNG chunks on gamma and primaries.
    png_chunks: bytes = b""
    # The ImageJ or OME description of a TIFF, which holds its calibration.
    description: str = ""

    def __post_init__(self) -> None:
        # Formats cannot hold other densities, and no instrument means them.
        if self.resolution and not all(1e-6 <= value <= 1e9 for value in self.resolution[:2]):
            object.__setattr__(self, "resolution", None)

    @property
    def orientation(self) -> int:
        """The EXIF orientation, 1 to 8."""
        exif = Exif()
        try:
            exif.load(self.exif)
            orientation = exif.get(ORIENTATION_TAG)
        except Exception:  # viewers show a picture with unreadable EXIF as it is stored
            return 1
        return orientation if isinstance(orientation, int) and 1 <= orientation <= 8 else 1

    @property
    def dots_per_inch(self) -> tuple[float, float] | None:
        if self.resolution is None or self.resolution[2] == "none":
            return None
        across, down, unit = self.resolution
        inch = 2.54 if unit == "centimeter" else 1.0
        return across * inch, down * inch


@dataclass(frozen=True)
class ImageHeader:
    """All that can be told without decoding the pixels."""

    format: str
    layout: Layout
    metadata: Metadata = Metadata()
    # How the samples differ from the file's own, where they had to be widened.
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class ImageFile:
    header: ImageHeader
    pixels: Array

    @property
    def picture(self) -> Array:
        """A view of shape (height, width, channels), without alpha."""
        return self.header.layout.picture(self.pixels)


def orientation_exif(orientation: int) -> bytes:
    """EXIF that holds this orientation and nothing else."""
    if not 2 <= orientation <= 8:
        return b""
    exif = Exif()
    exif[ORIENTATION_TAG] = orientation
    return exif.tobytes().removeprefix(EXIF_PREFIX)


def interleaved(pixels: Array, layout: Layout) -> Array:
    """Samples as picture formats hold them: channels last, and no such axis for plain grey."""
    samples = layout.channels_last(pixels)
    return np.ascontiguousarray(samples[:, :, 0] if samples.shape[2] == 1 else samples)
