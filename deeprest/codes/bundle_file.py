"""The codes of a stack, of several series, or of three channels that are not colours.

A bundle holds one model, and a piece for each frame of each channel group. A piece is a file of
exact or compact codes that does not carry its model, and names the one that is made of its channel
group's transforms.

The parts are the header as JSON; the model's file, if it is carried; for each series its alpha, ICC
profile, EXIF, PNG chunks, description, more and missing, each over all frames; and the pieces.
"""

import io
from dataclasses import dataclass, replace
from typing import Annotated, BinaryIO

from pydantic import Field

from deeprest.codes.description import CODES_FILE, CodesHeader, ModelId, Outline
from deeprest.codes.framing import PartReader, framed
from deeprest.codes.parts import FIRST_PARTS, LATER_PARTS, Parts, header_from
from deeprest.image.layout import Layout
from deeprest.image.source import ChannelGroup
from deeprest.io.container import Header
from deeprest.io.image import ImageHeader, check_size
from deeprest.options import Form

SIGNATURE = b"\x89DRB"

_VERSION = 2
_PARTS = (*FIRST_PARTS, *LATER_PARTS)
_MAX_HEADER_BYTES = 1 << 20


def piece_header(group: ChannelGroup) -> ImageHeader:
    layout = group.source.layout
    return ImageHeader("", Layout.interleaved(*layout.size, group.width, layout.dtype))


class SeriesOutline(Outline):
    separate: bool = False

    @property
    def layout(self) -> Layout:
        return replace(super().layout, separate=self.separate)


class BundleHeader(Header):
    form: Form
    series: Annotated[tuple[SeriesOutline, ...], Field(min_length=1)]
    model_id: ModelId
    has_model: bool

    def codes_header(self, parts: tuple[Parts, ...] | None = None) -> CodesHeader:
        first, *others = map(header_from, self.series, parts or [{}] * len(self.series))
        image = replace(first, others=tuple(others))
        check_size(image, None)
        return CodesHeader(self.form, image, self.model_id, self.has_model)


@dataclass(frozen=True, eq=False)
class BundleFile:
    header: BundleHeader
    model: bytes
    # For each series.
    parts: tuple[Parts, ...]
    # Ordered by series, then by channel group, then by frame.
    pieces: tuple[bytes, ...]

    def to_bytes(self) -> bytes:
        parts = (own.get(name, b"") for own in self.parts for name in _PARTS)
        return framed(SIGNATURE, _VERSION, self.header, [self.model, *parts, *self.pieces])

    @classmethod
    def from_bytes(cls, data: bytes) -> "BundleFile":
        reader = PartReader(io.BytesIO(data))
        header = reader.header(BundleHeader, _MAX_HEADER_BYTES)
        planes = sum(each.layout.planes for each in header.codes_header().image.series)
        model = reader.part()
        parts = tuple({name: reader.part() for name in _PARTS} for _ in header.series)
        pieces = tuple(reader.part() for _ in range(planes))
        reader.finish()
        if header.has_model != bool(model):
            raise CODES_FILE.damaged("its parts are not those that its header accounts for")
        return cls(header, model, parts, pieces)

    @staticmethod
    def describe(file: BinaryIO) -> BundleHeader:
        return PartReader(file).header(BundleHeader, _MAX_HEADER_BYTES)
