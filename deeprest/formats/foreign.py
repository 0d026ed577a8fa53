"""Naming what a file is, when it is not an image that can be read."""

import re

_KINDS = {
    rb".{128}DICM": "a DICOM file",
    rb"II\*\0.{4}CR|IIR[OS]|IIU\0|FUJIFILMCCD|.{4}ftypcrx ": "a camera raw file",
    rb"%PDF": "a PDF document",
    rb"\s*(<\?xml.*)?<svg": "an SVG drawing",
    rb"RIFF.{4}WEBP": "a WebP image",
    rb".{4}ftypavi[fs]": "an AVIF image",
    rb".{4}ftyp(hei[cx]|mif1|msf1)": "a HEIC image",
    rb"GIF8[79]a": "a GIF image",
    rb"BM.{4}\0{4}": "a BMP image",
    rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51": "a JPEG 2000 image",
    rb"P[1-7]\s": "a Netpbm image",
    rb"PK\x03\x04": "a ZIP archive",
    rb".{8}\{\"__metadata__": "a safetensors file",
}
SNIFF_BYTES = 512


def foreign_kind(start: bytes) -> str | None:
    """The kind of file that begins so. Some begin like a TIFF, so ask this first."""
    return next((kind for mark, kind in _KINDS.items() if re.match(mark, start, re.DOTALL)), None)


def is_text(start: bytes) -> bool:
    return start.decode(errors="replace").strip().isprintable() and b"\xff" not in start
