"""PBM, PGM and PPM, binary or text, read only. Parsed here, as Pillow cuts colour to 8 bits."""

import io
import math
import re
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from deeprest._runtime.arrays import Array
from deeprest.image.layout import Layout
from deeprest.io.format import Format
from deeprest.io.image import ImageFile, ImageHeader
from deeprest.io.metadata import Metadata
from deeprest.notices import Notice

_MAX_HEADER_BYTES = 1 << 16
_NUMBER = rb"(?:\s|#[^\r\n]*+)++(\d{1,10})"
_HEADER = re.compile(rb"P[14]%b%b\s|P[2356]%b%b%b\s" % ((_NUMBER,) * 5))


@dataclass(frozen=True)
class _Fields:
    kind: int
    width: int
    height: int
    white: int = 1

    @classmethod
    def read(cls, file: BinaryIO) -> "_Fields":
        """Leaves the file at the first sample."""
        match = _HEADER.match(file.read(_MAX_HEADER_BYTES))
        if match is None:
            raise ValueError("its header is incomplete")
        file.seek(match.end())
        fields = cls(int(match[0][1:2]), *(int(number) for number in match.groups() if number))
        if not 1 <= fields.white <= 65535:
            raise ValueError(f"its greatest value is {fields.white}")
        return fields

    @property
    def bitmap(self) -> bool:
        return self.kind in (1, 4)

    @property
    def layout(self) -> Layout:
        dtype = np.dtype(np.uint16 if self.white > 255 else np.uint8)
        return Layout.interleaved(self.height, self.width, 3 if self.kind in (3, 6) else 1, dtype)

    @property
    def least_bytes(self) -> int:
        if self.kind == 4:
            return self.height * -(-self.width // 8)
        return math.prod(self.layout.shape) * (self.layout.dtype.itemsize if self.kind > 4 else 1)


def inspect(file: BinaryIO, _channel_axis: int | None) -> ImageHeader:
    fields = _Fields.read(file)
    end = file.tell() + fields.least_bytes
    if end > file.seek(0, io.SEEK_END):
        raise ValueError("it is cut short")
    file.seek(end)
    warnings = [
        Notice("samples_converted", "The PBM's 1-bit samples were scaled to 8 bits.")
    ] * fields.bitmap
    if fields.kind >= 4 and file.read(8).strip().startswith(b"P"):
        warnings.append(Notice("pictures_left_out", "Only the first picture in this file is used."))
    full = fields.bitmap or fields.white in (255, 65535)
    metadata = Metadata(max_sample=None if full else fields.white)
    return ImageHeader("pnm", fields.layout, metadata, tuple(warnings))


def _samples(file: BinaryIO, fields: _Fields) -> Array:
    if fields.kind > 4:
        return np.frombuffer(file.read(fields.least_bytes), fields.layout.dtype.newbyteorder(">"))
    if fields.kind == 4:
        rows = np.frombuffer(file.read(fields.least_bytes), np.uint8).reshape(fields.height, -1)
        return np.unpackbits(rows, axis=1, count=fields.width).ravel()
    text = re.sub(rb"#[^\r\n]*", b"", file.read())
    if fields.bitmap:
        return np.frombuffer(text.translate(None, b" \t\r\n"), np.uint8) - ord("0")
    return np.fromstring(text, np.int32, sep=" ")


def read(file: BinaryIO, header: ImageHeader) -> ImageFile:
    fields, layout = _Fields.read(file), header.layout
    samples = _samples(file, fields)[: math.prod(layout.shape)]
    if len(samples) < math.prod(layout.shape):
        raise ValueError("it is cut short")
    if samples.min() < 0 or samples.max() > fields.white:
        raise ValueError(f"it has samples outside 0 to {fields.white}")
    samples = (1 - samples) * 255 if fields.bitmap else samples
    return ImageFile(header, samples.astype(layout.dtype).reshape(layout.shape))


_EXTENSIONS = "pnm", "pbm", "pgm", "ppm"
FORMAT = Format("pnm", "Netpbm", rb"P[1-6]\s+[#\d]", _EXTENSIONS, inspect, read, has_counts=True)
