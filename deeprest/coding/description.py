"""What both forms of codes say of the image they stand for."""

import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from deeprest.arrays import Array
from deeprest.errors import DeepRestError, InvalidCodesError
from deeprest.formats.container import FileKind, Header
from deeprest.formats.image import ImageHeader, Metadata, ResolutionUnit
from deeprest.layout import MAX_CHANNELS, Layout
from deeprest.noise.working_space import WorkingSpace
from deeprest.options import Form

CODES_FILE = FileKind("deeprest-codes", 1, "codes file", InvalidCodesError)

_METADATA_PARTS = ("icc_profile", "exif", "png_chunks")
_MAX_METADATA_BYTES = 16 << 20
PICTURE_PARTS = ("alpha", *_METADATA_PARTS, "description")

_Density = Annotated[float, Field(ge=0, lt=2**32)]
_Sample = Annotated[float, Field(ge=-1e101, le=1e101)]


@dataclass(frozen=True)
class CodesHeader:
    """All that can be told of codes without decoding them."""

    form: Form
    image: ImageHeader
    model_id: str
    has_model: bool


class Description(Header):
    """The part of a file's header that both forms share."""

    shape: Annotated[tuple[Annotated[int, Field(lt=2**31)], ...], Field(max_length=3)]
    dtype: Annotated[str, Field(pattern=r"^(u?int(8|16|32|64)|float(16|32|64))$")]
    channel_axis: Literal[0, 1, 2] | None = None
    alpha: bool = False
    # The format the image came in, if it came from a file.
    source: Annotated[str, Field(max_length=16)] = ""
    resolution: tuple[_Density, _Density, ResolutionUnit] | None = None
    offsets: Annotated[tuple[_Sample, ...], Field(max_length=MAX_CHANNELS)]
    unit: Annotated[float, Field(gt=0, le=1e102)]
    model_id: Annotated[str, Field(pattern=r"^[0-9a-f]{32}$")]
    has_model: bool = True

    @classmethod
    def of(
        cls, image: ImageHeader, space: WorkingSpace, model_id: str, has_model: bool
    ) -> "Description":
        layout = image.layout
        return cls.model_validate(
            {
                "shape": layout.shape,
                "dtype": layout.dtype.name,
                "channel_axis": layout.channel_axis,
                "alpha": layout.alpha,
                "source": image.format,
                "resolution": image.metadata.resolution,
                "offsets": space.offsets,
                "unit": space.unit,
                "model_id": model_id,
                "has_model": has_model,
            }
        )

    @property
    def space(self) -> WorkingSpace:
        return WorkingSpace(self.offsets, self.unit)

    @property
    def layout(self) -> Layout:
        try:
            layout = Layout.of(self.shape, np.dtype(self.dtype), self.channel_axis, self.alpha)
        except DeepRestError as error:
            raise CODES_FILE.damaged(str(error).rstrip(".")) from None
        if layout.channels != len(self.offsets):
            raise CODES_FILE.damaged("its shape and its offsets disagree")
        return layout

    def header(self, form: Form, parts: Mapping[str, bytes]) -> CodesHeader:
        icc_profile, exif, png_chunks = (_metadata_part(parts, name) for name in _METADATA_PARTS)
        description = _metadata_part(parts, "description").decode(errors="replace")
        metadata = Metadata(icc_profile, exif, self.resolution, png_chunks, description)
        # Saving as JPEG again would lose the quality that the codes were made to keep.
        image = ImageHeader("" if self.source == "jpeg" else self.source, self.layout, metadata)
        return CodesHeader(form, image, self.model_id, self.has_model)

    def blank_image(self, parts: Mapping[str, bytes]) -> Array:
        """An array for the decoded image, with only its alpha filled in."""
        layout = self.layout
        image = np.zeros(layout.shape, layout.dtype)
        if layout.alpha:
            stored = layout.dtype.newbyteorder("<")
            size = math.prod(layout.size) * stored.itemsize
            alpha = inflate(parts.get("alpha", b""), size)
            if len(alpha) != size:
                raise CODES_FILE.damaged("its alpha is not the size of its image")
            layout.channels_last(image)[:, :, -1] = np.frombuffer(alpha, stored).reshape(
                layout.size
            )
        return image


def inflate(packed: bytes, limit: int) -> bytes:
    """Undo zlib, refusing to make more than `limit` bytes."""
    stream = zlib.decompressobj()
    try:
        data = stream.decompress(packed, limit + 1)
    except zlib.error:
        data = b""
    if not stream.eof or len(data) > limit:
        raise CODES_FILE.damaged("a compressed part is missing, broken or too large")
    return data


def _metadata_part(parts: Mapping[str, bytes], name: str) -> bytes:
    return inflate(parts[name], _MAX_METADATA_BYTES) if parts.get(name) else b""


def picture_parts(pixels: Array, image: ImageHeader) -> dict[str, bytes]:
    """The alpha and the metadata, which codes carry exactly, each compressed with zlib."""
    layout = image.layout
    parts = {name: getattr(image.metadata, name) for name in _METADATA_PARTS}
    parts["description"] = image.metadata.description.encode()
    if layout.alpha:
        alpha = layout.channels_last(pixels)[:, :, -1]
        parts["alpha"] = alpha.astype(layout.dtype.newbyteorder("<")).tobytes()
    return {name: zlib.compress(data) for name, data in parts.items() if data}
