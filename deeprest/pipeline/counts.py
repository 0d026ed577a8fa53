"""Denoising the counts under a colour filter array: first their colours, then their detail."""

from dataclasses import replace

import numpy as np

from deeprest._runtime.arrays import Floats, floats
from deeprest._runtime.execution import Execution
from deeprest.io.image import as_file
from deeprest.io.instruments.record import with_record
from deeprest.noise.colour_filters import ColourFilters
from deeprest.noise.curve import Curve
from deeprest.noise.estimate import NoiseEstimate
from deeprest.noise.outliers import Outliers
from deeprest.noise.stabilisation import Stabiliser
from deeprest.options import DenoiseOptions
from deeprest.pipeline.denoising import DenoiseResult, run_denoising
from deeprest.pipeline.restoration import for_denoising

# A smaller mosaic has too few patches for its noise to be measured.
LEAST_SIDE = 96
# A pixel that is further than this from its denoised value is hot or dead.
MOST_DEVIATIONS = 5
_BIAS_SAMPLES = 1 << 20


def _defects(options: DenoiseOptions, found: NoiseEstimate) -> dict[str, str]:
    """Once the noise's level is given, hot pixels are removed only on request."""
    seen = options.outliers == "auto" and Outliers(insist=False).description in found.steps
    return {"outliers": "remove"} if seen else {}


def denoise_counts(
    counts: Floats,
    filters: ColourFilters,
    curve: Curve,
    options: DenoiseOptions,
    execution: Execution,
    stars: bool = False,
) -> tuple[Floats, DenoiseResult]:
    """The denoised counts, and the result for the grey picture that was made of them."""
    colouring, detailing = execution.split([3, 4])
    law = "white" if options.noise == "white" else "poisson"
    plain = for_denoising(options, axes=None, channel_axis=None, noise_map=False, noise=law)
    colours = run_denoising(as_file(filters.binned(counts)), plain, None, True, colouring)
    level = float(np.sqrt(curve.variances.mean()))
    table = Stabiliser.of(curve, float(np.nanmin(counts)), float(np.nanmax(counts)), level, 1.0)
    pilot = np.where(np.isfinite(colours.image), colours.image, np.nanmedian(colours.image, (0, 1)))
    differences = filters.differences(floats(table.apply(pilot)), counts.shape)
    noisy = floats(table.apply(counts))
    picture = as_file(noisy - differences)
    picture = replace(picture, header=with_record(picture.header, stars=stars))
    known = for_denoising(plain, sigma=level, noise="auto", **_defects(options, colours.noise))
    grey = run_denoising(picture, known, None, True, detailing)
    denoised = np.add(grey.image, differences, out=differences)
    step = max(1, counts.size // _BIAS_SAMPLES) | 1
    pairs = np.array([noisy.ravel()[::step], denoised.ravel()[::step]], np.float64)
    before, after = pairs[:, np.abs(pairs[0] - pairs[1]) < MOST_DEVIATIONS * level]
    return floats(table.unbiased(before, after, speckle=False).invert(denoised)), grey
