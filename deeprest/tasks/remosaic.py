"""A second estimate of a mosaic's counts, for a DNG, from the picture that they demosaic to.

The first takes colour differences to be smooth. A demosaicing follows edges instead, so the errors
of the two differ, and their blend is better than either.
"""

import numpy as np

from deeprest._runtime.arrays import Array, Floats, floats
from deeprest._runtime.execution import Execution
from deeprest.engine.denoising import for_denoising
from deeprest.engine.loop import Engine
from deeprest.io.sensor import Sensor
from deeprest.noise.colour_filters import ColourFilters
from deeprest.noise.working_space import to_samples
from deeprest.options import DenoiseOptions
from deeprest.tasks.counts import in_place
from deeprest.tasks.denoise import denoise_canvas

# Tuned: python -m benchmarks.raw
# The share of the noise that is put back, and the weight of the second estimate.
_NOISE_LEFT, _WEIGHT = 0.8, 0.35
# It divides neither pattern's side, so that a sample has every site.
_SAMPLE_STEP = 7


def _as_a_photograph(linear: Array) -> Floats:
    """The gauge knows a camera's noise under a tone curve, for which a square root stands in."""
    picture = floats(linear)
    picture -= 0.9 * np.percentile(picture[::_SAMPLE_STEP, ::_SAMPLE_STEP], 0.01, axis=(0, 1))
    return np.sqrt(np.maximum(picture, 0, out=picture), out=picture)


def remosaiced(
    sensor: Sensor, clean: Floats, noise: Array, options: DenoiseOptions, execution: Execution
) -> Floats:
    """`clean` is the first estimate, and `noise` is what it lacks of the counts."""
    assert sensor.pattern is not None
    partly = to_samples(clean + _NOISE_LEFT * noise, sensor.counts.dtype)
    linear = sensor.develop(partly, "linear")
    # LibRaw resamples a sensor whose pixels are not square, or lie on a slant.
    if linear.shape[:2] != clean.shape:
        return clean
    picture, masks = _as_a_photograph(linear), ColourFilters(sensor.pattern).masks(clean.shape)
    before = [np.square(picture[sites, colour]) for colour, sites in enumerate(masks)]
    own = for_denoising(options, amount=1, noise="auto", verify=False)
    denoise_canvas(in_place(picture), own, None, Engine(), execution)
    result = clean.copy()
    for colour, sites in enumerate(masks):
        # Demosaicing keeps each site's own sample, but for the white balance's factor.
        if spread := linear[sites, colour].std(dtype=np.float64):
            change = np.square(picture[sites, colour]) - before[colour]
            change = partly[sites] + change * (partly[sites].std() / spread) - clean[sites]
            result[sites] += _WEIGHT * (change - change.mean())
    np.copyto(result, clean, where=sensor.counts >= sensor.white)
    return result
