"""Measuring the noise where rows, columns or sites differ from their neighbours in a regular way.

A mosaic's colours and the two fields of an interlaced frame fill the finest frequencies, where
noise is usually measured. They are part of the data, and repeat at a short period.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from deeprest._runtime.arrays import Array, Floats
from deeprest.noise.curve import Bins

# Bayer's and interlacing, quad Bayer's, and that of X-Trans. Only the first may be along one axis.
_PERIODS = (2, 4, 6)
_REPEATS, _MOST_LINES = 3, 128
# Tuned: python -m benchmarks.tune simulated
# Samples a period apart differ less, by one of these shares, than those a pixel nearer and further.
_DIP, _CLEAR_DIP = 0.025, 0.12

# Tuned: python -m benchmarks.raw
# Noise is measured along this many axes, in this share of the patches at each intensity.
_EMPTY_AXES, _QUIET_SHARE = 8, 0.15
_SIDE, _BINS, _MOST_PATCHES = 6, 12, 200_000
# Each bin has this many patches. They are dealt into two halves in this many runs.
_LEAST_PATCHES, _FOLDS = 4 * _SIDE**2, 16
_LEAST_ERROR, _ROUNDING = 0.05, 1e-14


def _periods_across(plane: Floats) -> set[int]:
    """In any other picture, samples differ more the further apart they are."""
    lines = np.ascontiguousarray(plane[:: -(-len(plane) // _MOST_LINES) | 1])
    gaps = range(1, _REPEATS * max(_PERIODS) + 2)
    spreads = [0.0, *(float(np.abs(lines[:, gap:] - lines[:, :-gap]).mean()) for gap in gaps)]

    def repeats(period: int) -> bool:
        # Demosaicing leaves faint dips too, but its neighbours are more alike than any others.
        least = _DIP if period == _PERIODS[0] or spreads[period] < spreads[1] else _CLEAR_DIP
        return all(
            (spreads[gap - 1] + spreads[gap + 1]) / 2 - spreads[gap] > least * spreads[1]
            for gap in range(period, _REPEATS * period + 1, period)
        )

    return set(filter(repeats, _PERIODS))


def site_period(plane: Floats) -> int | None:
    across, down = _periods_across(plane), _periods_across(plane.T)
    return min((across & down) | ((across | down) & {_PERIODS[0]}), default=None)


def _patches(counts: Floats, period: int) -> Array:
    """Rows of samples that all lie alike in the pattern, without any that are clipped."""
    step = period * math.ceil(math.sqrt(counts.size / _MOST_PATCHES) / period)
    patches = sliding_window_view(counts, (_SIDE, _SIDE))[::step, ::step].reshape(-1, _SIDE**2)
    patches = patches[np.isfinite(patches).all(axis=1)].astype(np.float64)
    return np.asarray(patches[patches.max(axis=1) < np.nanmax(counts)])


def site_bins(counts: Floats, period: int) -> Bins | None:
    """The variance of the counts at each intensity. None if there is no noise to measure.

    To the usual estimators, the aliasing of a mosaic looks like noise. So this one measures
    along the principal axes that hold least of the picture, in the patches that have least.
    """
    if min(counts.shape) < _SIDE or len(patches := _patches(counts, period)) < _LEAST_PATCHES:
        return None
    energies, intensities = np.empty_like(patches), np.empty(len(patches))
    first = np.arange(len(patches)) * _FOLDS // len(patches) % 2 == 0
    # Axes that were fitted to the same patches would find too little noise in them.
    for own in (first, ~first):
        axes = np.linalg.eigh(np.cov(patches[~own], rowvar=False)).eigenvectors
        energies[own] = np.square((patches[own] - patches.mean(axis=0)) @ axes)
        intensities[own] = patches[own] @ np.square(axes[:, :_EMPTY_AXES]).mean(axis=1)
    variances = energies[:, :_EMPTY_AXES].mean(axis=1)
    # The last three axes hold a patch's flat colour.
    busyness = energies[:, _EMPTY_AXES:-3].mean(axis=1)
    bins = min(_BINS, len(patches) // _LEAST_PATCHES)
    rows = []
    for own in np.array_split(np.argsort(intensities, kind="stable"), bins):
        quiet = own[np.argsort(busyness[own], kind="stable")[: round(_QUIET_SHARE * len(own))]]
        variance = variances[quiet].mean() + _ROUNDING * np.ptp(intensities) ** 2
        # Where even the quiet patches are busy, some of the picture is measured too.
        error = _LEAST_ERROR * max(busyness[quiet].mean() / (variance or 1), 1)
        rows.append((intensities[quiet].mean(), variance, error, 1 / bins))
    means, levels, errors, shares = np.transpose(rows)
    return Bins(means, levels, errors, shares, True) if levels.min() > 0 else None
