"""The header and the tensors of a model's file."""

from typing import Annotated

import numpy as np
from pydantic import Field

from deeprest._runtime.arrays import Array
from deeprest._runtime.limits import MAX_CHANNELS, MAX_LAYERS, MAX_PASSES
from deeprest.errors import InvalidModelError
from deeprest.io.container import FileKind, Header
from deeprest.noise.profile import NoiseProfile, SensorPattern, Statistics
from deeprest.options import Shrinkage
from deeprest.transform.layers import Averaging, Boundary

MODEL_FILE = FileKind("deeprest-model", 3, "model file", InvalidModelError)
_PATTERN: dict[str, type[np.generic]] = {
    "levels": np.float32,
    "offsets": np.float32,
    "faulty": np.uint8,
}


class PassHeader(Header):
    stride: int
    boundary: Boundary
    shrinkage: Shrinkage
    averaging: Averaging
    threshold_factors: Annotated[tuple[float, ...], Field(max_length=MAX_LAYERS)]
    noise_ratio: float


class ModelHeader(Header):
    """Version 1. A model is written as the oldest version that holds it."""

    channels: Annotated[int, Field(ge=1, le=MAX_CHANNELS)]
    passes: Annotated[tuple[PassHeader, ...], Field(max_length=MAX_PASSES)]


class VolumeModelHeader(ModelHeader):
    """Version 2."""

    volume: PassHeader | None = None


class FullModelHeader(VolumeModelHeader):
    """Version 3."""

    # The number of planes that have atoms along a series.
    series: Annotated[int, Field(ge=0, le=MAX_CHANNELS)] = 0
    noise: Annotated[tuple[Statistics, ...], Field(max_length=MAX_CHANNELS)] = ()


def take(tensors: dict[str, Array], name: str, dtype: type[np.generic] = np.float32) -> Array:
    if name not in tensors or tensors[name].dtype != dtype:
        raise MODEL_FILE.damaged(f"it has no {np.dtype(dtype)} tensor {name}")
    return tensors.pop(name)


def pattern_tensors(number: int, profile: NoiseProfile) -> dict[str, Array]:
    parts = vars(profile.pattern) if profile.pattern else {}
    return {f"noise.{number}.{name}": tensor for name, tensor in parts.items()}


def take_profile(tensors: dict[str, Array], number: int, statistics: Statistics) -> NoiseProfile:
    if f"noise.{number}.offsets" not in tensors:
        return NoiseProfile(statistics)
    parts = (take(tensors, f"noise.{number}.{name}", dtype) for name, dtype in _PATTERN.items())
    return NoiseProfile(statistics, SensorPattern(*parts))
