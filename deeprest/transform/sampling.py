"""Choosing the patches that a layer learns from."""

from collections.abc import Sequence

import numpy as np

from deeprest._runtime.arrays import Floats, Integers, stratified_sample
from deeprest._runtime.execution import Execution
from deeprest._runtime.limits import MAX_SAMPLE_VALUES
from deeprest._runtime.simd.vectors import LANES, buffer, padded
from deeprest.image.regions import Box
from deeprest.transform.encoder import Encoder
from deeprest.transform.grid import pixels_under, read_box
from deeprest.transform.layers import Scheme
from deeprest.transform.patches import gather_patches
from deeprest.transform.shrinkage import BLOCK

_TILE = 128


def _by_tile(rows: Integers, columns: Integers) -> list[tuple[Integers, Integers]]:
    if len(rows) == 0:
        return []
    tile = rows // _TILE * (columns.max() // _TILE + 1) + columns // _TILE
    order = np.argsort(tile, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(tile[order])) + 1)
    return [(rows[group], columns[group]) for group in groups]


def sample_patches(
    planes: Sequence[Floats],
    scheme: Scheme,
    shape: tuple[int, int, int],
    earlier: Encoder | None,
    limit: int,
    execution: Execution,
) -> tuple[Floats, int]:
    """A matrix with up to `limit` patches as its rows, and the number of patches.

    The patches come from the planes, with each patch's mean subtracted, or from the residuals of
    the `earlier` layers. The matrix is padded to whole blocks of rows and vectors of columns.
    """
    height, width, depth = shape
    length = height * width * depth
    grids = [[-(-extent // scheme.stride) for extent in plane.shape[:2]] for plane in planes]
    firsts = np.cumsum([0, *(rows * columns for rows, columns in grids)])
    chosen = stratified_sample(int(firsts[-1]), min(limit, MAX_SAMPLE_VALUES // padded(length)))
    pieces = [
        (plane, *corners)
        for plane, (_, columns), first, own in zip(
            planes, grids, firsts, np.split(chosen, np.searchsorted(chosen, firsts[1:-1])),
            strict=False,
        )
        for corners in _by_tile(*np.divmod(own - first, columns))
    ]  # fmt: skip
    ends = np.cumsum([len(rows) for _, rows, _ in pieces])
    patches = buffer(-(-len(chosen) // BLOCK) * BLOCK, padded(length))

    def gather(index: int) -> None:
        plane, rows, columns = pieces[index]
        top, left = int(rows.min()), int(columns.min())
        area = Box(top, left, int(rows.max()) - top + 1, int(columns.max()) - left + 1)
        if earlier is None:
            step = scheme.stride
            volume = read_box(plane, pixels_under(area, height, step), scheme.boundary)
            volume = np.atleast_3d(volume)
        else:
            step, above, before = 1, height - 1, width - 1
            area = Box(top - above, left - before, area.height + above, area.width + before)
            volume = earlier.residuals(plane, area, depth)
        part = buffer(len(rows), length + LANES)
        corners = (rows - top) * step, (columns - left) * step
        gather_patches(part, volume, *corners, (height, width), earlier is None)
        patches[ends[index] - len(rows) : ends[index], :length] = part[:, :length]

    execution.run(gather, range(len(pieces)))
    return patches, len(chosen)
