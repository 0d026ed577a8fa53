"""Giving stars back the flux that denoising spread over the sky around them.

Wherever the noisy picture has a significant starlet coefficient, what was removed at that scale is
put back: the multiresolution support, as astronomers call it. So is what was removed at the
coarser scales around it, which hold the source's flux and hardly any noise.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.ndimage import convolve1d, maximum_filter, uniform_filter

from deeprest._runtime.arrays import MEDIAN_OF_ABSOLUTE_NORMAL, Array, Floats, floats

_SPLINE = np.array([1, 4, 6, 4, 1]) / 16

# Tuned: python -m benchmarks.stars
_SCALES, _ROUNDS = 5, 2
# A coefficient is a source's from this many deviations of the noise.
_SIGNIFICANT = 4.5


def _starlets(plane: Floats) -> Iterator[Floats]:
    for scale in range(_SCALES):
        kernel = np.zeros(4 * 2**scale + 1)
        kernel[:: 2**scale] = _SPLINE
        smooth = convolve1d(convolve1d(plane, kernel, 0), kernel, 1)
        yield plane - smooth
        plane = smooth


def _sources(noisy: Floats, either_sign: bool) -> Iterator[Array]:
    for own in _starlets(noisy):
        deviation = np.median(np.abs(own[::3, ::3])) / MEDIAN_OF_ABSOLUTE_NORMAL
        yield (np.abs(own) if either_sign else own) > _SIGNIFICANT * deviation


def restore_flux(noisy: Sequence[Floats], clean: Sequence[Floats]) -> None:
    """In place. In the planes of a colour picture, a source may have either sign."""
    found = [list(_sources(plane, len(noisy) > 1)) for plane in noisy]
    seen = np.any(found, axis=0)
    # A star has passed through the optics, so it does not show at the finest scale alone.
    seen[0] &= seen[1]
    seen = np.logical_or.accumulate(seen)
    # A weight that fell off abruptly would leave a ring.
    weights = [
        uniform_filter(floats(maximum_filter(own, 2 * 2**scale + 1)), 2**scale | 1)
        for scale, own in enumerate(seen)
    ]
    for given, result in zip(noisy, clean, strict=True):
        for _ in range(_ROUNDS):
            for weight, removed in zip(weights, _starlets(given - result), strict=True):
                result += weight * removed
