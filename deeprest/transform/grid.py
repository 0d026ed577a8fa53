"""Where patches lie on an image.

The image is continued past its edges, by wrapping round or by mirroring. Along each axis the patch
at position i ends just before pixel (i + 1) * stride, and a deeper filter at position i ends at
position i of the maps it reads. A tile is then coded just as it would be inside the whole image.
"""

import numpy as np

from deeprest._runtime.arrays import Floats, Integers
from deeprest._runtime.simd.vectors import buffer
from deeprest._runtime.sizes import SIZES
from deeprest.image.regions import Box
from deeprest.transform.layers import Boundary, Transform


def tiles(shape: tuple[int, ...], side: int, multiple: int = 1) -> list[Box]:
    """Cover an image with tiles of about `side`, whose corners are multiples of `multiple`."""

    def cuts(length: int) -> list[tuple[int, int]]:
        count = -(-length // side)
        step = -(-length // (count * multiple)) * multiple
        return [(start, min(step, length - start)) for start in range(0, length, step)]

    return [
        Box(top, left, height, width)
        for top, height in cuts(shape[0])
        for left, width in cuts(shape[1])
    ]


def tile_side(transform: Transform) -> int:
    """A tile's side, in patch positions, small enough that even dense codes take little memory."""
    return SIZES.filtering_tiles[sum(layer.maps for layer in transform.layers) > 256]


def positions_covering(pixels: Box, transform: Transform) -> Box:
    """The patch positions that affect these pixels, whose corner must be a multiple of `stride`."""
    stride = transform.scheme.stride
    rows, columns = (
        (length - 1 + transform.patch_size - stride) // stride + 1 + reach
        for length, reach in zip(pixels[2:], transform.reach, strict=True)
    )
    return Box(pixels.top // stride, pixels.left // stride, rows, columns)


def pixels_under(positions: Box, patch_size: int, stride: int) -> Box:
    overlap = patch_size - stride
    top, left, rows, columns = (extent * stride for extent in positions)
    return Box(top - overlap, left - overlap, rows + overlap, columns + overlap)


def _continued(start: int, count: int, length: int, boundary: Boundary) -> slice | Integers:
    if start >= 0 and start + count <= length:
        return slice(start, start + count)
    indices = np.arange(start, start + count)
    if boundary == "wrap":
        return indices % length
    folded = indices % (2 * length)
    return np.minimum(folded, 2 * length - 1 - folded)


def read_box(plane: Floats, pixels: Box, boundary: Boundary) -> Floats:
    """Copy pixels, which may lie past the plane's edges, to a buffer. A third axis is kept."""
    rows = _continued(pixels.top, pixels.height, plane.shape[0], boundary)
    columns = _continued(pixels.left, pixels.width, plane.shape[1], boundary)
    region = buffer(pixels.height, pixels.width, *plane.shape[2:])
    if isinstance(columns, slice):
        region[...] = plane[rows, columns]
    else:
        # Indexing both axes at once takes several times as long.
        first = columns.min()
        region[...] = plane[rows, first : columns.max() + 1].take(columns - first, axis=1)
    return region
