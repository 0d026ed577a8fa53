"""Exact codes, and their safetensors file."""

from dataclasses import dataclass
from typing import Annotated, BinaryIO

import numpy as np
from pydantic import Field

from deeprest._runtime.arrays import Array, Floats
from deeprest._runtime.limits import MAX_FILTER_LENGTH, MAX_LAYERS, MAX_PATCH_SIZE
from deeprest.codes.description import CODES_FILE, Description
from deeprest.codes.parts import FIRST_PARTS, LATER_PARTS, Parts, version_for
from deeprest.io.container import Header

# Working values lie within a few units; the bound keeps the decoder's sums finite.
_MAX_VALUE = 1e12
_PARTS = (*FIRST_PARTS, *LATER_PARTS, "model")


@dataclass(frozen=True, eq=False)
class SparseMaps:
    """One layer's non-zero coefficients, position by position and row by row."""

    # uint16 (rows, columns): the number of non-zeros at each position.
    counts: Array
    # uint16: the map that each non-zero belongs to.
    indices: Array
    values: Floats

    def dense(self, maps: int) -> Floats:
        dense = np.zeros((maps, self.counts.size), np.float32)
        dense[self.indices, np.repeat(np.arange(self.counts.size), self.counts.ravel())] = (
            self.values
        )
        return dense.reshape(maps, *self.counts.shape)


@dataclass(frozen=True, eq=False)
class PlaneCodes:
    means: Floats
    layers: tuple[SparseMaps, ...]


class ExactHeader(Header):
    image: Description
    stride: Annotated[int, Field(ge=1, le=MAX_PATCH_SIZE)]
    # The model's pass that the codes belong to, and the maps of each of its layers.
    pass_index: Annotated[int, Field(ge=0)]
    maps: Annotated[
        tuple[Annotated[int, Field(ge=1, le=MAX_FILTER_LENGTH)], ...],
        Field(min_length=1, max_length=MAX_LAYERS),
    ]


def _take(tensors: dict[str, Array], name: str, dtype: type, axes: int) -> Array:
    tensor = tensors.pop(name, None)
    if tensor is None or tensor.dtype != dtype or tensor.ndim != axes:
        raise CODES_FILE.damaged(f"it has no {axes}-axis {dtype.__name__} tensor {name}")
    if dtype is np.float32 and not (np.abs(tensor) <= _MAX_VALUE).all():
        raise CODES_FILE.damaged(f"{name} has values that are NaN, infinite or huge")
    return tensor


def _take_layer(
    tensors: dict[str, Array], prefix: str, maps: int, grid: tuple[int, ...]
) -> SparseMaps:
    counts = _take(tensors, f"{prefix}.counts", np.uint16, 2)
    indices = _take(tensors, f"{prefix}.indices", np.uint16, 1)
    values = _take(tensors, f"{prefix}.values", np.float32, 1)
    if counts.shape != grid or not counts.sum(dtype=np.int64) == len(indices) == len(values):
        raise CODES_FILE.damaged(f"the shapes of {prefix} disagree")
    if counts.max(initial=0) > maps or indices.max(initial=0) >= maps:
        raise CODES_FILE.damaged(f"{prefix} refers to more than its {maps} maps")
    return SparseMaps(counts, indices, values)


@dataclass(frozen=True, eq=False)
class ExactFile:
    header: ExactHeader
    planes: tuple[PlaneCodes, ...]
    # The alpha, the metadata and the model's file.
    parts: Parts

    def to_bytes(self) -> bytes:
        tensors: dict[str, Array] = {
            name: np.frombuffer(data, np.uint8) for name, data in self.parts.items()
        }
        for channel, plane in enumerate(self.planes):
            tensors[f"channel.{channel}.means"] = plane.means
            for index, layer in enumerate(plane.layers):
                for name, tensor in vars(layer).items():
                    tensors[f"channel.{channel}.layer.{index}.{name}"] = tensor
        return CODES_FILE.write(self.header, tensors, version_for(self.parts))

    @classmethod
    def from_bytes(cls, data: bytes) -> "ExactFile":
        header, tensors = CODES_FILE.read(data, ExactHeader)
        parts = {n: _take(tensors, n, np.uint8, 1).tobytes() for n in _PARTS if n in tensors}
        planes = []
        for channel in range(header.image.layout.channels):
            means = _take(tensors, f"channel.{channel}.means", np.float32, 2)
            layers = (
                _take_layer(tensors, f"channel.{channel}.layer.{index}", maps, means.shape)
                for index, maps in enumerate(header.maps)
            )
            planes.append(PlaneCodes(means, tuple(layers)))
        if tensors or header.image.has_model != ("model" in parts):
            raise CODES_FILE.damaged("its tensors are not those that its header accounts for")
        return cls(header, tuple(planes), parts)

    @staticmethod
    def describe(file: BinaryIO) -> Description:
        return CODES_FILE.peek(file, ExactHeader).image
