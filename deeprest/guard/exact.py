"""Finding the samples that no noise could have made, which come back exactly.

They are areas of one value: a mask's zeros, a depth map's holes, a chunk that was
never written. Zeros among sparse photons and clipped noise repeat too, but raggedly.
"""

import math

import numpy as np

from deeprest._runtime.arrays import Array
from deeprest.image.frames import Frame

# Noise would leave so large a flat square less often than once in e to this power of places.
_SURPRISE = 20.0
_LEAST_SIDE, _MOST_VALUES = 4, 8
# Up to this many of the samples' least steps, an area may be flat by rounding or compression.
_ROUNDING_STEPS = 3
# A value is a marker if this share of its outline belongs to solid areas.
_SOLID = 0.9
# Lone pixels inside an area are noise if there are this many, and they are this share of it.
_LONE, _LONE_SHARE = 5, 1e-3


def _combined(mask: Array, side: int, operation: np.ufunc) -> Array:
    """For each square of this side, by its corner. Doubling makes large squares cheap."""
    for _ in range(2):
        reach = 1
        while reach < side:
            step = min(reach, side - reach)
            mask, reach = operation(mask[step:], mask[:-step]), reach + step
        mask = mask.T
    return mask


def _in_squares(mask: Array, side: int) -> Array:
    """The pixels of the mask that lie in a square of this side within it."""
    if side > min(mask.shape):
        return np.zeros_like(mask)
    return _combined(np.pad(_combined(mask, side, np.logical_and), side - 1), side, np.logical_or)


def _neighbours_in(mask: Array) -> Array:
    padded = np.pad(mask, 1, "edge").view(np.uint8)
    return np.asarray(padded[:-2, 1:-1] + padded[2:, 1:-1] + padded[1:-1, :-2] + padded[1:-1, 2:])


def _candidates(channel: Array) -> list[float]:
    """The ends of the range, and the values of the largest flat areas that end in a real step."""
    across, down = channel[:, 1:] == channel[:, :-1], channel[1:] == channel[:-1]
    ties = across[1:] & across[:-1] & down[:, 1:]
    values = [
        end
        for end in (channel.min(), channel.max())
        if np.count_nonzero(channel == end) >= _LEAST_SIDE
    ]
    if not ties.any():
        return values
    flat = _combined(ties, _LEAST_SIDE - 1, np.logical_and)
    found, counts = np.unique(channel[: flat.shape[0], : flat.shape[1]][flat], return_counts=True)
    for value in found[np.argsort(-counts, kind="stable")[:_MOST_VALUES]]:
        ends = np.flatnonzero(np.diff(channel == value, axis=1))
        rows, columns = np.divmod(ends, channel.shape[1] - 1)
        steps = np.abs(channel[rows, columns + 1].astype(np.float64) - channel[rows, columns])
        whole = bool((steps == np.rint(steps)).all())
        if not (whole and len(steps)) or np.median(steps) > _ROUNDING_STEPS:
            values.append(value)
    return list(dict.fromkeys(values))


def _exact_at(own: Array, lone_too: bool) -> Array:
    """`own` marks the pixels of one value."""
    neighbours = _neighbours_in(own)
    beside, outline = neighbours[~own & (neighbours > 0)], own & (neighbours < 4)
    if not beside.size:
        return own
    chance, lone = float(beside.mean()) / 4, np.count_nonzero(beside == 4)
    rate = lone / (np.count_nonzero(own & ~outline) + lone + 1)
    if lone >= _LONE and rate > _LONE_SHARE:
        chance = max(chance, 1 - rate)
    elif (solid := _in_squares(own, 2))[outline].mean() > _SOLID:
        return own if lone_too else solid
    side = math.ceil(math.sqrt(_SURPRISE / -math.log(min(chance, 1 - _LONE_SHARE))))
    return _in_squares(own, max(side, _LEAST_SIDE))


def _stands_apart(channel: Array, own: Array, value: float) -> bool:
    """Whether the other samples keep away from this value, further than noise or rounding goes."""
    if len(others := channel[::2, ::2][~own[::2, ::2]]) < _MOST_VALUES:
        return False
    steps = np.subtract(others[1::7], others[:-1:7], dtype=np.float64)
    distances = np.subtract(others, value, dtype=np.float64)
    if np.abs(distances, out=distances).min() <= np.median(np.abs(steps)):
        return False
    distances = np.unique(distances)[:_MOST_VALUES]
    return bool(len(distances) == _MOST_VALUES and distances[0] > 4 * np.median(np.diff(distances)))


def _is_marker(channel: Array, own: Array, value: float, lone_too: bool) -> bool:
    """Dead pixels stand apart too, but they are not joined up."""
    return _stands_apart(channel, own, value) and (
        lone_too or bool(np.mean(_neighbours_in(own)[own] > 0) > _SOLID)
    )


def without_markers(picture: Array) -> Array:
    """With any least value that marks missing data filled in, lest it be taken for noise."""
    missing = np.zeros(picture.shape, bool)
    for number in range(picture.shape[2] * (min(picture.shape[:2]) > _LEAST_SIDE)):
        channel = np.ascontiguousarray(picture[:, :, number])
        own = channel == (least := channel.min())
        if np.count_nonzero(own) >= _LEAST_SIDE and _is_marker(channel, own, least, lone_too=False):
            missing[:, :, number] = own
    return Frame(picture, missing).filled() if missing.any() else picture


def keep_exact(given: Array, result: Array, without_outliers: bool) -> None:
    """In place, for pictures of shape (height, width, channels). Light also stays positive."""
    for number in range(given.shape[2] * (min(given.shape[:2]) > _LEAST_SIDE)):
        channel, own = np.ascontiguousarray(given[:, :, number]), result[:, :, number]
        if channel.dtype.kind != "u" and channel.min() >= 0:
            np.maximum(own, 0, out=own)
        for value in _candidates(channel):
            # A lone marker cannot be told from a dead pixel.
            marked = channel == value
            if not _is_marker(channel, marked, value, lone_too=not without_outliers):
                marked = _exact_at(marked, lone_too=not without_outliers)
            own[marked] = value
