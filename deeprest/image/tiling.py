"""Cutting an extent into spans that overlap, for everything that works tile by tile."""

from itertools import pairwise

import numpy as np

from deeprest._runtime.arrays import Doubles


def spans(extent: int, count: int, overlap: int = 0) -> list[slice]:
    """This many spans of about equal length. Neighbours share `overlap`, which is even."""
    cuts = pairwise(extent * number // count for number in range(count + 1))
    return [slice(max(a - overlap // 2, 0), min(b + overlap // 2, extent)) for a, b in cuts]


def spans_up_to(extent: int, longest: int, overlap: int = 0) -> list[slice]:
    """As few as keep each within `longest`, not counting its overlaps."""
    return spans(extent, -(-extent // longest), overlap)


def spans_near(extent: int, length: int, overlap: int = 0) -> list[slice]:
    """As many as bring each nearest to `length`, but never so short that it is mostly overlap."""
    return spans(extent, max(1, round(extent / max(length, 4 * overlap))), overlap)


def fading_in(length: int, fade: int) -> Doubles:
    """A span's weights, which rise from 0 to 1 over the `fade` that it shares with the last."""
    return np.minimum((np.arange(length) + 0.5) / fade, 1) if fade else np.ones(length)
