"""Telling a file's format from its content."""

import re
import zlib
from typing import BinaryIO

from deeprest.errors import InvalidImageError, NotAnImageError, UnsupportedImageError
from deeprest.io.bounds import GZIP_SIGNATURE
from deeprest.io.catalogue import FORMATS
from deeprest.io.format import NEVER, Format
from deeprest.io.members import Members

_SNIFF_BYTES = 4096
_GZIP_START_BYTES = 1 << 16

# Signatures of unsupported formats, so that the error can name the format and a way to convert it.
_FOREIGN = {
    rb"P[7fF]\s": ("a PAM or PFM image", "Convert it to TIFF: magick IN out.tif"),
    rb"8BPS": (
        "a Photoshop document (PSD)",
        "Save a copy as TIFF, or flatten it with ImageMagick: magick 'in.psd[0]' out.tif",
    ),
    rb"v/1\x01": (
        "an OpenEXR image (EXR)",
        "Convert it to a TIFF of floats with OpenImageIO: oiiotool in.exr -d float -o out.tif",
    ),
    rb"XISF0100": ("an XISF image", "Save it as FITS, in PixInsight or in Siril."),
}
_NOT_IMAGES = {
    rb"%PDF": ("a PDF document", ""),
    rb"(\xef\xbb\xbf)?\s*(<(\?xml|!).*)?<(svg:)?svg|<!DOCTYPE svg": ("an SVG drawing", ""),
    rb"(\xef\xbb\xbf)?\s*<(!(?i:doctype html)|html)": ("a web page", ""),
    # MP4, QuickTime, AVI, Matroska, MPEG's two streams, MXF, Windows Media, Flash, Ogg and SER.
    rb".{4}ftyp(iso[m2-9]|mp4|qt  |M4V|avc1|3g|XAVC|MSNV|dash)|.{4}(moov|mdat|wide)|RIFF.{4}AVI "
    rb"|\x1a\x45\xdf\xa3|\0\0\x01\xba|(.{4})?G@[\0\x11].{185}(.{4})?G|\x06\x0e\x2b\x34|0&\xb2u"
    rb"|FLV\x01|OggS.{24,300}\x80theora|LUCAM-RECORDER": (
        "a video",
        "Turn its frames into an animated PNG, and send that: ffmpeg -i IN -f apng frames.png",
    ),
    rb".{8}\{\"__metadata__|\x89DR[BC]": ("a model or codes file", ""),
}
_LABELS = [x.label for x in FORMATS.values() if x.signature != NEVER or x.collection]
_ADVICE = f"Send one of {', '.join(_LABELS)}."
# These may begin with another format's signature, by design or as the width that MRC starts with.
_FIRST = [FORMATS[name] for name in ("mrc", "dicom", "raw")]


def _is_text(start: bytes) -> bool:
    return "".join(start.decode(errors="replace").split()).isprintable() and b"\xff" not in start


def _identify_gzipped(file: BinaryIO) -> Format:
    try:
        start = zlib.decompressobj(31).decompress(file.read(_GZIP_START_BYTES), _SNIFF_BYTES)
    except zlib.error:
        raise InvalidImageError("The gzip file is damaged: it cannot be unpacked.") from None
    for each in FORMATS.values():
        if each.gzipped and re.match(each.signature, start, re.DOTALL):
            return each
    raise NotAnImageError(
        "This is a gzip archive that holds no FITS, NIfTI or MRC file. Unpack it first."
    )


def _identify(file: BinaryIO) -> Format:
    if not (start := file.read(_SNIFF_BYTES)):
        raise NotAnImageError(f"The file is empty. {_ADVICE}")
    for each in _FIRST:
        if re.match(each.signature, start, re.DOTALL):
            return each
    for each in FORMATS.values():
        file.seek(0)
        if each.claims and each.claims(file):
            return each
    if start.startswith(GZIP_SIGNATURE):
        file.seek(0)
        return _identify_gzipped(file)
    for mark, (kind, advice) in (_FOREIGN | _NOT_IMAGES).items():
        if re.match(mark, start, re.DOTALL):
            error = UnsupportedImageError if mark in _FOREIGN else NotAnImageError
            raise error(f"This is {kind}, which is not supported. {advice or _ADVICE}")
    for each in FORMATS.values():
        if re.match(each.signature, start, re.DOTALL):
            return each
    if _is_text(start):
        raise NotAnImageError(
            "This is text, not an image. With curl, put @ before the name to send the file."
        )
    raise NotAnImageError(f"This is not an image of a known format. {_ADVICE}")


def identify(file: BinaryIO) -> Format:
    """The format of a file that is not a zip. The file is left at its start."""
    file.seek(0)
    found = _identify(file)
    file.seek(0)
    return found


def identify_members(members: Members) -> Format:
    # A Zarr is told by its files' names, which is quicker than opening each.
    for each in FORMATS["ome-zarr"], FORMATS["zarr"], FORMATS["dicom"]:
        if each.collection and each.collection.recognises(members):
            return each
    raise NotAnImageError(
        "This ZIP archive or folder holds neither a Zarr nor DICOM files. Send other images "
        "one by one."
    )
