"""The description of the image that every form of codes has in its header."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from deeprest._runtime.limits import MAX_AXES
from deeprest.errors import DeepRestError, InvalidCodesError
from deeprest.image.layout import Layout
from deeprest.io.catalogue import LOSSY_FORMATS
from deeprest.io.container import FileKind, Header
from deeprest.io.image import ImageHeader
from deeprest.io.metadata import Metadata, ResolutionUnit
from deeprest.noise.working_space import WorkingSpace
from deeprest.options import Form

CODES_FILE = FileKind("deeprest-codes", 2, "codes file", InvalidCodesError)
# The most channels in one exact or compact file. More need a bundle.
MAX_PLAIN_CHANNELS = 64

ModelId = Annotated[str, Field(pattern=r"^[0-9a-f]{32}$")]
_Extent = Annotated[int, Field(lt=2**31)]
_Density = Annotated[float, Field(ge=0, lt=2**32)]
_Sample = Annotated[float, Field(ge=-1e101, le=1e101)]


@dataclass(frozen=True)
class CodesHeader:
    """All that can be told of codes without decoding them."""

    form: Form
    image: ImageHeader
    model_id: str
    has_model: bool


class Outline(Header):
    """An image's layout, and where it came from."""

    shape: Annotated[tuple[_Extent, ...], Field(max_length=MAX_AXES)]
    dtype: Annotated[str, Field(pattern=r"^(u?int(8|16|32|64)|float(16|32|64))$")]
    channel_axis: Literal[0, 1, 2, 3, 4, 5, 6, 7] | None = None
    alpha: bool = False
    # The format the image came in, if it came from a file.
    source: Annotated[str, Field(max_length=16)] = ""
    resolution: tuple[_Density, _Density, ResolutionUnit] | None = None

    @staticmethod
    def fields_of(image: ImageHeader) -> dict[str, Any]:
        layout = image.layout
        return {
            "shape": layout.shape,
            "dtype": layout.dtype.name,
            "channel_axis": layout.channel_axis,
            "alpha": layout.alpha,
            "source": image.format,
            "resolution": image.metadata.resolution,
        }

    @property
    def layout(self) -> Layout:
        try:
            return Layout.known(self.shape, np.dtype(self.dtype), self.channel_axis, self.alpha)
        except DeepRestError as error:
            raise CODES_FILE.damaged(str(error).rstrip(".")) from None

    def image_header(self, metadata: Metadata) -> ImageHeader:
        # Saving in a lossy format again would lose the quality that the codes were made to keep.
        return ImageHeader(
            "" if self.source in LOSSY_FORMATS else self.source, self.layout, metadata
        )


class Description(Outline):
    """One frame, and how its samples became planes."""

    offsets: Annotated[tuple[_Sample, ...], Field(max_length=MAX_PLAIN_CHANNELS)]
    unit: Annotated[float, Field(gt=0, le=1e102)]
    model_id: ModelId
    has_model: bool = True

    @classmethod
    def of(
        cls, image: ImageHeader, space: WorkingSpace, model_id: str, has_model: bool
    ) -> "Description":
        return cls(
            **cls.fields_of(image),
            offsets=space.offsets,
            unit=space.unit,
            model_id=model_id,
            has_model=has_model,
        )

    @property
    def space(self) -> WorkingSpace:
        return WorkingSpace(self.offsets, self.unit)

    @property
    def layout(self) -> Layout:
        layout = super().layout
        if layout.stack_shape or layout.channels != len(self.offsets):
            raise CODES_FILE.damaged("its shape and its offsets disagree")
        return layout
