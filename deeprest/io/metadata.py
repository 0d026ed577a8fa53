"""The metadata that determines how an image's samples are displayed or measured."""

from dataclasses import dataclass
from typing import Literal

from PIL.ExifTags import IFD
from PIL.Image import Exif

EXIF_PREFIX = b"Exif\0\0"
ORIENTATION_TAG = 274
ResolutionUnit = Literal["none", "inch", "centimeter"]
# A TIFF tag's code, type, count and raw value bytes.
RawTag = tuple[int, int, int, bytes]


@dataclass(frozen=True)
class TiffDetails:
    """How a series was stored, so that a TIFF written from it opens as the original did."""

    big_endian: bool = False
    planar: bool = False
    # Set only if they differ from what the layout implies.
    photometric: int | None = None
    extra_samples: tuple[int, ...] | None = None
    # A letter for each axis of a stack: T, Z, C and so on. With C, each channel is a page.
    axes: str = ""
    # Each page's index in the file, if the pages are not in the array's order.
    page_numbers: tuple[int, ...] = ()
    tags: tuple[RawTag, ...] = ()
    # The tags of each page after the first, if those pages have their own.
    page_tags: tuple[tuple[RawTag, ...], ...] = ()
    # For a vendor TIFF (see tiff/wrapping.py): the offset of each page's samples and, in the
    # first series, every byte of the file that is not a sample.
    page_offsets: tuple[int, ...] = ()
    wrapping: bytes = b""


@dataclass(frozen=True)
class Metadata:
    """Metadata that several formats share, and a slot for format-specific metadata.

    The fields that are named after PNG, JPEG and TIFF are part of the codes' format and of the
    public interface, so they stay. Anything new that belongs to one format goes in `own`.
    """

    icc_profile: bytes = b""
    # A TIFF structure, without JPEG's prefix. Pixels are never rotated, so orientation stays valid.
    exif: bytes = b""
    # Pixels per unit, across and down.
    resolution: tuple[float, float, ResolutionUnit] | None = None
    # Whole PNG chunks on gamma and primaries.
    png_chunks: bytes = b""
    # The ImageJ, OME or tifffile description of a TIFF, which holds its axes and calibration.
    description: str = ""
    xmp: bytes = b""
    # Whole PNG chunks with text, scale, position and vendor data.
    png_text: bytes = b""
    # A JPEG's comments, and its Photoshop segments, which hold IPTC.
    jpeg_comments: tuple[bytes, ...] = ()
    jpeg_resources: tuple[bytes, ...] = ()
    # The value that marks a sample as missing.
    no_data: float | None = None
    # The white level, if the samples use fewer bits than their type.
    max_sample: int | None = None
    cmyk: bool = False
    premultiplied: bool = False
    # Of an animation: how often it plays (0 is for ever), and each frame's milliseconds.
    plays: int | None = None
    durations: tuple[float, ...] = ()
    tiff: TiffDetails = TiffDetails()
    # One bit per pixel, set where the pixel is valid. Codes store neither `mask` nor `own`.
    mask: bytes = b""
    # An instrument's `Record`, or metadata that only the format's own module reads.
    own: object = None
    # In a result: the release and the options that made it, in ASCII. Codes do not store it.
    provenance: str = ""

    def __post_init__(self) -> None:
        # Formats cannot store densities outside this range, and no real instrument has one.
        if self.resolution and not all(1e-6 <= value <= 1e9 for value in self.resolution[:2]):
            object.__setattr__(self, "resolution", None)

    @property
    def orientation(self) -> int:
        """The EXIF orientation, 1 to 8."""
        orientation = parsed_exif(self.exif).get(ORIENTATION_TAG)
        return orientation if isinstance(orientation, int) and 1 <= orientation <= 8 else 1

    @property
    def dots_per_inch(self) -> tuple[float, float] | None:
        if self.resolution is None or self.resolution[2] == "none":
            return None
        across, down, unit = self.resolution
        inch = 2.54 if unit == "centimeter" else 1.0
        return across * inch, down * inch


def parsed_exif(data: bytes) -> Exif:
    """Unreadable EXIF parses as empty, since viewers also ignore it."""
    exif = Exif()
    try:
        exif.load(data)
        dict(exif)
    except Exception:
        return Exif()
    return exif


def has_maker_note(data: bytes) -> bool:
    try:
        return IFD.MakerNote in parsed_exif(data).get_ifd(IFD.Exif)
    except Exception:
        return False


def orientation_exif(orientation: int) -> bytes:
    """EXIF that holds this orientation and nothing else."""
    if not 2 <= orientation <= 8:
        return b""
    exif = Exif()
    exif[ORIENTATION_TAG] = orientation
    return exif.tobytes().removeprefix(EXIF_PREFIX)
