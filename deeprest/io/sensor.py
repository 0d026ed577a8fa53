"""The counts that a raw file's picture was developed from."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from deeprest._runtime.arrays import Array

# Two ways to demosaic, one that halves the size instead, and one that keeps the sensor's own linear
# colours with their black level. The last two leave the picture unturned.
Development = Literal["AHD", "DHT", "half", "linear"]


def fingerprint(picture: Array) -> int:
    return zlib.crc32(np.ascontiguousarray(picture).data)


@dataclass(frozen=True, eq=False)
class Sensor:
    # Of shape (height, width), or (height, width, 3) if every pixel has every colour.
    counts: Array
    # The colours of a square that repeats from the first pixel: 0 is red, 1 green and 2 blue. It is
    # None if there is no colour filter array.
    pattern: Array | None
    # The counts of a saturated pixel.
    white: int
    # It makes a picture of other counts.
    develop: Callable[[Array, Development], Array]
    # Of the picture, so that these counts never stand in for one that has been changed since.
    fingerprint: int
    # The raw file, and what LibRaw found in it.
    file: bytes
    facts: dict[str, Any]
    # In a result: it gives the denoised counts, in floats, and `amount` was asked for.
    denoised: Callable[[], Array] | None = None
    amount: float = 0.0
