"""Array type aliases and small array helpers."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]
Integers = NDArray[np.int64]

# The median magnitude of normal noise, in standard deviations.
MEDIAN_OF_ABSOLUTE_NORMAL = 0.6745
_STRIP_PIXELS = 1 << 16


def floats(values: ArrayLike) -> Floats:
    return np.asarray(values, np.float32)


def stratified_sample(total: int, count: int) -> Integers:
    """`count` indices below `total`, one drawn from each of `count` equal ranges; at most all."""
    if total <= count:
        return np.arange(total)
    bounds = np.arange(count + 1) * total // count
    return np.random.default_rng(0).integers(bounds[:-1], bounds[1:])


def strips(shape: tuple[int, ...], least: int = 1) -> list[slice]:
    """Runs of at least `least` rows, small enough for their temporaries to stay in the cache."""
    rows = max(least, _STRIP_PIXELS // shape[1])
    return [slice(top, top + rows) for top in range(0, shape[0], rows)]


def dct_matrix(size: int) -> Doubles:
    """The orthonormal DCT-II matrix, with one basis vector in each row."""
    frequencies, samples = np.ogrid[:size, :size]
    matrix: Doubles = np.cos(np.pi * frequencies * (samples + 0.5) / size) * math.sqrt(2 / size)
    matrix[0] /= math.sqrt(2)
    return matrix


def standard_deviation(plane: Floats) -> float:
    """Estimated from a stratified sample, for speed."""
    return float(plane.ravel()[stratified_sample(plane.size, _STRIP_PIXELS)].std())


def is_missing(samples: Array) -> Array:
    """NaN and infinity; and the type's own extremes, which files use to mean no data."""
    return np.asarray(~(np.abs(samples) < np.finfo(samples.dtype).max * samples.dtype.type(0.999)))


def block_means(plane: Array, side: int) -> Array:
    """The mean of each whole square of this side."""
    rows, columns = (extent // side for extent in plane.shape)
    across = plane[: rows * side].reshape(rows, side, -1).sum(axis=1)
    return np.asarray(sum(across[:, n : columns * side : side] for n in range(side)) / side**2)
