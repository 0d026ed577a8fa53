"""A learned model, and its file."""

import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from deeprest._runtime.arrays import Array
from deeprest._runtime.limits import MAX_CHANNELS, MAX_LAYERS, MAX_PASSES
from deeprest.errors import InvalidModelError
from deeprest.io.container import FileKind, Header
from deeprest.options import Shrinkage
from deeprest.transform.layers import Averaging, Boundary, Layer, Scheme, Transform

MAX_FACTOR = 1e6
_MODEL_FILE = FileKind("deeprest-model", 1, "model file", InvalidModelError)


@dataclass(frozen=True, eq=False)
class Pass:
    """One encoder and decoder: a transform for each plane, all of one shape and scheme.

    Layer l's threshold is threshold_factors[l] × noise_ratio × the image's noise level.
    """

    transforms: tuple[Transform, ...]
    threshold_factors: tuple[float, ...]
    noise_ratio: float = 1.0

    def __post_init__(self) -> None:
        if not 1 <= len(self.transforms) <= MAX_CHANNELS:
            raise InvalidModelError(f"A pass has 1 to {MAX_CHANNELS} transforms.")
        if len({(transform.shapes, transform.scheme) for transform in self.transforms}) > 1:
            raise InvalidModelError("The shapes of the channels' transforms disagree.")
        if len(self.threshold_factors) != len(self.transforms[0].layers):
            raise InvalidModelError("A pass needs one threshold factor for each layer.")
        if not all(0 <= x <= MAX_FACTOR for x in (*self.threshold_factors, self.noise_ratio)):
            raise InvalidModelError(f"Threshold factors must be from 0 to {MAX_FACTOR:g}.")

    @property
    def scheme(self) -> Scheme:
        return self.transforms[0].scheme

    def transform_for(self, plane: int, planes: int) -> Transform:
        """The plane's own transform; or the first, if the image has other channels than these."""
        return self.transforms[plane if planes == len(self.transforms) else 0]

    def with_scheme(self, scheme: Scheme) -> "Pass":
        transforms = tuple(replace(transform, scheme=scheme) for transform in self.transforms)
        return replace(self, transforms=transforms)


class _PassHeader(Header):
    stride: int
    boundary: Boundary
    shrinkage: Shrinkage
    averaging: Averaging
    threshold_factors: Annotated[tuple[float, ...], Field(max_length=MAX_LAYERS)]
    noise_ratio: float


class _ModelHeader(Header):
    channels: Annotated[int, Field(ge=1, le=MAX_CHANNELS)]
    passes: Annotated[tuple[_PassHeader, ...], Field(max_length=MAX_PASSES)]


def _tensor_name(number: int, channel: int, layer: int) -> str:
    return f"pass.{number}.channel.{channel}.layer.{layer}"


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """Everything learned from an image: one pass, or several stacked."""

    passes: tuple[Pass, ...]

    def __post_init__(self) -> None:
        if not 1 <= len(self.passes) <= MAX_PASSES:
            raise InvalidModelError(f"A model has 1 to {MAX_PASSES} passes.")
        if len({len(each.transforms) for each in self.passes}) > 1:
            raise InvalidModelError("The passes disagree on the number of channels.")

    def __repr__(self) -> str:
        return f"<Model {self.id}: layers {[layer.filters.shape for layer in self.layers]}>"

    @property
    def channels(self) -> int:
        return len(self.passes[0].transforms)

    @property
    def layers(self) -> tuple[Layer, ...]:
        """The layers of the first pass and channel. A grey image's model usually has no others."""
        return self.passes[0].transforms[0].layers

    def of_channels(self, wanted: slice, channels: int) -> "Model":
        """The model for the `wanted` channels of an image with `channels` channels."""
        passes = []
        for each in self.passes:
            transforms = (each.transform_for(index, channels) for index in range(channels)[wanted])
            passes.append(replace(each, transforms=tuple(transforms)))
        return Model(tuple(passes))

    @classmethod
    def joined(cls, models: Sequence["Model"]) -> "Model":
        return cls(
            tuple(
                replace(alike[0], transforms=sum((each.transforms for each in alike), ()))
                for alike in zip(*(model.passes for model in models), strict=True)
            )
        )

    @cached_property
    def id(self) -> str:
        """A hash of the contents: equal models have equal ids everywhere."""
        return _MODEL_FILE.checksum(*self._contents()).hex()[:32]

    def _contents(self) -> tuple[Header, dict[str, Array]]:
        passes = tuple(
            _PassHeader(
                **asdict(each.scheme),
                threshold_factors=tuple(map(float, each.threshold_factors)),
                noise_ratio=float(each.noise_ratio),
            )
            for each in self.passes
        )
        tensors: dict[str, Array] = {
            _tensor_name(number, channel, index): layer.filters
            for number, each in enumerate(self.passes)
            for channel, transform in enumerate(each.transforms)
            for index, layer in enumerate(transform.layers)
        }
        return _ModelHeader(channels=self.channels, passes=passes), tensors

    def to_bytes(self) -> bytes:
        return _MODEL_FILE.write(*self._contents())

    @classmethod
    def from_bytes(cls, data: bytes) -> "Model":
        """Read a model file. It may come from anywhere: all of it is checked."""
        header, tensors = _MODEL_FILE.read(data, _ModelHeader)

        def take_layer(name: str) -> Layer:
            if name not in tensors or tensors[name].dtype != np.float32:
                raise _MODEL_FILE.damaged(f"it has no float32 tensor {name}")
            return Layer(tensors.pop(name))

        passes = []
        for number, each in enumerate(header.passes):
            scheme = Scheme(each.stride, each.boundary, each.shrinkage, each.averaging)
            layers = range(len(each.threshold_factors))
            transforms = tuple(
                Transform(tuple(take_layer(_tensor_name(number, c, i)) for i in layers), scheme)
                for c in range(header.channels)
            )
            passes.append(Pass(transforms, each.threshold_factors, each.noise_ratio))
        if tensors:
            raise _MODEL_FILE.damaged("it has tensors that its header does not account for")
        return cls(tuple(passes))

    def save(self, path: str | os.PathLike[str]) -> None:
        Path(path).write_bytes(self.to_bytes())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Model":
        return cls.from_bytes(Path(path).read_bytes())
