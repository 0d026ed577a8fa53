"""Choosing the pixels that an image's noise is measured on and its transform is learned from."""

from dataclasses import dataclass

import numpy as np

from deeprest._runtime.arrays import Array, stratified_sample
from deeprest.image.source import ChannelGroup

# A stack's sample has about this many pixels, from at least this many frames.
_SAMPLE_PIXELS = 1 << 21
_SAMPLE_FRAMES = 8
_LEAST_BAND_ROWS = 64


@dataclass(frozen=True, eq=False)
class Sample:
    # A single frame with its gaps filled, or bands from a stack's frames joined vertically.
    picture: Array
    # The frames that show a single value, and so have nothing to denoise.
    constant_frames: tuple[int, ...]
    has_gaps: bool
    # The rows of each band, if there are bands.
    band_rows: int | None = None


def _bands(group: ChannelGroup, numbers: list[int]) -> list[Array]:
    """Bands of rows from frames all through the stack, moving down the frame as they go."""
    (height, width), regions = group.source.layout.size, group.source.whole_frames()
    count = min(len(numbers), max(_SAMPLE_FRAMES, _SAMPLE_PIXELS // (height * width)))
    rows = min(height, max(_LEAST_BAND_ROWS, _SAMPLE_PIXELS // (count * width)))
    rows = height if count == 1 else rows
    tops = np.linspace(0, height - rows, count).astype(int)
    frames = (group.read(regions[numbers[n]]) for n in stratified_sample(len(numbers), count))
    return [x.filled()[top:][:rows].copy() for x, top in zip(frames, tops, strict=True)]


def sample_of(group: ChannelGroup) -> Sample:
    extremes, constant, has_gaps = {}, [], False
    for number, frame in enumerate(group.frames()):
        has_gaps |= frame.missing is not None
        if (ends := frame.extremes()) is not None and (ends[0] != ends[1]).any():
            extremes[number] = ends
        else:
            constant.append(number)
    if group.source.layout.frames == 1 or not extremes:
        return Sample(next(group.frames()).filled(), tuple(constant), has_gaps)
    bands = _bands(group, list(extremes))
    picture, ends = np.concatenate(bands), np.concatenate(list(extremes.values()))
    # Put the stack's extremes in two corners, so that the fitted range covers every frame.
    picture[0, 0], picture[-1, -1] = ends.min(axis=0), ends.max(axis=0)
    return Sample(picture, tuple(constant), has_gaps, len(bands[0]))
