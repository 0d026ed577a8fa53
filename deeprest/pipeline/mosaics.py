"""Denoising a raw file, which starts on its counts before they are demosaiced.

Demosaicing smears noise into coloured streaks, and development clips it at black. Denoising only
the counts leaves the demosaicing's own errors, though. So part of the noise is taken from the
counts and the rest from the developed picture, after Guo, Jin, Morel and Facciolo (2024).
"""

from dataclasses import replace

import numpy as np

from deeprest._runtime.arrays import Array, floats
from deeprest._runtime.execution import Execution
from deeprest.io.image import ImageFile
from deeprest.io.instruments.record import is_undeveloped, record_of, with_record
from deeprest.io.mosaic import Mosaic, Sensor, fingerprint
from deeprest.noise.colour_filters import ColourFilters
from deeprest.noise.working_space import to_samples
from deeprest.options import DenoiseOptions
from deeprest.pipeline.bayer import denoise_mosaics
from deeprest.pipeline.counts import LEAST_SIDE, MOST_DEVIATIONS, denoise_counts
from deeprest.pipeline.denoising import DenoiseResult, run_denoising
from deeprest.transform.model import Model

# Tuned: python -m benchmarks.raw
# The share of the noise that is left for the developed picture.
_NOISE_LEFT = 0.6
# The weight, in the result, of the picture that is developed from wholly denoised counts. It is
# demosaiced by a second method, whose errors differ from the first's.
_WEIGHT_OF_COUNTS = 0.25
_ON_COUNTS = "The sensor's counts were denoised before they were demosaiced."
_NOT_ON_COUNTS = (
    "sigma, thresholds and models refer to the picture, so it was denoised as it is. Leave them "
    "out to denoise the sensor's mosaic, which does better."
)


def _denoise_raw(
    image: ImageFile, mosaic: Mosaic, sensor: Sensor, options: DenoiseOptions, execution: Execution
) -> DenoiseResult | None:
    (first, developing, second), counts = execution.split([4, 1, 6]), floats(sensor.counts)
    filters = ColourFilters(mosaic.pattern)
    if (curve := filters.noise_curve(counts, options.noise == "white")) is None:
        return None
    clean, first_result = denoise_counts(counts, filters, curve, options, first)
    # A saturated pixel that came out a little lower would colour the highlights.
    np.copyto(clean, counts, where=counts >= sensor.white)
    # No part of a hot pixel is put back.
    limits = floats(MOST_DEVIATIONS * np.sqrt(curve.at(clean)))
    removed = np.subtract(counts, clean, out=counts)
    removed[np.abs(removed) > limits] = 0

    def developed(wholly: bool) -> Array:
        left = clean if wholly else clean + _NOISE_LEFT * removed
        return sensor.develop(to_samples(left, sensor.counts.dtype), wholly)

    picture, wholly = developing.named("developing").run(developed, [False, True])
    partly = ImageFile(with_record(image.header, mosaic=None), picture)
    result = run_denoising(partly, options, None, True, second)
    for row, other in zip(result.image, wholly, strict=True):
        row[...] = to_samples(row + _WEIGHT_OF_COUNTS * (floats(other) - row), row.dtype)
    if result.noise_map is not None:
        result.noise_map[...] /= _NOISE_LEFT
    noise = result.noise.scaled(1 / _NOISE_LEFT)
    steps = tuple(dict.fromkeys((_ON_COUNTS, *first_result.noise.steps, *noise.steps)))
    return replace(result, noise=replace(noise, steps=steps), sigma=result.sigma / _NOISE_LEFT)


def denoise_file(
    image: ImageFile,
    options: DenoiseOptions,
    model: Model | None,
    overwrite: bool,
    execution: Execution,
) -> DenoiseResult:
    """Denoise any image, and first its mosaic if it has one."""
    undeveloped = any(map(is_undeveloped, image.header.series))
    mosaic = record_of(image.header).mosaic if min(image.header.layout.size) >= LEAST_SIDE else None
    level_given = options.sigma or options.thresholds or options.pass_sigmas
    if undeveloped and not level_given:
        return denoise_mosaics(image, options, model, execution)
    if (undeveloped or mosaic) and (model or level_given):
        result = run_denoising(image, options, model, overwrite, execution)
        return replace(result, warnings=(*result.warnings, _NOT_ON_COUNTS))
    found = None
    if mosaic and mosaic.sensor and mosaic.sensor.fingerprint == fingerprint(image.pixels):
        found = _denoise_raw(image, mosaic, mosaic.sensor, options, execution)
    return found or run_denoising(image, options, model, overwrite, execution)
