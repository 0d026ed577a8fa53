"""The block transform, from a first layer's filters rounded to small integers."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from deeprest._runtime.arrays import Array, Doubles, Floats, Integers
from deeprest.errors import InvalidModelError
from deeprest.transform.layers import Layer, Scheme, Transform

# Tuned: python -m benchmarks.tune compact
# Weights are scaled by this × the patch side before rounding, so a typical one becomes this large.
# Changing it needs a new format version.
_TYPICAL_WEIGHT = 7

_LEAST_SINGULAR_VALUE = 0.5


@dataclass(frozen=True, eq=False)
class BlockBasis:
    # int8, of shape (side² - 1, side, side): the block's mean takes the place of one filter.
    filters: Array

    @classmethod
    def of(cls, layer: Layer) -> "BlockBasis":
        side = layer.window[0]
        if side < 2 or layer.maps != side * side or not layer.is_unitary:
            raise InvalidModelError("Compact codes need a model whose first layer is unitary.")
        # A float32 times a small integer is exact in float64, so every machine rounds alike.
        rounded = np.rint(layer.matrix.astype(np.float64) * (_TYPICAL_WEIGHT * side))
        flattest = np.abs(rounded.sum(axis=1)).argmax()
        return cls(np.delete(rounded, flattest, axis=0).astype(np.int8).reshape(-1, side, side))

    @property
    def side(self) -> int:
        return int(self.filters.shape[1])

    @property
    def scale(self) -> int:
        return _TYPICAL_WEIGHT * self.side

    @cached_property
    def matrix(self) -> Floats:
        """The constant filter, and then the orthonormal rows nearest to the rounded ones."""
        rows: Doubles = self.filters.reshape(len(self.filters), -1) / self.scale
        rows -= rows.mean(axis=1, keepdims=True)
        left, singular, right = np.linalg.svd(rows, full_matrices=False)
        if singular.min() < _LEAST_SINGULAR_VALUE / self.side:
            raise InvalidModelError("The filters do not span a block.")
        constant = np.full(self.side**2, 1 / self.side)
        return np.vstack([constant, left @ right]).astype(np.float32)

    @cached_property
    def transform(self) -> Transform:
        """The same filters, applied at every pixel."""
        layer = Layer(self.matrix.reshape(-1, self.side, self.side, 1))
        return Transform((layer,), Scheme(boundary="mirror", averaging="sparsity"))

    @cached_property
    def likeness(self) -> Integers:
        """The cosine similarity of each pair of filters' power spectra, from 0 to 1024."""
        side, filters = self.side, self.filters.astype(np.int64)
        framed = np.pad(filters, ((0, 0), (side - 1,) * 2, (side - 1,) * 2))
        windows = np.lib.stride_tricks.sliding_window_view(framed, (side, side), (1, 2))
        correlations = np.einsum("fabyx,fyx->fab", windows, filters).reshape(len(filters), -1)
        products = correlations @ correlations.T
        norms = np.array([math.isqrt(int(square)) + 1 for square in products.diagonal()])
        return np.asarray(products // norms[:, None] * 1024 // norms, np.int64)

    @cached_property
    def edges(self) -> Integers:
        """4 × each filter's sum along its top, bottom, left and right border."""
        filters = self.filters.astype(np.int64)
        rows, columns = filters.sum(axis=2), filters.sum(axis=1)
        pairs = [
            (sums[:, a], sums[:, b]) for sums in (rows, columns) for a, b in ((0, 1), (-1, -2))
        ]
        # A border is half a pixel past the outermost row. Extrapolate to it with half the slope.
        return np.array([5 * outer - inner for outer, inner in pairs])

    def grid(self, size: tuple[int, ...]) -> tuple[int, int]:
        return -(-size[0] // self.side), -(-size[1] // self.side)

    def analyse(self, plane: Floats) -> Floats:
        """Coefficient maps of shape (side², rows, columns); the first holds the means."""
        side, (rows, columns) = self.side, self.grid(plane.shape)
        overhang = (0, rows * side - plane.shape[0]), (0, columns * side - plane.shape[1])
        blocks = np.pad(plane, overhang, mode="edge").reshape(rows, side, columns, side)
        patches = blocks.transpose(1, 3, 0, 2).reshape(side * side, -1)
        return (self.matrix @ patches).reshape(-1, rows, columns)

    def synthesise(self, maps: Floats, size: tuple[int, int]) -> Floats:
        side, (_, rows, columns) = self.side, maps.shape
        blocks = (self.matrix.T @ maps.reshape(len(maps), -1)).reshape(side, side, rows, columns)
        return blocks.transpose(2, 0, 3, 1).reshape(rows * side, -1)[: size[0], : size[1]]
