"""Removing hot, dead and impulse pixels.

An outlier is far from its neighbours and has no effect on them. A star or a molecule does lift its
neighbours, because it has passed through the optics, and a line or a letter joins up with others
like it. Single photons and full stops can look the same as outliers, so unless the user insists,
the gauge must also agree, for the block in which the pixel lies.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from deeprest._runtime.arrays import Array, Floats, floats
from deeprest.noise.blocks import SIDE
from deeprest.noise.chain import Channels, Link
from deeprest.noise.gauge.bands import as_blocks, smoothed
from deeprest.noise.gauge.reading import read_gauge
from deeprest.noise.survey import Survey
from deeprest.noise.working_space import to_planes

_AROUND = np.ones((3, 3), bool)
_BESIDE = floats([[0, 1, 0], [1, 0, 1], [0, 1, 0]]) / 4
_NEAR = floats([[1, 4, 1], [4, 0, 4], [1, 4, 1]])
_FILLING = np.pad(_NEAR, 1) + np.pad(np.zeros((3, 3), np.float32), 1, constant_values=0.01)
_GROUPS, _LEAST_STUCK, _DISTRICT = 24, 4, 49

# Tuned: python -m benchmarks.tune simulated
# An outlier's least distance from its neighbours' median, in local deviations.
_FAR = 4.5
# A spot is as wide as a blur if the pixels beside it rise by this share of its height.
_SHOULDER = 0.17
# The gauge's probability above which the picture has outliers, and above which a block may.
_SURE, _POSSIBLE = 0.9, 0.25


def _per_pixel(grid: Array, shape: tuple[int, ...]) -> Array:
    return grid.repeat(SIDE, 0).repeat(SIDE, 1)[: shape[0], : shape[1]]


def _in_small_clusters(mask: Array, density: float) -> Array:
    """The pixels of clusters that are small enough to have formed by chance."""
    largest = 1 + math.log(3e-3) / math.log(min(5 * density + 1e-9, 0.8))
    labels, _ = ndimage.label(mask, _AROUND)
    return np.asarray(mask & (np.bincount(labels.ravel()) <= max(largest, 2))[labels])


def _scattered(mask: Array) -> Array:
    """The same, with the density taken from the clusters that are not obviously large."""
    return _in_small_clusters(mask, float(_in_small_clusters(mask, 1).mean()))


def _from_neighbours(channel: Floats, holes: Array) -> Floats:
    known = floats(~holes)
    sums, weights = (ndimage.convolve(x, _FILLING, mode="mirror") for x in (channel * known, known))
    return np.where(weights > 0, sums / (weights + 1e-20), channel)


def _filled(channel: Floats, holes: Array) -> Floats:
    return np.where(holes, _from_neighbours(channel, holes), channel) if holes.any() else channel


def _gaps(channel: Floats) -> tuple[Floats, Floats]:
    """Each pixel's distance from the median around it, and the local deviation of that."""
    gaps = channel - ndimage.median_filter(channel, 3, mode="mirror")
    # The upper quartile, since many pixels are their own median.
    quartiles = np.partition(as_blocks(np.abs(gaps)), 47, axis=2)[:, :, 47]
    return gaps, _per_pixel(smoothed(quartiles), channel.shape)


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
    for end, own in zip(ends, suspects, strict=True):
        distances = np.abs(expected - end)
        groups = (distances * (_GROUPS / (distances.max() + 1e-30))).astype(np.int64)
        sizes, hits = np.bincount(groups.ravel()), np.bincount(groups.ravel(), own.ravel())
        farther = np.cumsum(sizes) > 0.7 * channel.size
        chance = sizes * hits[farther].sum() / sizes[farther].sum()
        by_chance = (hits < 2 * chance + 3 * np.sqrt(chance)) & (
            hits[farther].sum() >= _LEAST_STUCK
        )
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
    # Beside or among thin lines, a lone pixel is probably a piece of one.
    flanks = np.minimum(rises[:, 1:4:2, 2].max(axis=1), rises[:, 2, 1:4:2].max(axis=1))
    far[rows, columns] = flanks < _SHOULDER * height
    lines = far & ~spikes
    outnumbered = ndimage.uniform_filter(floats(lines) - 3 * floats(spikes), _DISTRICT) > 1e-3
    return np.asarray(spikes & ~ndimage.maximum_filter(lines, 5) & ~outnumbered)


def _repaired(channel: Floats, allowed: Array | bool) -> Floats:
    channel = _filled(channel, _stuck(channel) & allowed)
    gaps = _gaps(channel)
    return _filled(channel, (_spikes(channel, 1, *gaps) | _spikes(channel, -1, *gaps)) & allowed)


@dataclass(frozen=True)
class Outliers(Link):
    # Whether the user asked for it, so that the gauge has no say.
    insist: bool

    @classmethod
    def fit(cls, survey: Survey, earlier: Sequence[Link]) -> Self | None:
        if survey.options.outliers == "auto":
            # Speckle's bright tail is full of single pixels, and they carry the picture's mean.
            found = survey.glance.outliers.max() > _SURE and survey.law != "speckle"
            return cls(False) if found else None
        return cls(True) if survey.options.outliers == "remove" else None

    @property
    def description(self) -> str:
        return "Hot, dead or impulse pixels were replaced from their neighbours."

    def apply(self, channels: Channels) -> Channels:
        allowed: Array | bool = True
        if not self.insist:
            likely = read_gauge(to_planes(channels)).outliers > _POSSIBLE
            allowed = _per_pixel(likely, channels[0].shape)
        return [_repaired(each, allowed) for each in channels]
