"""Finding the pixels of a channel that are stuck, or far from their neighbours, and filling them.

A spike has no effect on its neighbours. A star or a molecule does lift them, because it has passed
through the optics, and a line or a letter joins up with others like it.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from deeprest._runtime.arrays import Array, Floats, floats
from deeprest.noise.blocks import SIDE
from deeprest.noise.gauge.bands import as_blocks, smoothed

_AROUND = np.ones((3, 3), bool)
_BESIDE = floats([[0, 1, 0], [1, 0, 1], [0, 1, 0]]) / 4
_NEAR = floats([[1, 4, 1], [4, 0, 4], [1, 4, 1]])
_FILLING = np.pad(_NEAR, 1) + np.pad(np.zeros((3, 3), np.float32), 1, constant_values=0.01)
_GROUPS, _LEAST_STUCK = 24, 4
# In pixels: how far thin lines are counted around a spike, how far a dot lies from its letter, and
# how far apart those of a dotted line may be.
_NEIGHBOURHOOD, _PUNCTUATION, _WIDEST_SPACING = 49, 5, 20

# Tuned: python -m benchmarks.tune simulated
# An outlier's least distance from its neighbours' median, in local deviations.
_FAR = 4.5
# Noise reaches this many deviations, and its tail falls by over half with each such further step.
_REACH, _TAIL_STEP = 3.5, 1.25
# A spike is wild from this multiple of the picture's whole range, and this many deviations.
_WILD_RANGES, _WILD = 4.0, 20.0
# Spikes may be the picture itself if they are this share of it.
_MANY = 0.003
# A spot is as wide as a blur if the pixels beside it rise by this share of its height.
_SHOULDER = 0.17


def over_pixels(grid: Array, shape: tuple[int, ...]) -> Array:
    return grid.repeat(SIDE, 0).repeat(SIDE, 1)[: shape[0], : shape[1]]


def _largest_cluster(density: float) -> float:
    """That chance would form among pixels struck with this probability."""
    return max(1 + math.log(3e-3) / math.log(min(5 * density + 1e-9, 0.8)), 2)


def _scattered(mask: Array) -> Array:
    """The pixels that chance may have put there, and not a typeface."""
    labels, _ = ndimage.label(mask, _AROUND)
    sizes = np.bincount(labels.ravel())[labels]
    # Even if a fifth of all pixels are struck, a sixth of those stand alone.
    density = min(np.mean(mask & (sizes <= _largest_cluster(1))), 6 * np.mean(sizes == 1))
    small = _irregular(mask & (sizes <= _largest_cluster(float(density))))
    # Full stops, and the dots on letters, are found near strokes and hardly anywhere else.
    near = ndimage.maximum_filter(mask & ~small, 2 * _PUNCTUATION + 1)
    if near.all() or (near.any() and small[near].mean() > 4 * small[~near].mean()):
        small &= ~near
    return np.asarray(small)


def _irregular(mask: Array) -> Array:
    """Without the pixels that repeat at one spacing, as those of a dotted line do."""
    count, regular = np.count_nonzero(mask), np.zeros(mask.shape, bool)
    for own, found in ((mask, regular), (mask.T, regular.T)):
        for gap in range(2, _WIDEST_SPACING + 1):
            pairs = own[gap:] & own[:-gap]
            if np.count_nonzero(pairs) > count * (0.15 + 2 * count / mask.size) + 3:
                found[gap:] |= pairs
                found[:-gap] |= pairs
    return np.asarray(mask & ~regular)


def _from_neighbours(channel: Floats, holes: Array) -> Floats:
    known = floats(~holes)
    sums, weights = (ndimage.convolve(x, _FILLING, mode="mirror") for x in (channel * known, known))
    return np.where(weights > 0, sums / (weights + 1e-20), channel)


def filled(channel: Floats, holes: Array) -> Floats:
    return np.where(holes, _from_neighbours(channel, holes), channel) if holes.any() else channel


def _gaps(channel: Floats) -> tuple[Floats, Floats]:
    """Each pixel's distance from the median around it, and the local deviation of that."""
    gaps = channel - ndimage.median_filter(channel, 3, mode="mirror")
    # The upper quartile, since many pixels are their own median.
    quartiles = np.partition(as_blocks(np.abs(gaps)), 47, axis=2)[:, :, 47]
    return gaps, over_pixels(smoothed(quartiles), channel.shape)


