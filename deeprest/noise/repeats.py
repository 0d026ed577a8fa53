"""Measuring noise exactly, from what differs between frames of a still scene."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from deeprest._runtime.arrays import Array, Doubles, stratified_sample
from deeprest.noise.curve import Bins, Curve
from deeprest.noise.gauge.laws import Law

# Finer at the bright end, where a microscope's image has few pixels.
_EDGES = (0, 0.05, 0.15, 0.3, 0.5, 0.65, 0.8, 0.9, 0.95, 0.98, 0.995, 1)
_PIXELS, _PAIRS, _LEAST_BIN = 1 << 18, 8, 16
# A pixel whose variance is this many standard errors over its bin's has moved, or is faulty.
_STRAY = 8.0
# A curve is taken if it misses the bins by less than this, in logarithms, beyond their own error.
_FITS = 0.04


@dataclass(frozen=True, eq=False)
class Repeats:
    """Each array ends in the axes (height, width, channels)."""

    mean: Doubles
    variance: Doubles
    count: int
    # Some pairs of consecutive frames.
    pairs: Array

    @classmethod
    def of(cls, frames: Sequence[Array]) -> Self:
        mean = sum((each.astype(np.float64) for each in frames), np.zeros(1)) / len(frames)
        shape = mean - mean.mean(axis=(0, 1))
        energy, squares = np.square(shape).sum(axis=(0, 1)) + 1e-300, np.zeros_like(mean)
        for earlier, later in pairwise(frames):
            # Flicker and bleaching change a frame's mean and contrast, and are no noise.
            change = later.astype(np.float64) - earlier
            change -= change.mean(axis=(0, 1)) + shape * (np.sum(change * shape, (0, 1)) / energy)
            squares += np.square(change)
        firsts = stratified_sample(len(frames) - 1, _PAIRS).tolist()
        pairs = np.array([frames[first : first + 2] for first in firsts])
        return cls(mean, squares / (2 * (len(frames) - 1)), len(frames), pairs)


def exact_bins(stacks: Sequence[Repeats], channel: int) -> Bins | None:
    """In sample units. None if no pixel has any noise."""
    parts = []
    for stack in stacks:
        mean, variance = (x[:, :, channel].ravel() for x in (stack.mean, stack.variance))
        chosen = stratified_sample(len(mean), _PIXELS // len(stacks))
        # Differences overlap, so each is worth two thirds of an independent one.
        parts.append(
            [mean[chosen], variance[chosen], np.full(len(chosen), (stack.count - 1) / 1.5)]
        )
    means, variances, freedoms = np.concatenate(parts, axis=1)
    # A pixel that never changes is masked or saturated, unless it is only dark.
    usable = (variances > 1e-6 * variances.mean()) | (means == means.min()) & (means < means.max())
    order, rows = np.flatnonzero(usable)[np.argsort(means[usable], kind="stable")], []
    for start, end in pairwise(round(edge * len(order)) for edge in _EDGES):
        own = order[start:end]
        if len(own) >= _LEAST_BIN and variances[own].any():
            most = variances[own].mean() * (
                1 + _STRAY * np.sqrt(2 / freedoms[own]) + _STRAY / freedoms[own]
            )
            own = own[variances[own] <= most]
            error = np.hypot(np.sqrt(2 / freedoms[own].sum()), _FITS / 4)
            rows.append((means[own].mean(), variances[own].mean() + 1e-60, error, len(own)))
    if not rows:
        return None
    intensities, levels, errors, counts = np.array(rows).T
    return Bins(intensities, levels, errors, counts / counts.sum(), True)


def exact_curves(bins: Sequence[Bins]) -> tuple[Law, list[Curve]]:
    """The simplest law that suits every channel."""
    laws: dict[Law, list[Curve]] = {
        "white": [x.flat() for x in bins],
        "poisson": [x.line(x.intensities[-1]) for x in bins],
    }
    for law, curves in laws.items():
        pairs = zip(bins, curves, strict=True)
        # The few brightest pixels say most about a law, so every bin counts alike.
        gaps = (np.abs(np.log(x.variances / y.at(x.intensities))) - x.errors for x, y in pairs)
        if all(gap.mean() < _FITS for gap in gaps):
            return law, curves
    return "uneven", [Curve(x.intensities, x.variances) for x in bins]
