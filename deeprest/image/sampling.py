"""Choosing the pixels that an image's noise is measured on and its transform is learned from."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from deeprest._runtime.arrays import Array, Integers, stratified_sample
from deeprest.image.source import ChannelGroup

# A stack's sample has about this many pixels, from at least this many frames.
_SAMPLE_PIXELS = 1 << 21
_SAMPLE_FRAMES = 8
_LEAST_BAND_ROWS = 64
# Where frames help each other, the bands come in sets from up to this many consecutive frames.
_DEPTH = 4


@dataclass(frozen=True, eq=False)
class Sample:
    # A single frame with its gaps filled, or bands from a stack's frames joined vertically.
    picture: Array
    # The frames that show a single value, and so have nothing to denoise.
    constant_frames: tuple[int, ...] = ()
    has_gaps: bool = False
    # The rows of each band, if there are bands.
    band_rows: int | None = None
    # The number of consecutive frames in each set of bands.
    depth: int = 1


def _bands(group: ChannelGroup, sets: list[list[int]]) -> list[Array]:
    """Bands of rows from sets of frames all through the stack, moving down the frame as they go."""
    (height, width), regions = group.source.layout.size, group.source.whole_frames()
    depth = len(sets[0])
    count = min(len(sets), max(_SAMPLE_FRAMES, _SAMPLE_PIXELS // (height * width)) // depth)
    rows = min(height, max(_LEAST_BAND_ROWS, _SAMPLE_PIXELS // (count * depth * width)))
    rows = height if count * depth == 1 else rows
    tops = np.linspace(0, height - rows, count).astype(int) if count > 1 else [(height - rows) // 2]
    return [
        group.read(regions[number]).filled()[top:][:rows].copy()
        for index, top in zip(stratified_sample(len(sets), count), tops, strict=True)
        for number in sets[index]
    ]


def sample_of(group: ChannelGroup, lines: Sequence[Integers] = ()) -> Sample:
    """`lines` has the numbers of any frames that help each other."""
    extremes, constant, has_gaps = {}, [], False
    for number, frame in enumerate(group.frames()):
        has_gaps |= frame.missing is not None
        if (ends := frame.extremes()) is not None and (ends[0] != ends[1]).any():
            extremes[number] = ends
        else:
            constant.append(number)
    if group.source.layout.frames == 1 or not (extremes or lines):
        return Sample(next(group.frames()).filled(), tuple(constant), has_gaps)
    depth = min(_DEPTH, max(map(len, lines), default=1))
    sets = [x[n : n + depth].tolist() for x in lines for n in range(0, len(x) - depth + 1, depth)]
    varied = [each for each in sets if each[0] in extremes]
    bands = _bands(group, varied or sets or [[number] for number in extremes])
    picture = np.concatenate(bands)
    if extremes:
        # Put the stack's extremes in two corners, so that the fitted range covers every frame.
        ends = np.concatenate(list(extremes.values()))
        picture[0, 0], picture[-1, -1] = ends.min(axis=0), ends.max(axis=0)
    return Sample(picture, tuple(constant), has_gaps, len(bands[0]), depth)
