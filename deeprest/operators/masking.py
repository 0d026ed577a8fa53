"""The operator that loses samples, and a first guess at them."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter

from deeprest._runtime.arrays import Array, Floats, block_means, floats
from deeprest.noise.field import per_pixel
from deeprest.operators.operator import Observation, Operator

# In pixels at each scale. A coarser scale's guess counts as this much of a known sample.
_RADIUS, _COARSER = 1.0, 0.01


@dataclass(frozen=True, eq=False)
class Masking(Operator):
    known: Array

    def forward(self, image: Floats) -> Floats:
        return np.asarray(image * self.known)

    def adjoint(self, observed: Floats) -> Floats:
        return self.forward(observed)

    def data_step(self, observation: Observation, estimate: Floats, doubt: Floats) -> Floats:
        shares = doubt / (doubt + observation.variances)
        return np.asarray(estimate + shares * self.forward(observation.values - estimate))


def _spread(sums: Floats, weights: Floats) -> Floats:
    """Weighted means of the nearest samples, found from coarse to fine."""
    if max(sums.shape) == 1:
        return np.asarray(sums / np.maximum(weights, 1e-30))
    even = [(0, extent % 2) for extent in sums.shape]
    coarse = _spread(*(block_means(np.pad(x, even, "edge"), 2) for x in (sums, weights)))
    sums, weights = (gaussian_filter(each, _RADIUS) for each in (sums, weights))
    return np.asarray((sums + _COARSER * per_pixel(coarse, sums.shape, 2)) / (weights + _COARSER))


def smoothly_filled(values: Floats, known: Array) -> Floats:
    """A copy in which each plane's missing samples are interpolated."""
    filled = np.where(known, values, np.float32(0))
    for index in np.ndindex(values.shape[:-2]):
        if not (own := known[index]).all():
            np.copyto(filled[index], _spread(filled[index], floats(own)), where=~own)
    return filled
