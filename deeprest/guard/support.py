"""Taking out of a result the spots that the noise's long tail could have made.

The denoiser assumes Gaussian noise, so it keeps a lone photon, or a chance cluster of them, as
detail. Where the noise is skewed, detail stays only if the data supports it under the true tails:
the multiresolution support of Murtagh, Starck and Bijaoui (1995).
"""

import numpy as np
from scipy.ndimage import distance_transform_edt, label

from deeprest._runtime.arrays import Array, Floats, floats
from deeprest._runtime.filters import blurred
from deeprest.guard.scales import white_gain
from deeprest.guard.tails import Tails, at_scale

_RADII = (1, 2, 4, 8, 16)
# Tuned: python -m benchmarks.tune simulated
# Each pair is where a step begins and where it is taken in full. Spikes go if the tail is this
# long, and clusters if the noise is as skewed as that of about one photon a pixel.
_LONG, _SPARSE = (0.5, 0.8), (0.9, 1.2)
# Photons are averaged while their skewness is above these, which about 30 of them have.
_AVERAGED = (0.2, 0.3)
# A spike stands on flat ground if its neighbours differ by less than this share of its height.
_FLAT = 0.3
# A shape is this many deviations above its ground. The noise had a part in choosing it, so its
# limit is higher by this factor.
_RAISED, _CHOSEN = 0.15, 1.2


def _ramp(values: Array, ends: tuple[float, float]) -> Floats:
    return floats(np.interp(values, ends, (0, 1)))


def _mean_over(frames: Floats, where: Array, radius: float) -> Floats:
    return floats(blurred(frames * where, radius) / np.maximum(blurred(where, radius), 1e-6))


def _second_highest_neighbour(frames: Floats) -> Floats:
    padded, (_, height, width) = np.pad(frames, ((0, 0), (1, 1), (1, 1)), "reflect"), frames.shape
    first, second = np.full((2, *frames.shape), -np.inf, np.float32)
    for row, column in set(np.ndindex(3, 3)) - {(1, 1)}:
        neighbour = padded[:, row : row + height, column : column + width]
        np.maximum(second, np.minimum(first, neighbour), out=second)
        np.maximum(first, neighbour, out=first)
    return floats(second)


def _drop_spikes(noisy: Floats, clean: Floats, tails: Tails) -> None:
    """For pixels that stand alone or in pairs on flat ground, on the side of a long tail."""
    sides = [(sign, _ramp(own, _LONG)) for sign, own in ((-1, tails.lower), (1, tails.upper))]
    if not any(shares.any() for _, shares in sides):
        return
    low, high = -_second_highest_neighbour(-clean), _second_highest_neighbour(clean)
    spikes = clean - np.clip(clean, low, high)
    spikes *= (high - low < _FLAT * np.abs(spikes)) & ~tails.exceeded(noisy - clean + spikes, 1)
    for sign, shares in sides:
        clean -= spikes * (sign * spikes > 0) * at_scale(shares, clean.shape)


def _near(found: Array, pixels: int) -> Array:
    return np.array([distance_transform_edt(~x) <= pixels if x.any() else x for x in found])


def _shapes_found(noisy: Floats, clean: Floats, tails: Tails) -> Array:
    """The bright shapes in the result that the samples support, such as a faint filament."""
    ground, deviations = blurred(clean, 8), at_scale(tails.deviations, clean.shape)
    in_plane = np.pad(np.ones((1, 3, 3)), ((1, 1), (0, 0), (0, 0)))
    numbers = label(blurred(clean, 1) - ground > _RAISED * deviations, in_plane)[0]
    counts = np.maximum(np.bincount(numbers.ravel()), 1)
    scores, lengths = (
        np.bincount(numbers.ravel(), np.broadcast_to(x, clean.shape).ravel()) / np.sqrt(counts)
        for x in ((noisy - ground) / deviations, at_scale(tails.upper, clean.shape))
    )
    limits = tails.gaussian + lengths / counts * (tails.gaussian**2 - 1) / 6
    return np.asarray((scores > _CHOSEN * limits)[numbers] & (numbers > 0))


def _drop_clusters(noisy: Floats, clean: Floats, tails: Tails, sparse: Floats) -> None:
    """Average ever more widely among the pixels around which no scale shows anything."""
    gains = {radius: white_gain(radius / 2) for radius in _RADII}
    shares = {
        radius: own
        for radius, gain in gains.items()
        if (own := sparse * _ramp(tails.skewness * min(1, 4 / 3 * gain), _AVERAGED)).any()
    }
    if not shares:
        return
    empty = ~_near(_shapes_found(noisy, clean, tails), _RADII[2])
    for radius, gain in gains.items():
        response = blurred(
            (noisy - _mean_over(noisy, empty, 2 * radius)) * empty, radius / 2, mirror=False
        )
        empty &= ~_near(tails.exceeded(response, gain), radius + _RADII[2])
    inside = np.maximum(2 * blurred(empty, 2) - 1, 0)
    for radius, own in shares.items():
        clean += at_scale(own, clean.shape) * inside * (_mean_over(clean, empty, radius) - clean)


def keep_supported(noisy: Floats, clean: Floats, tails: Tails) -> None:
    """In place. Several frames are judged as their mean, and as what each adds to that."""
    _drop_spikes(noisy, clean, tails)
    if not (sparse := _ramp(tails.skewness, _SPARSE)).any():
        return
    if len(clean) == 1:
        _drop_clusters(noisy, clean, tails, sparse)
        return
    mean = clean.mean(axis=0, keepdims=True)
    clean -= mean
    _drop_clusters(noisy - mean, clean, tails, sparse)
    of_mean, lasting = tails.of_mean(), sparse.mean(axis=0, keepdims=True)
    _drop_clusters(noisy.mean(axis=0, keepdims=True), mean, of_mean, lasting)
    clean += mean
