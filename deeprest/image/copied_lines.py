"""Finding rows and columns that are copies of the one before, as padding and stitching leave.

A copy has no noise of its own, and makes the noise beside it look like a drawing.
"""

from typing import Any, NamedTuple

import numpy as np

from deeprest._runtime.arrays import Array

# A line that changes at more than this share of its samples does not repeat by chance, or by being
# part of an enlarged drawing.
_VARIED = 0.55
_LEAST_SIDE = 32


class Originals(NamedTuple):
    # The first index takes the lines that are no copies, and the second makes the picture of those.
    taking: tuple[Any, ...]
    spreading: tuple[Any, ...]


def _is_original(picture: Array) -> Array:
    original = np.ones(len(picture), bool)
    # A few columns rule out nearly every row.
    for row in np.flatnonzero((picture[1:, ::16] == picture[:-1, ::16]).all(axis=(1, 2))) + 1:
        line = picture[row]
        varied = np.mean((line[1:] != line[:-1]).any(axis=1)) > _VARIED if len(line) > 1 else False
        original[row] = not (varied and np.array_equal(line, picture[row - 1]))
    return original


def originals_of(picture: Array) -> Originals | None:
    """For a picture of shape (height, width, channels). None unless it has copies."""
    masks = _is_original(picture), _is_original(picture.swapaxes(0, 1))
    if all(x.all() for x in masks) or min(x.sum() for x in masks) < _LEAST_SIDE:
        return None
    return Originals(np.ix_(*masks), np.ix_(*(np.cumsum(x) - 1 for x in masks)))
