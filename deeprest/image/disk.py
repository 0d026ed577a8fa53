"""Arrays that stay in a file, for images that are too large for memory.

Only a few megabytes are mapped at a time, so neither memory nor address space grows with the file.
"""

import math
import mmap
import os
import tempfile
import weakref
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.lib.stride_tricks import as_strided

from deeprest._runtime.arrays import Array
from deeprest._runtime.sizes import SIZES

Index = tuple[slice, ...]


def _halves(index: Index, axis: int) -> tuple[Index, Index]:
    start, stop = index[axis].start, index[axis].stop
    middle, before, after = (start + stop) // 2, index[:axis], index[axis + 1 :]
    return (*before, slice(start, middle), *after), (*before, slice(middle, stop), *after)


def _spans(index: Index, strides: Sequence[int]) -> Iterator[Index]:
    """Divide a part of an array until the bytes of each piece lie close together, in order."""
    steps = [abs(step) * (x.stop - x.start > 1) for x, step in zip(index, strides, strict=True)]
    if (
        sum(step * (x.stop - x.start - 1) for x, step in zip(index, steps, strict=True))
        < SIZES.chunk_bytes
    ):
        yield index
        return
    for half in _halves(index, steps.index(max(steps))):
        yield from _spans(half, strides)


def _packed(shape: Sequence[int], itemsize: int, order: Sequence[int]) -> tuple[int, ...]:
    """The strides of an array whose axes lie in this order, the slowest first."""
    faster = (order[order.index(axis) + 1 :] for axis in range(len(shape)))
    return tuple(itemsize * math.prod(shape[axis] for axis in axes) for axes in faster)


def chunks(array: Array) -> Iterator[Index]:
    """Indices of small parts of any array, whose samples follow one another in C order."""
    whole = tuple(slice(0, extent) for extent in array.shape)
    return _spans(whole, _packed(array.shape, array.itemsize, range(array.ndim)))


def raw_bytes(array: Array, dtype: np.dtype[Any]) -> Iterator[bytes]:
    """The samples of any array in C order, a part at a time."""
    return (np.asarray(array[index], dtype).tobytes() for index in chunks(array))


class _File:
    """A descriptor that is closed when no array needs it."""

    def __init__(self, descriptor: int) -> None:
        self.descriptor = os.dup(descriptor)
        weakref.finalize(self, os.close, self.descriptor)


@dataclass(frozen=True, eq=False)
class DiskArray:
    """It stands in for an array. Slicing gives a view, and `np.asarray` reads one into memory."""

    file: _File
    # Where copies of it are kept.
    folder: Path
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    strides: tuple[int, ...]
    offset: int = 0

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def itemsize(self) -> int:
        return self.dtype.itemsize

    @property
    def nbytes(self) -> int:
        return self.size * self.itemsize

    def _view(self, change: Callable[[Array], Array]) -> "DiskArray":
        # NumPy works out the view's geometry, on an array whose samples are never touched.
        before = as_strided(np.empty(1, self.dtype), self.shape, self.strides)
        after = change(before)
        moved = after.__array_interface__["data"][0] - before.__array_interface__["data"][0]
        return replace(self, shape=after.shape, strides=after.strides, offset=self.offset + moved)

    def __getitem__(self, index: Any) -> "DiskArray":
        index = index if isinstance(index, tuple) else (index,)
        if not all(x is None or x is ... or isinstance(x, int | slice) for x in index):
            raise IndexError("An array on disk takes only whole numbers and slices.")
        return self._view(lambda array: array[index if ... in index else (*index, ...)])

    def transpose(self, axes: Sequence[int]) -> "DiskArray":
        return self._view(lambda array: array.transpose(axes))

    def swapaxes(self, first: int, second: int) -> "DiskArray":
        return self._view(lambda array: array.swapaxes(first, second))

    def reshape(self, shape: tuple[int, ...]) -> "DiskArray":
        """Only for an array in C order."""
        return replace(self, shape=shape, strides=_packed(shape, self.itemsize, range(len(shape))))

    def _mapped(self, access: int) -> Iterator[tuple[Index, Array]]:
        for index in (
            _spans(tuple(slice(0, n) for n in self.shape), self.strides) if self.size else ()
        ):
            part = self[index]
            reaches = [(n - 1) * step for n, step in zip(part.shape, part.strides, strict=True)]
            start = part.offset + sum(min(each, 0) for each in reaches)
            end = part.offset + sum(max(each, 0) for each in reaches) + self.itemsize
            start -= start % mmap.ALLOCATIONGRANULARITY
            memory = mmap.mmap(self.file.descriptor, end - start, access=access, offset=start)
            yield (
                index,
                np.ndarray(part.shape, self.dtype, memory, part.offset - start, part.strides),
            )

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        array = np.empty(self.shape, dtype or self.dtype.newbyteorder("="))
        for index, part in self._mapped(mmap.ACCESS_READ):
            array[index] = part
        return array

    def __setitem__(self, index: Any, values: Any) -> None:
        view = self[index]
        if isinstance(values, DiskArray):
            for own, part in values._mapped(mmap.ACCESS_READ):
                view[own] = part
            return
        values = np.broadcast_to(values, view.shape)
        for own, part in view._mapped(mmap.ACCESS_WRITE):
            part[...] = values[own]


def mapped(
    descriptor: int,
    folder: Path,
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    offset: int = 0,
    order: Sequence[int] | None = None,
) -> Array:
    """The samples at `offset` in an open file, whose axes lie in `order`."""
    strides = _packed(shape, dtype.itemsize, order or range(len(shape)))
    return cast(Array, DiskArray(_File(descriptor), folder, shape, dtype, strides, offset))


def zeros(
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    folder: Path | None,
    order: Sequence[int] | None = None,
) -> Array:
    """In a file with no name, if there is a folder for it and the array is large."""
    size = math.prod(shape) * dtype.itemsize
    if folder is None or size < SIZES.least_disk_bytes:
        return np.zeros(shape, dtype)
    with tempfile.TemporaryFile(dir=folder) as file:
        # The room is taken now, because a full disk kills a process that writes to a map.
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, size)
        else:
            file.writelines(
                bytes(min(SIZES.chunk_bytes, n)) for n in range(size, 0, -SIZES.chunk_bytes)
            )
            file.flush()
        return mapped(file.fileno(), folder, shape, dtype, 0, order)


def on_disk(array: object) -> bool:
    return isinstance(array, DiskArray)


def zeros_beside(array: object, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    """Kept where `array` is, and if that is on disk, with its axes in the same order."""
    if not isinstance(array, DiskArray):
        return np.zeros(shape, dtype)
    order = sorted(range(array.ndim), key=lambda axis: -array.strides[axis])
    return zeros(shape, dtype, array.folder, order)


def copy_of(array: Array, dtype: np.dtype[Any]) -> Array:
    copy = zeros_beside(array, array.shape, dtype)
    copy[...] = array
    return copy


def as_ndarray(array: Array) -> Array:
    """Samples on disk are mapped whole, and the system loads them only while they are used."""
    if not isinstance(stored := cast(object, array), DiskArray):
        return array
    memory = mmap.mmap(stored.file.descriptor, 0)
    return np.ndarray(stored.shape, stored.dtype, memory, stored.offset, stored.strides)
