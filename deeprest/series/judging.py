"""Whether a transform along a series helps, judged by how sparse it makes a sample."""

import math

import numpy as np

from deeprest._runtime.arrays import Floats, dct_matrix, floats
from deeprest.series.noise import SeriesNoise
from deeprest.series.places import PLACE
from deeprest.series.spectra import gram, noise_edge
from deeprest.series.whole import whitened_coefficients
from deeprest.stacks.steadiness import coding_cost

# Fewer frames gain as much from their neighbours alone.
LEAST_LENGTH = 6
# The frames that a 3-D patch spans.
_DEPTH = 4
# In working units. Less is only rounding.
_NO_NOISE = 1e-6
# Photons that miss this share of the samples are too far from Gaussian, and would become atoms.
_MOSTLY_EMPTY = 0.65

# Tuned: python -m benchmarks.tune series
# The share of the cost under which it helps. Block matching follows motion, as a DCT cannot.
_SPARSER, _SPARSER_IF_MOVING = 0.72, 0.47
# An atom counts from this multiple of the noise's edge. Motion needs more than the second.
_STRONG, _FEW = 1.1, 3
# The order matters if shuffling the frames raises the cost by this factor.
_ORDERED = 1.08
# A cost under this is too uncertain to compare. With few atoms, this many frames then decide.
_FAINT, _LONG = 0.06, 32
# The least fall in cost that is no chance, and the most noise over a single frame's.
_LEAST_GAIN, _MORE_NOISE = 0.015, 1.08


def fits(length: int, size: tuple[int, ...]) -> bool:
    return length >= LEAST_LENGTH and min(size) >= PLACE


def _cost_in_slabs(detail: Floats) -> float:
    slabs = detail[: len(detail) // _DEPTH * _DEPTH].reshape(-1, _DEPTH, detail.shape[1])
    return coding_cost(floats(dct_matrix(_DEPTH)) @ slabs)


def helps(series: Floats, in_order: bool, level: float = math.inf) -> bool:
    """It compares the cost of the detail along its principal axes with the cost without them.

    Frames that are `in_order` would otherwise be helped by their neighbours, as in a 3-D DCT.
    `level` is the noise that single frames show, or that the user gives.
    """
    lowest = series == series.min()
    varied = ~lowest.all(axis=1, keepdims=True)
    if not varied.any() or lowest.mean(where=varied) > _MOSTLY_EMPTY:
        return False
    # Outliers would be spread over every axis.
    series = np.clip(series, *floats(np.quantile(series[:, :, ::2, ::2], [0.001, 0.999])))
    noise = SeriesNoise.of(series)
    found = math.sqrt(np.mean(np.square(noise.frames)) * np.mean(np.square(noise.places)))
    # A fine texture that moves is not shared by the frames either, and would go as noise.
    if not _NO_NOISE < found < _MORE_NOISE * level:
        return False
    series = series / noise.frames[:, None, None] / noise.per_pixel(series.shape[2:])
    detail = whitened_coefficients(series, noise)[:, :, 1:].reshape(series.shape[1], -1)
    values, axes = np.linalg.eigh(gram(detail))
    learned = coding_cost(floats(axes.T) @ detail)
    if not in_order:
        return learned < _SPARSER * coding_cost(detail)
    plain = _cost_in_slabs(detail)
    atoms = np.count_nonzero(values > _STRONG * noise_edge(*detail.shape))
    shuffled = _cost_in_slabs(np.random.default_rng(0).permutation(detail))
    # Motion needs many atoms, and makes neighbours more alike than other frames.
    moving = atoms > _FEW and shuffled > _ORDERED * plain
    if atoms <= _FEW and len(detail) >= _LONG and plain < _FAINT:
        return True
    return learned < min((_SPARSER_IF_MOVING if moving else _SPARSER) * plain, plain - _LEAST_GAIN)
