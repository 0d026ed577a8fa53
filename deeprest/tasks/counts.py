"""Denoising the counts under a colour filter array: first their colours, then their detail."""

import numpy as np

from deeprest._runtime.arrays import Floats, floats
from deeprest._runtime.execution import Execution
from deeprest.engine.denoising import Denoising, for_denoising
from deeprest.engine.loop import Canvas, Engine
from deeprest.engine.method import Outline
from deeprest.image.layout import Layout
from deeprest.image.source import Source
from deeprest.noise.colour_filters import ColourFilters
from deeprest.noise.curve import Curve
from deeprest.noise.estimate import NoiseEstimate
from deeprest.noise.stabilisation import Stabiliser
from deeprest.notices import Notice
from deeprest.options import DenoiseOptions

# A smaller mosaic has too few patches for its noise to be measured.
LEAST_SIDE = 96
# A pixel that is further than this from its denoised value is hot or dead.
MOST_DEVIATIONS = 5
_BIAS_SAMPLES = 1 << 20
MOSAIC_NOT_USED = Notice(
    "mosaic_not_used",
    "sigma, thresholds and models refer to the picture, so it was denoised as it is. Leave them "
    "out to denoise the sensor's mosaic, which does better.",
)


def _in_place(picture: Floats, stars: bool = False) -> Canvas:
    return Canvas.in_place(Source(Layout.of(picture.shape, picture.dtype), picture, stars=stars))


def denoise_counts(
    counts: Floats,
    filters: ColourFilters,
    curve: Curve,
    options: DenoiseOptions,
    engine: Engine,
    execution: Execution,
    stars: bool = False,
) -> tuple[Floats, Outline]:
    """The denoised counts, and the outline of the grey picture that was made of them."""
    colouring, detailing = execution.split([3, 4])
    law = "white" if options.noise == "white" else "poisson"

    def denoise_colours() -> tuple[Floats, NoiseEstimate]:
        method, binned = (
            Denoising(for_denoising(options, noise=law, verify=False)),
            filters.binned(counts),
        )
        return binned, Engine().sweep(method, _in_place(binned), colouring).estimate()

    colours, found = engine.once(denoise_colours)
    level = float(np.sqrt(curve.variances.mean()))
    table = Stabiliser.of(curve, float(np.nanmin(counts)), float(np.nanmax(counts)), level, 1.0)
    pilot = np.where(np.isfinite(colours), colours, np.nanmedian(colours, (0, 1)))
    differences = filters.differences(floats(table.apply(pilot)), counts.shape)
    noisy = floats(table.apply(counts))
    grey = noisy - differences
    # Once the noise's level is given, hot pixels are removed only on request.
    has_outliers = any(each.code == "outliers_removed" for each in found.removed)
    outliers = "remove" if has_outliers else options.outliers
    known = for_denoising(options, sigma=level, noise="auto", outliers=outliers)
    outline = engine.sweep(Denoising(known), _in_place(grey, stars), detailing)
    denoised = np.add(grey, differences, out=differences)
    step = max(1, counts.size // _BIAS_SAMPLES) | 1
    pairs = np.array([noisy.ravel()[::step], denoised.ravel()[::step]], np.float64)
    before, after = pairs[:, np.abs(pairs[0] - pairs[1]) < MOST_DEVIATIONS * level]
    return floats(table.unbiased(before, after, speckle=False).invert(denoised)), outline
