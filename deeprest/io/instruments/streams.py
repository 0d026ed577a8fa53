"""The bytes of an instrument's file, read a part at a time."""

import io
import math
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from deeprest._runtime.arrays import Array
from deeprest._runtime.limits import MAX_CARRIED_BYTES, MAX_HEADER_BYTES
from deeprest.errors import TooLargeError
from deeprest.image import disk
from deeprest.io.bounds import Unpacked

TOO_MUCH_CARRIED = (
    f"The file has over {MAX_CARRIED_BYTES:,} bytes beside its images, which is the limit."
)
TOO_MANY_HEADERS = (
    f"The file's headers and trailing data are over the limit of {MAX_HEADER_BYTES:,} bytes."
)


def is_gzipped(file: BinaryIO) -> bool:
    return isinstance(file, Unpacked)


def check_length(file: BinaryIO, needed: int) -> None:
    if needed > file.seek(0, io.SEEK_END):
        raise ValueError("it is cut short")


def read_carried(stream: BinaryIO, start: int, size: int) -> bytes:
    if not 0 <= size <= MAX_CARRIED_BYTES:
        raise TooLargeError(TOO_MUCH_CARRIED)
    stream.seek(start)
    return stream.read(size)


def read_header(stream: BinaryIO, start: int, size: int) -> bytes:
    """Headers are read before a job is accepted, so a small file must not unpack to a huge one."""
    if is_gzipped(stream) and size > MAX_HEADER_BYTES:
        raise TooLargeError(TOO_MANY_HEADERS)
    return read_carried(stream, start, size)


def read_samples(
    stream: BinaryIO, start: int, shape: tuple[int, ...], stored: np.dtype[Any], folder: Path | None
) -> Array:
    """Samples that lie in C order. Given a folder, many of them go to disk."""
    samples = disk.zeros(shape, stored.newbyteorder("="), folder)
    stream.seek(start)
    for index in disk.chunks(samples):
        extents = [each.stop - each.start for each in index]
        size = math.prod(extents) * stored.itemsize
        if len(data := stream.read(size)) < size:
            raise ValueError("it is cut short")
        samples[index] = np.frombuffer(data, stored).reshape(extents)
    # gzip checks its sum only on reaching the end.
    stream.read(1)
    return samples


def statistics(samples: Array, no_data: float | None = None) -> tuple[float, float, float, float]:
    """The least and greatest of the samples present, their mean and their standard deviation."""
    stored = (np.asarray(samples[index]) for index in disk.chunks(samples))
    parts = (np.asarray(np.abs(x) if x.dtype.kind == "c" else x, np.float64) for x in stored)
    finite = (part[np.isfinite(part) & (part != no_data)] for part in parts)
    rows = [(x.size, x.min(), x.max(), x.mean(), x.var()) for x in finite if x.size]
    counts, lows, highs, means, variances = np.array(rows or [(1, 0, 0, 0, 0)]).T
    mean = np.average(means, weights=counts)
    variance = np.average(variances + (means - mean) ** 2, weights=counts)
    return lows.min(), highs.max(), float(mean), math.sqrt(variance)


@contextmanager
def on_path(file: BinaryIO) -> Iterator[str]:
    """A path with the file's bytes, for a library that takes nothing else."""
    if isinstance(name := getattr(file, "name", None), str):
        yield os.path.abspath(name)
        return
    with tempfile.TemporaryDirectory(prefix="deeprest-") as folder:
        with open(path := os.path.join(folder, "image"), "wb") as copy:
            file.seek(0)
            shutil.copyfileobj(file, copy)
        yield path
