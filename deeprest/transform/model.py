"""A learned model, and its file."""

import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from deeprest._runtime.arrays import Array, Floats
from deeprest._runtime.limits import MAX_CHANNELS, MAX_PASSES
from deeprest.errors import InvalidModelError
from deeprest.io.container import Header
from deeprest.noise.profile import NoiseProfile
from deeprest.transform.layers import Layer, Scheme, Transform
from deeprest.transform.model_file import (
    MODEL_FILE,
    FullModelHeader,
    ModelHeader,
    PassHeader,
    VolumeModelHeader,
    pattern_tensors,
    take,
    take_profile,
)

MAX_FACTOR = 1e6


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

    @classmethod
    def joined(cls, passes: Sequence["Pass"]) -> "Pass":
        return replace(passes[0], transforms=sum((each.transforms for each in passes), ()))

    @property
    def scheme(self) -> Scheme:
        return self.transforms[0].scheme

    def transform_for(self, plane: int, planes: int) -> Transform:
        """The plane's own transform; or the first, if the image has other channels than these."""
        return self.transforms[plane if planes == len(self.transforms) else 0]

    def with_scheme(self, scheme: Scheme) -> "Pass":
        transforms = tuple(replace(transform, scheme=scheme) for transform in self.transforms)
        return replace(self, transforms=transforms)


def _tensor_name(part: str, channel: int, layer: int) -> str:
    return f"{part}.channel.{channel}.layer.{layer}"


def _pass_header(own: Pass) -> PassHeader:
    factors = tuple(map(float, own.threshold_factors))
    ratio = float(own.noise_ratio)
    return PassHeader(**asdict(own.scheme), threshold_factors=factors, noise_ratio=ratio)


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """Everything learned from an image: one pass, or several stacked."""

    passes: tuple[Pass, ...]
    # A 3-D model also has transforms whose patches span several frames of a stack.
    volume: Pass | None = None
    # For each channel, or for all: atoms along a series, as rows with a weight for each frame.
    series: tuple[Floats, ...] = ()
    # With `keep_noise`: the noise of each channel group, or of all.
    noise: tuple[NoiseProfile, ...] = ()

    def __post_init__(self) -> None:
        if not 1 <= len(self.passes) <= MAX_PASSES:
            raise InvalidModelError(f"A model has 1 to {MAX_PASSES} passes.")
        if len({len(each.transforms) for each in self._parts.values()}) > 1:
            raise InvalidModelError("The passes disagree on the number of channels.")
        if any(each.transforms[0].patch_depth != 1 for each in self.passes):
            raise InvalidModelError("Layer 1 of a pass must read square patches of depth 1.")
        for atoms in self.series:
            shaped = atoms.ndim == 2 and 1 <= len(atoms) <= atoms.shape[1] <= MAX_CHANNELS
            if not (shaped and (np.abs(atoms) <= MAX_FACTOR).all()):
                raise InvalidModelError("The atoms along a series have a wrong shape or weight.")

    @property
    def _parts(self) -> dict[str, Pass]:
        """Every pass, by the name that it has in the file."""
        parts = {f"pass.{number}": each for number, each in enumerate(self.passes)}
        return parts | {"volume": self.volume} if self.volume else parts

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

        def chosen(own: Pass) -> Pass:
            transforms = (own.transform_for(index, channels) for index in range(channels)[wanted])
            return replace(own, transforms=tuple(transforms))

        series = self.series[wanted] if channels == len(self.series) else self.series[:1]
        noise = self.noise[wanted] if channels == len(self.noise) else self.noise[:1]
        passes = tuple(map(chosen, self.passes))
        return Model(passes, self.volume and chosen(self.volume), series, noise)

    @classmethod
    def joined(cls, models: Sequence["Model"]) -> "Model":
        passes = map(Pass.joined, zip(*(model.passes for model in models), strict=True))
        volumes = [model.volume for model in models if model.volume]
        series = tuple(x for model in models for x in model.series) * all(x.series for x in models)
        return cls(tuple(passes), Pass.joined(volumes) if volumes else None, series)

    @cached_property
    def id(self) -> str:
        """A hash of the contents: equal models have equal ids everywhere."""
        return MODEL_FILE.checksum(*self._contents()).hex()[:32]

    def _contents(self) -> tuple[Header, dict[str, Array], int]:
        passes = tuple(map(_pass_header, self.passes))
        tensors: dict[str, Array] = {
            _tensor_name(part, channel, index): layer.filters
            for part, each in self._parts.items()
            for channel, transform in enumerate(each.transforms)
            for index, layer in enumerate(transform.layers)
        }
        volume = _pass_header(self.volume) if self.volume else None
        if not (volume or self.series or self.noise):
            return ModelHeader(channels=self.channels, passes=passes), tensors, 1
        header = VolumeModelHeader(channels=self.channels, passes=passes, volume=volume)
        if not (self.series or self.noise):
            return header, tensors, 2
        tensors |= {f"series.{number}": atoms for number, atoms in enumerate(self.series)}
        for number, profile in enumerate(self.noise):
            tensors |= pattern_tensors(number, profile)
        noise = tuple(profile.statistics for profile in self.noise)
        return FullModelHeader(**dict(header), series=len(self.series), noise=noise), tensors, 3

    def to_bytes(self) -> bytes:
        """The contents of the model's file."""
        return MODEL_FILE.write(*self._contents())

    @classmethod
    def from_bytes(cls, data: bytes) -> "Model":
        """Read a model file. It may come from anywhere: all of it is checked."""
        header, tensors = MODEL_FILE.read(data, FullModelHeader)

        def take_pass(part: str, each: PassHeader) -> Pass:
            scheme = Scheme(each.stride, each.boundary, each.shrinkage, each.averaging)
            layers = range(len(each.threshold_factors))
            transforms = tuple(
                Transform(
                    tuple(Layer(take(tensors, _tensor_name(part, c, i))) for i in layers), scheme
                )
                for c in range(header.channels)
            )
            return Pass(transforms, each.threshold_factors, each.noise_ratio)

        passes = [take_pass(f"pass.{number}", each) for number, each in enumerate(header.passes)]
        volume = take_pass("volume", header.volume) if header.volume else None
        series = tuple(take(tensors, f"series.{number}") for number in range(header.series))
        noise = tuple(take_profile(tensors, *each) for each in enumerate(header.noise))
        if tensors:
            raise MODEL_FILE.damaged("it has tensors that its header does not account for")
        return cls(tuple(passes), volume, series, noise)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model's file, replacing any that is there."""
        Path(path).write_bytes(self.to_bytes())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Model":
        """Read the model's file, and check all of it."""
        return cls.from_bytes(Path(path).read_bytes())
