"""Layers packed for the kernels.

A stage is one layer with a window, followed by the 1×1 layers after it. Those need nothing from
neighbouring positions, so a block of patches passes through a whole stage without leaving the
cache. The presets' transforms are a single stage.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from deeprest._runtime.arrays import Floats, Integers
from deeprest._runtime.simd.vectors import buffer, padded
from deeprest.errors import InvalidModelError
from deeprest.transform.layers import Layer, Transform
from deeprest.transform.shrinkage import threshold_row

# One for each layer.
Thresholds = Sequence[float]

_MAX_ATOM = 1e12


@dataclass(frozen=True, eq=False)
class Stage:
    """Layers `first` to `first + len(layers)` of a transform."""

    first: int
    layers: tuple[Layer, ...]
    # A row for each layer: its filter length, its maps, and where its weights start.
    sizes: Integers
    weights: Floats
    # The synthesis atom of each map of each layer: (all maps, window height, padded run).
    atoms: Floats

    @property
    def window(self) -> tuple[int, int]:
        return self.layers[0].window

    @property
    def pitch(self) -> int:
        """A row length that holds any layer's inputs or coefficients."""
        return padded(int(self.sizes[:, :2].max()))

    def threshold_rows(self, thresholds: Thresholds) -> Floats:
        own = thresholds[self.first : self.first + len(self.layers)]
        pairs = zip(own, self.layers, strict=True)
        return np.stack([threshold_row(value, layer.maps, self.pitch) for value, layer in pairs])


def packed_weights(matrix: Floats) -> Floats:
    """The transpose of a layer's matrix, with rows of whole vectors."""
    weights = buffer(matrix.shape[1], padded(len(matrix)))
    weights[:, : len(matrix)] = matrix.T
    return weights


def _pack(first: int, layers: tuple[Layer, ...]) -> Stage:
    parts = [packed_weights(layer.matrix).ravel() for layer in layers]
    weights = buffer(sum(map(len, parts)))
    np.concatenate(parts, out=weights)
    offsets = np.cumsum([0, *map(len, parts[:-1])])
    sizes = [
        (layer.matrix.shape[1], layer.maps, offset)
        for layer, offset in zip(layers, offsets, strict=True)
    ]

    # Decoding is linear, so the layers' atoms are multiplied together once, in advance.
    chains = [layers[0].atoms]
    for layer in layers[1:]:
        chains.append(layer.atoms @ chains[-1][: layer.depth])
    if not all(np.abs(chain).max() < _MAX_ATOM for chain in chains):
        raise InvalidModelError("The model's weights overflow when they are inverted.")
    height, width = layers[0].window
    run = width * layers[0].depth
    atoms = buffer(sum(map(len, chains)), height, padded(run))
    atoms[:, :, :run] = np.concatenate(chains).reshape(-1, height, run)
    return Stage(first, layers, np.array(sizes, np.int64), weights, atoms)


def stages_of(transform: Transform) -> list[Stage]:
    layers = transform.layers
    starts = [0, *(index for index in range(1, len(layers)) if layers[index].window != (1, 1))]
    ends = [*starts[1:], len(layers)]
    return [_pack(start, layers[start:end]) for start, end in zip(starts, ends, strict=True)]
