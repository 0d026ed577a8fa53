"""Codes of either form, as users hold them."""

import io
import math
import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import BinaryIO

import numpy as np

from deeprest.arrays import Doubles
from deeprest.coding.compact.file import SIGNATURE, CompactFile
from deeprest.coding.description import CodesHeader, Description
from deeprest.coding.exact_file import ExactFile
from deeprest.denoising.recipe import check_options
from deeprest.errors import InvalidOptionError, ModelMismatchError, TooLargeError
from deeprest.formats.files import Source, check_size
from deeprest.layout import Layout
from deeprest.model import Model
from deeprest.options import EncodeOptions, Form

# A small file can stand for any size of image, so decoding always has a limit.
MAX_DECODED_PIXELS = 150_000_000
# Under the service's default upload limit, so that what it encodes it can decode.
MAX_EXACT_BYTES = 500_000_000
_LEAST_BYTES_PER_PATCH = 6


def _file_type(start: bytes) -> type[ExactFile] | type[CompactFile]:
    return CompactFile if start.startswith(SIGNATURE) else ExactFile


def _form(file_type: type) -> Form:
    return "compact" if file_type is CompactFile else "exact"


@dataclass(frozen=True, eq=False, repr=False)
class Codes:
    """An encoded image. `deeprest.decode` turns it back into an array."""

    _file: ExactFile | CompactFile

    def __repr__(self) -> str:
        return f"<Codes, {self.header.form}: {self.header.image.layout.describe()}>"

    @property
    def _description(self) -> Description:
        return self._file.header.image

    @cached_property
    def header(self) -> CodesHeader:
        return self._description.header(_form(type(self._file)), self._file.parts)

    def _exact(self) -> ExactFile:
        if not isinstance(self._file, ExactFile):
            raise InvalidOptionError("form: only exact codes hold coefficient maps.")
        return self._file

    def coefficient_maps(self, channel: int = 0) -> list[Doubles]:
        """Of exact codes: each layer's maps in sample units, as (maps, rows, columns)."""
        file, unit = self._exact(), np.float64(self._description.unit)
        pairs = zip(file.planes[channel].layers, file.header.maps, strict=True)
        return [layer.dense(maps) * unit for layer, maps in pairs]

    def patch_means(self, channel: int = 0) -> Doubles:
        """Of exact codes: each patch's mean in sample units, as (rows, columns)."""
        space = self._description.space
        means = self._exact().planes[channel].means.astype(np.float64)
        return means * space.unit + space.plane_offsets[channel]

    def to_bytes(self) -> bytes:
        return self._file.to_bytes()

    @classmethod
    def from_bytes(cls, data: bytes) -> "Codes":
        """Read a file of either form. It may come from anywhere: all of it is checked."""
        return cls(_file_type(data).from_bytes(data))

    def save(self, path: str | os.PathLike[str]) -> None:
        Path(path).write_bytes(self.to_bytes())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Codes":
        return cls.from_bytes(Path(path).read_bytes())


def inspect_codes(source: Source, *, max_pixels: int | None = None) -> CodesHeader:
    """Read the header of codes, given as a path or as bytes, without their metadata."""
    file: BinaryIO
    with io.BytesIO(source) if isinstance(source, bytes) else open(source, "rb") as file:
        file_type = _file_type(file.read(len(SIGNATURE)))
        file.seek(0)
        header = file_type.describe(file).header(_form(file_type), {})
    check_size(header.image.layout, max_pixels)
    return header


def check_model(header: CodesHeader, model: Model | None) -> None:
    """Refuse to decode without the model that the codes name."""
    if model is not None and model.id != header.model_id:
        raise ModelMismatchError(
            f"These codes were made with model {header.model_id}, not with {model.id}."
        )
    if model is None and not header.has_model:
        raise ModelMismatchError(
            f"These codes do not carry their model. Give model {header.model_id} with them."
        )


def check_encoding(options: EncodeOptions, layout: Layout, model: Model | None = None) -> None:
    """Refuse options that do not suit the image or the form, and exact codes too large."""
    check_options(options, layout, model)
    if options.form == "compact":
        unused = ("stride", "keep", "filter_size", "filter_width", "pass_sigmas")
        for name in (*unused, *["layers"] * (options.layers != 1)):
            if getattr(options, name) is not None:
                raise InvalidOptionError(
                    f"{name}: compact codes use one layer, on blocks that do not overlap."
                )
        return
    if options.target_psnr is not None:
        raise InvalidOptionError("target_psnr: exact codes have no target. Add form=compact.")
    stride = options.stride or (model.passes[-1].scheme.stride if model else 1)
    patches = math.prod(layout.size) * layout.channels / stride**2
    if patches * _LEAST_BYTES_PER_PATCH > MAX_EXACT_BYTES:
        raise TooLargeError(
            f"Exact codes of {layout.describe()} would take over {MAX_EXACT_BYTES:,} bytes. "
            "Raise the stride, or use form=compact."
        )
