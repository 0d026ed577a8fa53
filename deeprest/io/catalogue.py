"""The registry of formats, and format detection."""

import re
from typing import TYPE_CHECKING, Literal

from deeprest.errors import NotAnImageError, UnsupportedImageError
from deeprest.io import avif, bmp, gif, heic, jpeg, jpeg2000, npy, png, pnm, tiff, webp
from deeprest.io.format import Format

# To add a format, list its module here. Signatures are tried in this order.
_MODULES = png, jpeg, tiff, webp, avif, npy, heic, jpeg2000, gif, bmp, pnm

FORMATS: dict[str, Format] = {module.FORMAT.name: module.FORMAT for module in _MODULES}
WRITERS = {name: each.writer for name, each in FORMATS.items() if each.writer}
MEDIA_TYPES = {name: writer.media_type for name, writer in WRITERS.items()}
EXTENSIONS = {name: FORMATS[name].extensions[0] for name in WRITERS}
LOSSY_FORMATS = frozenset(name for name, writer in WRITERS.items() if writer.lossy)
READABLE_EXTENSIONS = frozenset(x for each in FORMATS.values() for x in each.extensions)
if TYPE_CHECKING:
    OutputFormat = str
else:
    OutputFormat = Literal[tuple(WRITERS)]
SNIFF_BYTES = 4096

# Signatures of unsupported formats, so that the error can name the format.
_FOREIGN = {
    rb".{128}DICM|\x02\0\0\0UL\x04\0|\x08\0[\0\x05\x08]\0(UL|CS|.\0\0\0)": "a DICOM file",
    rb"II\*\0.{4}CR|IIR[OS]|MMOR|IIU\0|II\x1a\0{3}HEAP|FUJIFILMCCD|.{4}ftypcrx |\0MRM|FOVb": (
        "a camera raw file"
    ),
    rb"P[7fF]\s": "a PAM or PFM image",
    rb"8BPS": "a Photoshop document",
    rb"\xff\x0a|\0\0\0\x0cJXL ": "a JPEG XL image",
    rb"v/1\x01": "an OpenEXR image",
    rb"SIMPLE  =": "a FITS file",
    rb"\x89HDF": "an HDF5 file",
    rb"ZISRAW|\xda\xce\xbe\x0a|\x70\0\0\0.{4}\x2a": "a microscope's own file (CZI, ND2 or LIF)",
}
_NOT_IMAGES = {
    rb"%PDF": "a PDF document",
    rb"(\xef\xbb\xbf)?\s*(<(\?xml|!).*)?<(svg:)?svg|<!DOCTYPE svg": "an SVG drawing",
    rb"(\xef\xbb\xbf)?\s*<(!(?i:doctype html)|html)": "a web page",
    rb".{4}ftyp(isom|mp4|qt  )|RIFF.{4}AVI |\x1a\x45\xdf\xa3": "a video",
    rb"PK\x03\x04": "a ZIP archive",
    rb"\x1f\x8b": "a gzip archive",
    rb".{8}\{\"__metadata__|\x89DR[BC]": "a model or codes file",
}
_ADVICE = f"Send one of {', '.join(each.label for each in FORMATS.values())}."


def _is_text(start: bytes) -> bool:
    return "".join(start.decode(errors="replace").split()).isprintable() and b"\xff" not in start


def identify(start: bytes) -> Format:
    """The format of the file that begins with these bytes."""
    if not start:
        raise NotAnImageError(f"The file is empty. {_ADVICE}")
    # These are tried first, because some of them begin like a TIFF.
    for mark, kind in (_FOREIGN | _NOT_IMAGES).items():
        if re.match(mark, start, re.DOTALL):
            error = UnsupportedImageError if mark in _FOREIGN else NotAnImageError
            raise error(f"This is {kind}, which is not supported. {_ADVICE}")
    for each in FORMATS.values():
        if re.match(each.signature, start, re.DOTALL):
            return each
    if _is_text(start):
        raise NotAnImageError(
            "This is text, not an image. With curl, put @ before the name to send the file."
        )
    raise NotAnImageError(f"This is not an image of a known format. {_ADVICE}")