def _stuck(channel: Floats) -> Array:
    """Scattered pixels at the least or greatest value, where chance alone has put them.

    Impulses strike equally often whatever the picture is. Highlights and clipped noise reach the
    end of the range more often the nearer their neighbours are to it.
    """
    ends = channel.min(), channel.max()
    around = ndimage.median_filter(channel, 5, mode="mirror")
    # Noise keeps part of a bright line just short of the end, and that part still joins it up.
    suspects = [
        _scattered(4 * np.abs(channel - end) <= np.abs(around - end)) & (channel == end)
        for end in ends
    ]
    expected, stuck = (
        _from_neighbours(channel, suspects[0] | suspects[1]),
        np.zeros(channel.shape, bool),
    )
    deviation = np.abs(channel - around)[~(suspects[0] | suspects[1])].mean() * math.sqrt(
        math.pi / 2
    )
    for end, own in zip(ends, suspects, strict=True):
        distances = np.abs(expected - end)
        groups = (distances * (_GROUPS / (distances.max() + 1e-30))).astype(np.int64)
        sizes, hits = np.bincount(groups.ravel()), np.bincount(groups.ravel(), own.ravel())
        farther = np.cumsum(sizes) > 0.7 * channel.size
        chance = sizes * hits[farther].sum() / sizes[farther].sum()
        by_chance = (hits < 2 * chance + 3 * np.sqrt(chance)) & (
            hits[farther].sum() >= _LEAST_STUCK
        )
        far = farther[groups]
        # A few photons reach zero as evenly as impulses do, but they come near it more often.
        near = far & (2 * np.abs(channel - end) <= distances * 1.1) & (channel != end)
        within_noise = (own & far).any() and np.median(distances[own & far]) < _REACH * deviation
        if not (within_noise and near.sum() > (own & far).sum()):
            stuck |= own & by_chance[groups]
    return stuck


def _spikes(channel: Floats, sign: int, gaps: Floats, deviations: Floats) -> Array:
    """Pixels far above their neighbours, alone or in pairs. With a sign of -1, far below."""
    far = sign * gaps > _FAR * deviations
    rows, columns = np.nonzero(far)
    windows = sign * sliding_window_view(np.pad(channel, 2, "reflect"), (5, 5))[rows, columns]
    rises = windows - np.median(windows[:, ~np.pad(_AROUND, 1)], axis=1)[:, None, None]
    height, deviation = rises[:, 2, 2], deviations[rows, columns]
    sides, around = (np.sort(rises[:, np.pad(x > 0, 1)], axis=1) for x in (_BESIDE, _NEAR))
    # The highest neighbour is left out at first, because it may be another outlier.
    level = np.maximum(_SHOULDER * height, _FAR * 0.7 * deviation)
    sharp = (sides[:, :3].mean(axis=1) < _SHOULDER * height) & (around[:, -2] < level)
    spikes = np.zeros(channel.shape, bool)
    spikes[rows, columns] = sharp & (height > _FAR * deviation)
    paired = ndimage.convolve(spikes.view(np.uint8), _AROUND, mode="constant")[rows, columns] > 1
    spikes[rows, columns] &= (around[:, -1] < np.maximum(level, _FAR * deviation)) | paired
    # Beside or among thin lines that are as strong, a lone pixel is probably a piece of one.
    flanks = np.minimum(rises[:, 1:4:2, 2].max(axis=1), rises[:, 2, 1:4:2].max(axis=1))
    far[rows, columns] = flanks < _SHOULDER * height
    lines, own = (np.abs(gaps) * where for where in (far & ~spikes, spikes))
    outweighed = ndimage.uniform_filter(lines**2, _NEIGHBOURHOOD) > 3 * ndimage.uniform_filter(
        own**2, _NEIGHBOURHOOD
    )
    return np.asarray((own > 3 * ndimage.maximum_filter(lines, 5)) & ~outweighed)


def _beyond_the_tail(spikes: Array, scores: Floats) -> Array:
    """Without those that only continue the noise's own tail, as single photons do."""
    own, least = scores[spikes], _FAR
    while (beyond := np.count_nonzero(own > least * _TAIL_STEP)) < np.count_nonzero(
        own > least
    ) / 2:
        least *= _TAIL_STEP
        if not beyond:
            break
    return np.asarray(spikes & (scores > least))


def has_wild_spikes(channel: Floats) -> bool:
    """Such spikes drown everything else that the gauge sees, so it cannot judge them."""
    low, high = np.quantile(channel[::3, ::3], [0.01, 0.99])
    least = _WILD_RANGES * (high - low)
    heights = channel - high
    # A stack's sample has its greatest value in the last corner, where it is no spike.
    heights[-1, -1] = 0
    if not least or (wild := np.count_nonzero(heights > least)) == 0:
        return False
    if np.count_nonzero(heights > least / 3) > 3 * wild:
        return False
    gaps, deviations = _gaps(channel)
    sharp = _spikes(channel, 1, gaps, deviations) & (gaps > _WILD * deviations) & (deviations > 0)
    return bool(2 * np.count_nonzero(sharp & (heights > least)) > wild)


def without_spikes(channel: Floats, allowed: Array | None, wild: bool) -> Floats:
    """`allowed` is where the gauge agrees, or None if it has no say."""
    channel = filled(channel, _stuck(channel) & (True if allowed is None else allowed))
    gaps, deviations = _gaps(channel)
    spikes = [_spikes(channel, sign, gaps, deviations) for sign in (1, -1)]
    if allowed is None:
        return filled(channel, _irregular(spikes[0] | spikes[1]))
    scores = np.abs(gaps) / (deviations + np.float32(1e-12))
    found = _irregular(_beyond_the_tail(spikes[0], scores) | _beyond_the_tail(spikes[1], scores))
    found &= allowed | (wild & (scores > _WILD))
    repaired = filled(channel, found)
    # Many spikes that hold more light than all the scene does are amplified photons.
    scene = as_blocks(repaired).mean(axis=2)
    lost = float(np.mean(channel - repaired))
    return (
        channel
        if found.mean() > _MANY and lost > scene.mean() - np.quantile(scene, 0.1)
        else repaired
    )
