"""Choosing the pixels that an image's noise is measured on and its transform is learned from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from deeprest._runtime.arrays import Array, Integers, stratified_sample
from deeprest._runtime.sizes import SIZES
from deeprest.image.regions import Box, Region
from deeprest.image.source import ChannelGroup

# A stack's sample comes from at least this many frames.
_SAMPLE_FRAMES = 8
_LEAST_BAND_ROWS = 64
# Where frames help each other, the bands come in sets from up to this many consecutive frames.
_DEPTH = 4
# A large frame is sampled in this many square cells.
_CELLS = 8


@dataclass(frozen=True, eq=False)
class Sample:
    # A single frame with its gaps filled, or bands from a stack or a large frame joined vertically.
    picture: Array
    # The frames that show a single value, and so have nothing to denoise.
    constant_frames: tuple[int, ...] = ()
    # The rows of each band, if there are bands.
    band_rows: int | None = None
    # The number of consecutive frames in each set of bands.
    depth: int = 1

    @property
    def rows(self) -> int:
        return self.band_rows or len(self.picture)


class _Cell(NamedTuple):
    box: Box
    # Each channel's least and greatest sample, and the median of all.
    ends: Array
    brightness: float


def is_large(size: tuple[int, int]) -> bool:
    return math.prod(size) > SIZES.large_frame_pixels


def middle_of(size: tuple[int, int]) -> Box:
    """The whole of a frame, or as much of a large one as may be held."""
    side = math.isqrt(SIZES.large_frame_pixels)
    height, width = (
        min(n, max(side, SIZES.large_frame_pixels // m)) for n, m in (size, size[::-1])
    )
    return Box((size[0] - height) // 2, (size[1] - width) // 2, height, width)


def _boxes(size: tuple[int, int], side: int) -> list[Box]:
    """Equal boxes that cover a frame. The last along each axis overlaps the one before."""
    height, width = (min(n, max(side, side**2 // m)) for n, m in (size, size[::-1]))
    starts = (
        [*range(0, n - own, own), n - own] for n, own in zip(size, (height, width), strict=True)
    )
    return [Box(top, left, height, width) for top, left in product(*starts)]


def _survey(group: ChannelGroup, number: int, boxes: list[Box]) -> list[_Cell]:
    """The frame's cells that have any samples."""
    cells = []
    for box in boxes:
        frame = group.read(Region(number, box))
        if (ends := frame.extremes()) is not None:
            few = frame.samples[::16, ::16]
            few = few if frame.missing is None else few[~frame.missing[::16, ::16]]
            brightness = np.median(few) if few.size and len(boxes) > 1 else ends.min()
            cells.append(_Cell(box, ends, float(brightness)))
    return cells


def _cells(group: ChannelGroup, sets: list[list[int]], cells: list[list[_Cell]]) -> list[Array]:
    """Cells from the darkest to the brightest, and those with the least and greatest sample."""
    everywhere = [(own, cell) for own in sets for cell in cells[own[0]]]
    varied = [(own, x) for own, x in everywhere if (x.ends[0] != x.ends[1]).any()] or everywhere
    varied.sort(key=lambda each: each[1].brightness)
    chosen = [varied[n] for n in np.linspace(0, len(varied) - 1, _CELLS).astype(int)]
    chosen.insert(1, min(everywhere, key=lambda each: each[1].ends.min()))
    chosen.insert(-1, max(everywhere, key=lambda each: each[1].ends.max()))
    regions = dict.fromkeys(Region(number, cell.box) for own, cell in chosen for number in own)
    return [group.read(region).filled() for region in regions]


def _bands(group: ChannelGroup, sets: list[list[int]]) -> list[Array]:
    """Bands of rows from sets of frames all through the stack, moving down the frame as they go."""
    (height, width), regions = group.source.layout.size, group.source.whole_frames()
    depth = len(sets[0])
    count = min(len(sets), max(_SAMPLE_FRAMES, SIZES.sample_pixels // (height * width)) // depth)
    rows = min(height, max(_LEAST_BAND_ROWS, SIZES.sample_pixels // (count * depth * width)))
    rows = height if count * depth == 1 else rows
    tops = np.linspace(0, height - rows, count).astype(int) if count > 1 else [(height - rows) // 2]
    return [
        group.read(regions[number]).filled()[top:][:rows].copy()
        for index, top in zip(stratified_sample(len(sets), count), tops, strict=True)
        for number in sets[index]
    ]


def sample_of(group: ChannelGroup, lines: Sequence[Integers] = ()) -> Sample:
    """`lines` has the numbers of any frames that help each other."""
    layout, depth = group.source.layout, min(_DEPTH, max(map(len, lines), default=1))
    large = is_large(layout.size)
    boxes = _boxes(layout.size, SIZES.cell_sides[depth > 1]) if large else [Box(0, 0, *layout.size)]
    cells, extremes, constant = list[list[_Cell]](), {}, []
    for number in range(layout.frames):
        own = _survey(group, number, boxes)
        cells.append(own * large)
        if own and ((ends := np.concatenate([cell.ends for cell in own])) != ends[0]).any():
            extremes[number] = np.array([ends.min(axis=0), ends.max(axis=0)])
        else:
            constant.append(number)
    if (layout.frames == 1 and not large) or not (extremes or lines):
        picture = group.read(Region(0, boxes[0])).filled()
        return Sample(picture, tuple(constant), len(picture) if large else None)
    sets = [x[n : n + depth].tolist() for x in lines for n in range(0, len(x) - depth + 1, depth)]
    sets = [x for x in sets if x[0] in extremes] or sets or [[number] for number in extremes]
    if large:
        # Where nothing is present, any cell will do.
        blank = [_Cell(boxes[0], np.zeros((2, 1)), 0)]
        bands = _cells(group, sets, [own or blank for own in cells])
    else:
        bands = _bands(group, sets)
    picture = np.concatenate(bands)
    if extremes and layout.frames > 1:
        # Put the stack's extremes in two corners, so that the fitted range covers every frame.
        ends = np.concatenate(list(extremes.values()))
        picture[0, 0], picture[-1, -1] = ends.min(axis=0), ends.max(axis=0)
    return Sample(picture, tuple(constant), len(bands[0]), depth)
