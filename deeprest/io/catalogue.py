"""Every format: how it begins, and what reads and writes it. And files that are not images."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import BinaryIO, Literal

from deeprest.errors import NotAnImageError, UnsupportedImageError
from deeprest.io import avif, bmp, gif, heic, jpeg, jpeg2000, npy, png, pnm, tiff, webp
from deeprest.io.image import ImageFile, ImageHeader

OutputFormat = Literal["png", "jpeg", "tiff", "webp", "avif", "npy"]
SNIFF_BYTES = 4096


@dataclass(frozen=True)
class Reader:
    label: str
    start: bytes
    inspect: Callable[[BinaryIO, int | None], ImageHeader]
    read: Callable[[BinaryIO, ImageHeader], ImageFile]


@dataclass(frozen=True)
class Writer:
    media_type: str
    extension: str
    holds: Callable[[ImageHeader], bool]
    write: Callable[[ImageFile, BinaryIO], None]
    # Whether it can say that white is less than the greatest value of the samples' type.
    keeps_range: Callable[[ImageHeader], bool] = lambda _: False


READERS = {
    "png": Reader("PNG", rb"\x89PNG\r\n\x1a\n", png.inspect, png.read),
    "jpeg": Reader("JPEG", rb"\xff\xd8\xff", jpeg.inspect, jpeg.read),
    "tiff": Reader("TIFF", rb"II[*+]\0|MM\0[*+]", tiff.inspect, tiff.read),
    "npy": Reader("NPY", rb"\x93NUMPY", npy.inspect, npy.read),
    "webp": Reader("WebP", rb"RIFF.{4}WEBP", webp.inspect, webp.read),
    "avif": Reader("AVIF", rb".{4}ftyp(.{4}){0,8}avi[fs]", avif.inspect, avif.read),
    "heic": Reader("HEIC", rb".{4}ftyp(he[iv][cxms]|m[is]f1)", heic.inspect, heic.read),
    "jpeg2000": Reader(
        "JPEG 2000", rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51", jpeg2000.inspect, jpeg2000.read
    ),
    "gif": Reader("GIF", rb"GIF8[79]a", gif.inspect, gif.read),
    "bmp": Reader("BMP", rb"BM.{13}\0{3}", bmp.inspect, bmp.read),
    "pnm": Reader("Netpbm", rb"P[1-6]\s+[#\d]", pnm.inspect, pnm.read),
}
WRITERS = {
    "png": Writer("image/png", "png", png.holds, png.write),
    "jpeg": Writer("image/jpeg", "jpg", jpeg.holds, jpeg.write),
    "tiff": Writer("image/tiff", "tif", lambda _: True, tiff.write, tiff.keeps_range),
    "webp": Writer("image/webp", "webp", webp.holds, webp.write),
    "avif": Writer("image/avif", "avif", avif.holds, avif.write, avif.keeps_range),
    "npy": Writer("application/x-npy", "npy", npy.holds, npy.write, lambda _: True),
}
MEDIA_TYPES = {name: writer.media_type for name, writer in WRITERS.items()}
EXTENSIONS = {name: writer.extension for name, writer in WRITERS.items()}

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
_ADVICE = "Send PNG, JPEG, TIFF, WebP, AVIF, JPEG 2000, BMP, GIF, PGM, PPM or .npy."


def _is_text(start: bytes) -> bool:
    return "".join(start.decode(errors="replace").split()).isprintable() and b"\xff" not in start


def identify(start: bytes) -> str:
    """The format of a file that begins so."""
    if not start:
        raise NotAnImageError(f"The file is empty. {_ADVICE}")
    # First, because some of these begin like a TIFF.
    for mark, kind in (_FOREIGN | _NOT_IMAGES).items():
        if re.match(mark, start, re.DOTALL):
            error = UnsupportedImageError if mark in _FOREIGN else NotAnImageError
            raise error(f"This is {kind}, which is not supported. {_ADVICE}")
    for name, reader in READERS.items():
        if re.match(reader.start, start, re.DOTALL):
            return name
    if _is_text(start):
        raise NotAnImageError(
            "This is text, not an image. With curl, put @ before the name to send the file."
        )
    raise NotAnImageError(f"This is not an image of a known format. {_ADVICE}")
