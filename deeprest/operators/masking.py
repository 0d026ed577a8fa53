"""The operator that loses samples, and a first guess at them."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter

from deeprest._runtime.arrays import Array, Floats, block_means, floats
from deeprest.noise.field import per_pixel
from deeprest.operators.operator import Observation, Operator

# In pixels at each scale. A coarser scale's guess counts as this much of a known sample.
_RADIUS, _COARSER = 1.0, 0.01
COARSE_STEP = 8


@dataclass(frozen=True, eq=False)
class Masking(Operator):
    known: Array

    def forward(self, image: Floats) -> Floats:
        return np.asarray(image * self.known)

    def adjoint(self, observed: Floats) -> Floats:
        return self.forward(observed)

    def data_step(
        self, observation: Observation, estimate: Floats, prior_variances: Floats
    ) -> Floats:
        shares = prior_variances / (prior_variances + observation.variances)
        return np.asarray(estimate + shares * self.forward(observation.values - estimate))


def _halved(plane: Floats) -> Floats:
    return block_means(np.pad(plane, [(0, extent % 2) for extent in plane.shape], "edge"), 2)


def coarsened(plane: Floats) -> Floats:
    """The means of blocks of `COARSE_STEP` pixels a side."""
    return _halved(_halved(_halved(plane)))


def spread(sums: Floats, weights: Floats, coarsest: Floats | None = None) -> Floats:
    """Weighted means of the nearest samples, found from coarse to fine (push-pull)."""
    if coarsest is not None and sums.shape == coarsest.shape:
        return coarsest
    if max(sums.shape) == 1:
        return np.asarray(sums / np.maximum(weights, 1e-30))
    coarse = spread(_halved(sums), _halved(weights), coarsest)
    sums, weights = (gaussian_filter(each, _RADIUS) for each in (sums, weights))
    return np.asarray((sums + _COARSER * per_pixel(coarse, sums.shape, 2)) / (weights + _COARSER))


def smoothly_filled(values: Floats, known: Array, coarse: Floats | None = None) -> Floats:
    """A copy in which each plane's missing samples are interpolated.

    For a tile, `coarse` is its part of the whole frame's interpolation at `COARSE_STEP`, so that
    neighbours agree about a hole that is larger than their overlap.
    """
    filled = np.where(known, values, np.float32(0))
    for index in np.ndindex(values.shape[:-2]):
        if not (own := known[index]).all():
            guess = spread(filled[index], floats(own), None if coarse is None else coarse[index])
            np.copyto(filled[index], guess, where=~own)
    return filled
