"""Cutting a large problem into tiles that overlap, and fade into one another."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np

from deeprest._runtime.arrays import Floats, floats


@dataclass(frozen=True, eq=False)
class Tile:
    # For depth, height and width.
    slices: tuple[slice, ...]
    ramps: tuple[Floats, ...]

    @property
    def weights(self) -> Floats:
        """At every place, the weights of all the tiles add up to 1."""
        deep, down, across = self.ramps
        return np.asarray(deep[:, None, None] * down[:, None] * across)


def _parts(extent: int, side: int, margin: int) -> Iterator[tuple[slice, Floats]]:
    """The outer half of a margin has no weight, because a tile is least sure near its edge."""
    count = max(1, round(extent / max(side, 4 * margin)))
    for start, end in pairwise(extent * part // count for part in range(count + 1)):
        span = slice(max(0, start - margin), min(extent, end + margin))
        places, width = np.arange(span.start, span.stop) + 0.5, max(margin, 1)
        rising = np.clip((places - start) / width + 0.5, 0 if start else 1, 1)
        falling = np.clip((end - places) / width + 0.5, 0 if end < extent else 1, 1)
        yield span, floats(rising * falling)


def faded_tiles(shape: Sequence[int], sides: Sequence[int], margins: Sequence[int]) -> list[Tile]:
    """Tiles of about these sides. The first is the nearest to the middle."""
    parts = product(*map(_parts, shape, sides, margins))
    tiles = [Tile(tuple(span for span, _ in x), tuple(ramp for _, ramp in x)) for x in parts]

    def distance(tile: Tile) -> int:
        return sum(abs(x.start + x.stop - n) for x, n in zip(tile.slices, shape, strict=True))

    return sorted(tiles, key=distance)
