"""Showing the gauge a picture whose contrast is beyond any that it was trained on.

Beside the step from air to bone in a tomogram, any noise looks like a clean picture's rounding. So
the gauge is also shown narrow windows of intensity, as a radiologist would look at them.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from deeprest._runtime.arrays import Array, Floats
from deeprest.noise.gauge.bands import SHARES, as_blocks
from deeprest.noise.gauge.features import Features, describe

# As a multiple of the median block's deviation: a step so high that it must be to a no-data value.
_WILD = 1000.0
_MAX_WINDOWS = 3

# Tuned: python -m benchmarks.tune simulated
# In the same unit: a step that calls for windows, a flat block, and half the width of a window.
_HIGH, _FLAT, _REACH = 100.0, 3.0, 14.0
# A window holds at least this share of the blocks.
_LEAST_SHARE = 0.08


def _without_strong_edges(planes: Sequence[Floats], ordinary: Array) -> list[Floats]:
    samples = (as_blocks(plane)[ordinary] for plane in planes)
    limits = ((2 * x.min() - x.max(), 2 * x.max() - x.min()) for x in samples)
    return [np.clip(plane, *ends) for plane, ends in zip(planes, limits, strict=True)]


def _windows(plane: Floats, flat: Array, reach: float) -> Iterator[Floats]:
    """Around the intensities that have the most flat blocks."""
    means = np.sort(as_blocks(plane)[flat].mean(axis=1))
    for _ in range(_MAX_WINDOWS):
        counts = np.searchsorted(means, means + reach) - np.arange(len(means))
        if counts.max(initial=0) < _LEAST_SHARE * flat.size:
            return
        middle = float(np.median(means[counts.argmax() :][: counts.max()]))
        yield np.clip(plane, middle - reach, middle + reach)
        means = means[np.abs(means - middle) > reach]


def views(planes: Sequence[Floats]) -> Iterator[tuple[Sequence[Floats], Features]]:
    """The whole range of intensities, and then any windows. Colour has none."""
    features = describe(planes)
    deviations = np.sqrt(features.energies[0][:, :, :-2] @ SHARES[:-2])
    varied = deviations > 3e-7 * deviations.max()
    typical = float(np.median(deviations[varied])) if varied.any() else np.inf
    # A step between two blocks shows only in the coarse bands.
    if np.sqrt(features.energies[0].max()) > _WILD * typical:
        lowered = _without_strong_edges(planes, varied & (deviations < _WILD * typical))
        yield lowered, describe(lowered)
    else:
        yield planes, features
    if len(planes) == 1 and deviations.max() > _HIGH * typical:
        flat = varied & (deviations < _FLAT * typical)
        for window in _windows(planes[0], flat, _REACH * typical * features.scale):
            yield [window], describe([window])
