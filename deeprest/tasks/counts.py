"""Denoising the counts under a colour filter array: first their colours, then their detail."""

from typing import Literal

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
from deeprest.noise.estimate import ChannelNoise, NoiseEstimate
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


def in_place(picture: Floats, stars: bool = False) -> Canvas:
    return Canvas.in_place(Source(Layout.of(picture.shape, picture.dtype), picture, stars=stars))


def counts_noise(curve: Curve, intensities: Floats) -> tuple[NoiseEstimate, Floats]:
    """The estimate, and the deviation at each pixel. Both leave out intensities that are NaN."""
    deviations = floats(np.where(np.isnan(intensities), np.nan, np.sqrt(curve.at(intensities))))
    sigma = float(np.sqrt(np.nanmean(np.square(deviations))))
    kind: Literal["poisson", "white"] = "poisson" if curve.straight else "white"
    return NoiseEstimate(kind, sigma, (ChannelNoise(sigma),)), deviations


def denoise_counts(
    counts: Floats,
    filters: ColourFilters,
    curve: Curve,
    options: DenoiseOptions,
    engine: Engine,
    execution: Execution,
    stars: bool = False,
) -> tuple[Floats, Outline]:
    """The wholly denoised counts, whatever `amount` is, and the outline of their grey picture."""
    options = for_denoising(options, amount=1)
    colouring, detailing = execution.split([3, 4])
    law = "white" if options.noise == "white" else "poisson"

    def denoise_colours() -> tuple[Floats, NoiseEstimate]:
        method, binned = (
            Denoising(for_denoising(options, noise=law, verify=False)),
            filters.binned(counts),
        )
        return binned, Engine().sweep(method, in_place(binned), colouring).estimate()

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
    outline = engine.sweep(Denoising(known), in_place(grey, stars), detailing)
    denoised = np.add(grey, differences, out=differences)
    step = max(1, counts.size // _BIAS_SAMPLES) | 1
    pairs = np.array([noisy.ravel()[::step], denoised.ravel()[::step]], np.float64)
    before, after = pairs[:, np.abs(pairs[0] - pairs[1]) < MOST_DEVIATIONS * level]
    return floats(table.unbiased(before, after, speckle=False).invert(denoised)), outline
