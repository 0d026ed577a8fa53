"""Cutting the work into pieces that each need only a plan and their own samples.

A piece is a frame, a tile of a large frame, or a window of frames that help each other. The cuts
depend only on the image and the options, so a result has the same bytes whoever does the pieces.
Neighbours overlap, and the later one is faded in, so that no step shows.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from deeprest._runtime.arrays import Array, Integers
from deeprest._runtime.execution import Execution
from deeprest.image.frames import Frame
from deeprest.image.regions import Box, Region
from deeprest.image.sampling import is_large
from deeprest.image.source import ChannelGroup, Excerpt
from deeprest.noise.working_space import to_samples
from deeprest.pipeline.plan import Plan, Prepared, apply
from deeprest.pipeline.windows import apply_across

# The greatest side of a tile, in one frame and in a window.
_TILE, _WINDOW_TILE = 1536, 800
# Tiles share this many pixels with the next, and read at least this many more around them.
_FADE, _MARGIN = 16, 24
# Their corners keep to the grid of the gauge's blocks, and of JPEG's.
_GRID = 16
# A window has about this many samples, but from the first to the second of these many frames.
_WINDOW_SAMPLES, _WINDOW_FRAMES = 1 << 24, (6, 24)
# With two axes a window needs more frames, from up to this many lines.
_GRID_FRAMES, _MOST_LINES = (24, 96), 6


@dataclass(frozen=True, eq=False)
class Piece:
    # The frames' numbers, in the shape (lines, length).
    frames: Integers
    # What it reads of each frame, and what it gives.
    area: Box
    box: Box
    # How many of its first frames, rows and columns an earlier piece has given too.
    fades: tuple[int, int, int]
    # No piece that comes more than this many later reads what it gives.
    lag: int

    @property
    def pixels(self) -> int:
        return self.frames.size * self.area.height * self.area.width


class Denoised(NamedTuple):
    """A piece's box. Each array has the shape (frames, height, width, channels)."""

    samples: Array
    noise_map: Array | None


def _even_cuts(count: int, most: int) -> list[tuple[int, int]]:
    parts = -(-count // most)
    return list(pairwise(count * part // parts for part in range(parts + 1)))


def _tiles(size: tuple[int, int], side: int) -> list[list[Box]]:
    """Rows of overlapping boxes. Those of a thin frame are longer."""

    def spans(extent: int, other: int) -> list[tuple[int, int]]:
        cuts = _even_cuts(extent, max(side, side**2 // other))
        return [(max(start - _FADE // 2, 0), min(end + _FADE // 2, extent)) for start, end in cuts]

    columns = spans(size[1], size[0])
    return [
        [Box(top, left, bottom - top, right - left) for left, right in columns]
        for top, bottom in spans(*size)
    ]


def _windows(run: Integers, frame_samples: int) -> Iterator[tuple[Integers, int]]:
    """Each window's frames, and how many of each line it shares with the window before."""
    lines, length = run.shape
    limits = _GRID_FRAMES if lines > 1 else _WINDOW_FRAMES
    frames = int(np.clip(_WINDOW_SAMPLES // frame_samples, *limits))
    most_lines = min(_MOST_LINES, math.isqrt(frames), lines)
    most = min(frames // most_lines, _WINDOW_FRAMES[1])
    overlap = min(max(1, most // 6), length - 1)
    cuts = _even_cuts(lines, most_lines), _even_cuts(length - overlap, most - overlap)
    for (first, last), (start, end) in product(*cuts):
        yield run[first:last, start : end + overlap], overlap * (start > 0)


def pieces_of(plan: Plan, run: Integers) -> Iterator[Piece]:
    """`run` numbers one frame, or frames that help each other, in the shape (lines, length)."""
    rows = [[Box(0, 0, *plan.size)]]
    if run.size > 1 or is_large(plan.size):
        rows = _tiles(plan.size, _WINDOW_TILE if run.size > 1 else _TILE)
    boxes = [box for row in rows for box in row]
    margin, grid = max(_MARGIN, plan.prior.margin), math.lcm(_GRID, plan.prior.alignment)
    samples = boxes[0].height * boxes[0].width * len(plan.noise.typical_levels)
    windows = list(_windows(run, samples)) if run.size > 1 else [(run, 0)]
    lag = len(boxes) * (len(windows) > 1) + (len(rows[0]) + 1) * (len(boxes) > 1)
    for (frames, shared), box in product(windows, boxes):
        fades = shared, _FADE * (box.top > 0), _FADE * (box.left > 0)
        yield Piece(frames, box.grown(margin, plan.size, grid), box, fades, lag)


def denoise_piece(
    plan: Plan,
    piece: Piece,
    excerpt: Excerpt,
    with_map: bool,
    execution: Execution,
    prepared: Prepared | None = None,
) -> Denoised:
    """The excerpt has the piece's area, and is overwritten."""
    group = excerpt.group
    picture = excerpt.samples[..., : group.width]
    noise_map = np.zeros(picture.shape, np.float32) if with_map else None
    if piece.frames.size > 1:
        apply_across(plan, group, piece.frames, noise_map, execution)
    else:
        own_map = None if noise_map is None else noise_map[0]
        apply(plan, group, piece.frames.item(), own_map, execution, prepared)
    given = (slice(None), *piece.box.within(piece.area).slices)
    return Denoised(picture[given], None if noise_map is None else noise_map[given])


def _ramp(length: int, fade: int) -> Array:
    return np.minimum((np.arange(length) + 0.5) / fade, 1) if fade else np.ones(length)


def _fade_in(new: Array, old: Array, weights: Array, no_data: float | None) -> None:
    """Move `new` towards `old`, in place. Missing samples are the same in both, and stay."""
    differing = (new != old) & np.isfinite(new)
    later, earlier = (each[differing].astype(np.float64) for each in (new, old))
    shares = np.broadcast_to(weights, new.shape)[differing]
    mixed = to_samples(earlier + shares * (later - earlier), new.dtype)
    Frame(mixed, None, no_data).take(mixed)
    new[differing] = mixed


def write_piece(piece: Piece, samples: Array, target: ChannelGroup) -> None:
    """Pieces must be written in the order in which `pieces_of` gives them."""
    (shared, top, left), (_, height, width, _) = piece.fades, samples.shape
    down, across = _ramp(height, top)[:, None, None], _ramp(width, left)[:, None]
    along = np.tile(_ramp(piece.frames.shape[1], shared), len(piece.frames))
    for number, own, weight in zip(piece.frames.flat, samples, along, strict=True):
        view = target.source.view(Region(int(number), piece.box), target.channels)
        above = height if weight < 1 else top
        for rows, columns in (slice(above), slice(None)), (slice(above, None), slice(left)):
            if own[rows, columns].size:
                weights = weight * down[rows] * across[columns]
                old = np.asarray(view[rows, columns])
                _fade_in(own[rows, columns], old, weights, target.source.no_data)
        view[...] = own
