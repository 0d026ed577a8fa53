"""Cutting the work into tiles that each need only a plan and their own samples, and joining them.

A tile is a frame, a box in a large frame, or a box in a window of frames. The cuts depend only on
the image and the options, so a result has the same bytes whoever does the tiles. Neighbours
overlap, and the later one is faded in, so that no step shows.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from deeprest._runtime.arrays import Array, Integers
from deeprest._runtime.sizes import SIZES
from deeprest.image.frames import Frame
from deeprest.image.regions import Box, Region
from deeprest.image.source import ChannelGroup, Excerpt
from deeprest.image.tiling import fading_in, spans_near, spans_up_to
from deeprest.noise.working_space import to_samples

_WINDOW_SAMPLES = 1 << 24
# With two axes a window needs more frames, from up to this many lines.
_GRID_FRAMES, _MOST_LINES = (24, 96), 6


class Window(NamedTuple):
    """Frames that are worked on together."""

    # The frames' numbers, in the shape (lines, length).
    frames: Integers
    # How many of the frames that each line gives an earlier window has given too.
    fade: int = 0
    # How many frames at the start and at the end of each line are read, but not given.
    margins: tuple[int, int] = (0, 0)

    @property
    def given(self) -> slice:
        return slice(self.margins[0], self.frames.shape[1] - self.margins[1])


def windows_of(run: Integers, frame_samples: int) -> Iterator[Window]:
    """Overlapping windows that cover a run of frames, each small enough to hold."""
    lines, length = run.shape
    limits = _GRID_FRAMES if lines > 1 else SIZES.window_frames
    frames = int(np.clip(_WINDOW_SAMPLES // frame_samples, *limits))
    most_lines = min(_MOST_LINES, math.isqrt(frames), lines)
    most = min(frames // most_lines, SIZES.window_frames[1])
    overlap = min(max(1, most // 6), length - 1)
    cuts = spans_up_to(lines, most_lines), spans_up_to(length - overlap, most - overlap)
    for own, span in product(*cuts):
        yield Window(run[own, span.start : span.stop + overlap], overlap * (span.start > 0))


@dataclass(frozen=True, eq=False)
class Tile:
    window: Window
    # What it reads of each frame, and what it gives.
    area: Box
    box: Box
    # How many of its first rows and columns an earlier tile has given too.
    fades: tuple[int, int]
    # No tile that comes more than this many later reads what it gives.
    lag: int

    @property
    def pixels(self) -> int:
        return self.window.frames.size * self.area.height * self.area.width

    def read(self, group: ChannelGroup) -> Excerpt:
        return group.excerpt(self.window.frames.ravel(), self.area)

    def trimmed(self, frames: Array) -> Array:
        """What it gives, out of an array of shape (frames, height, width, ...) of what it read."""
        lines = frames.reshape(*self.window.frames.shape, *frames.shape[1:])
        given = lines[:, self.window.given, *self.box.within(self.area).slices]
        return given.reshape(-1, *given.shape[2:])


@dataclass(frozen=True)
class Grid:
    """Overlapping boxes that cover a frame."""

    size: tuple[int, int]
    # A box's side, what it shares with the next, and what is read around it.
    side: int
    fade: int
    margin: int
    # What is read starts at a multiple of this.
    alignment: int = 1
    # Whether boxes are as near to the side as they can be, instead of never longer.
    nearest: bool = False

    def _spans(self, extent: int, other: int) -> list[slice]:
        if self.nearest:
            return spans_near(extent, self.side, self.fade)
        # The boxes of a thin frame are longer.
        return spans_up_to(extent, max(self.side, self.side**2 // other), self.fade)

    @cached_property
    def rows(self) -> list[list[Box]]:
        down, across = self._spans(*self.size), self._spans(*self.size[::-1])
        return [
            [Box(y.start, x.start, y.stop - y.start, x.stop - x.start) for x in across]
            for y in down
        ]

    def tiles(self, windows: Sequence[Window]) -> list[Tile]:
        """Those of windows that follow one another through one run of frames."""
        boxes = [box for row in self.rows for box in row]
        lag = len(boxes) * (len(windows) > 1) + (len(self.rows[0]) + 1) * (len(boxes) > 1)
        return [
            Tile(
                window,
                box.grown(self.margin, self.size, self.alignment),
                box,
                (self.fade * (box.top > 0), self.fade * (box.left > 0)),
                lag,
            )
            for window, box in product(windows, boxes)
        ]


def _fade_in(new: Array, old: Array, weights: Array, no_data: float | None) -> None:
    """Move `new` towards `old`, in place. Missing samples are the same in both, and stay."""
    differing = (new != old) & np.isfinite(new)
    later, earlier = (each[differing].astype(np.float64) for each in (new, old))
    shares = np.broadcast_to(weights, new.shape)[differing]
    mixed = to_samples(earlier + shares * (later - earlier), new.dtype)
    Frame(mixed, None, no_data).take(mixed)
    new[differing] = mixed


def write_tile(tile: Tile, samples: Array, target: ChannelGroup) -> None:
    """Tiles must be written in the order in which their grid gives them."""
    (top, left), (_, height, width, _) = tile.fades, samples.shape
    frames = tile.window.frames[:, tile.window.given]
    down, across = fading_in(height, top)[:, None, None], fading_in(width, left)[:, None]
    along = np.tile(fading_in(frames.shape[1], tile.window.fade), len(frames))
    for number, own, weight in zip(frames.flat, samples, along, strict=True):
        view = target.source.view(Region(int(number), tile.box), target.channels)
        above = height if weight < 1 else top
        for rows, columns in (slice(above), slice(None)), (slice(above, None), slice(left)):
            if own[rows, columns].size:
                weights = weight * down[rows] * across[columns]
                old = np.asarray(view[rows, columns])
                _fade_in(own[rows, columns], old, weights, target.source.no_data)
        view[...] = own
