"""The arrays of xarray and dask, which are recognised without importing either."""

import tempfile
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any, cast

import numpy as np

from deeprest._runtime.arrays import Array
from deeprest.image import disk


def dimensions_of(array: object) -> tuple[object, ...]:
    """The names of a DataArray's dimensions. Any other array has none."""
    return tuple(getattr(array, "dims", ())) if hasattr(array, "coords") else ()


def _lazy(array: Any) -> Any:
    data = array.data if dimensions_of(array) else array
    return data if hasattr(data, "__dask_graph__") and hasattr(data, "blocks") else None


def samples_of(array: object) -> Array:
    """A dask array is computed a block at a time. If it is large, it goes to a temporary file."""
    if (lazy := _lazy(array)) is None or lazy.dtype.hasobject or np.isnan(lazy.shape).any():
        return np.asarray(array)
    samples = disk.zeros(lazy.shape, lazy.dtype, Path(tempfile.gettempdir()))
    spans = [[slice(*x) for x in pairwise(accumulate(own, initial=0))] for own in lazy.chunks]
    for place in np.ndindex(lazy.numblocks):
        samples[tuple(own[n] for own, n in zip(spans, place, strict=True))] = np.asarray(
            lazy.blocks[place]
        )
    return samples


def aligned(mask: Any, image: Any) -> Any:
    """A DataArray's axes are matched to the image's by their names."""
    own, wanted = dimensions_of(mask), dimensions_of(image)
    if not own or not set(own) <= set(wanted):
        return mask
    return mask.variable.set_dims(dict(image.sizes)).transpose(*wanted).values


def like(given: Any, result: Array) -> Array:
    """A result in the kind of array that was given. That of a dask array is NumPy's own."""
    if _lazy(given) is not None:
        result = disk.as_ndarray(result)
    return cast(Array, given.copy(deep=False, data=result)) if dimensions_of(given) else result
