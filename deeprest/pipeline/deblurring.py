"""Deblurring a whole image: measure its noise, and solve each plane or volume tile by tile."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter

from deeprest._runtime.arrays import Array, Floats, Integers, floats
from deeprest._runtime.execution import Execution
from deeprest.errors import InvalidOptionError
from deeprest.image.sampling import sample_of
from deeprest.image.source import ChannelGroup, Source
from deeprest.io.floats import blank_map
from deeprest.io.image import ImageFile
from deeprest.operators.blur import Blur
from deeprest.operators.masking import smoothly_filled
from deeprest.operators.operator import Observation
from deeprest.operators.psf import PointSpread, passband
from deeprest.options import DeblurOptions
from deeprest.pipeline.blurs import point_spread, volumes_of
from deeprest.pipeline.denoising import DenoiseResult, run_denoising
from deeprest.pipeline.presets import PRESETS
from deeprest.pipeline.recipe import FIXED_BY_A_MODEL
from deeprest.pipeline.relearning import Relearning
from deeprest.pipeline.restoration import (
    Restored,
    Scale,
    doubts_of_options,
    for_denoising,
    read_frames,
    result_of,
    to_work_on,
    with_gaps,
    write_frame,
)
from deeprest.solvers.splitting import Schedule, solve
from deeprest.solvers.tiling import faded_tiles
from deeprest.transform.model import Model

# Tuned: python -m benchmarks.tune restoration
# The solver's first level over the picture's contrast, its last over the noise, its weight and its
# momentum. A 3-D blur that passes few frequencies shows the denoiser little noise, so the data can
# weigh more. Such blurs get values between the two sets, by their passband. Others get the second.
_PASSBANDS, _NARROW, _WIDE = (0.04, 0.2), (2.0, 0.6, 0.13, 0.75), (1.2, 1.5, 0.26, 0.45)
# The level follows this power of the noise's variance from place to place.
_FOLLOWING = 0.5

# No blur is known exactly, so the noise is taken as at least this share of the contrast. Nowhere is
# its variance taken as less than the second share of its mean.
_LEAST_NOISE, _LEAST_VARIANCE = 0.002, 0.05
_ROUNDING = 12**-0.5
# A sample this many deviations from its denoised value is a hot or dead pixel.
_OUTLIER = 7.0
_TILE, _VOLUME_TILE = (1, 1024, 1024), (64, 256, 256)
_CLIPPED = (
    "Sharpening took some samples past the top of their range, where they were clipped. Send "
    "output_dtype=float32 to keep their light."
)


@dataclass(frozen=True, eq=False)
class _Group:
    """A channel group: as it came, denoised, and the deviation of its noise."""

    own: ChannelGroup
    denoised: ChannelGroup
    deviations: ChannelGroup
    kernels: Floats
    scale: Scale
    # The least deviation, in working units, and whether light cannot be negative.
    least_noise: float
    positive: bool
    # What the noise's deviation is multiplied by.
    strength: float


def _observe(group: _Group, frames: Integers) -> tuple[Observation, Array, Array]:
    """Also return the samples that are present, and those of them that can be trusted."""
    samples, present = read_frames(group.own, frames)
    values = group.scale.to_working(samples)
    denoised = group.scale.to_working(read_frames(group.denoised, frames)[0])
    deviations = np.where(present, read_frames(group.deviations, frames)[0] / group.scale.unit, 0)
    variances = floats(np.square(np.maximum(np.nan_to_num(deviations), group.least_noise)))
    if not present.all():
        variances = smoothly_filled(variances, present)
    np.maximum(variances, max(_LEAST_VARIANCE * variances.mean(), 1e-12), out=variances)
    trusted = present & (np.square(values - denoised) <= _OUTLIER**2 * variances)
    if not trusted.all():
        values = np.where(trusted, values, smoothly_filled(denoised, present))
    return Observation(values, variances * np.float32(group.strength**2)), present, trusted


def _schedule(kernels: Floats, noise: float, floor: Floats | None, iterations: int) -> Schedule:
    share, pairs = (
        passband(kernels) if kernels.shape[1] > 1 else 1,
        zip(_NARROW, _WIDE, strict=True),
    )
    first, last, weight, momentum = (float(np.interp(share, _PASSBANDS, pair)) for pair in pairs)
    return Schedule(iterations, max(first, 2 * last * noise), last * noise, weight, momentum, floor)


def _deblur_volume(
    group: _Group, frames: Integers, prior: Relearning, limit: int | None, execution: Execution
) -> bool:
    """Return whether any light was clipped."""
    (values, variances), present, trusted = _observe(group, frames)
    noise, scale = math.sqrt(variances.mean()), group.scale
    floor = floats(-scale.offsets / scale.unit) if group.positive else None
    schedule = _schedule(
        group.kernels, noise, floor, PRESETS[prior.options.preset].solver_iterations
    )
    depth, *sides = group.kernels.shape[1:]
    margins = depth - 1, *(side + 24 for side in sides)
    tiles = faded_tiles(values.shape[1:], _VOLUME_TILE if depth > 1 else _TILE, margins)
    sharp = np.zeros_like(values)
    for tile, step in zip(tiles, execution.split([1] * len(tiles)), strict=True):
        at = (slice(None), *tile.slices)
        unevenness = (variances[at].mean(axis=0) / np.float32(noise**2)) ** _FOLLOWING
        blur, observed = (
            Blur(group.kernels, trusted[at], step.threads),
            Observation(values[at], variances[at]),
        )
        sharp[at] += tile.weights * solve(blur, observed, unevenness, prior, schedule, step)
    dtype, clipped = group.own.source.layout.dtype, False
    highest = math.inf if dtype.kind == "f" else limit or np.iinfo(dtype).max
    for index, number in enumerate(frames.tolist()):
        result = scale.to_samples(sharp[:, index])
        result = np.maximum(result, 0) if group.positive else result
        write_frame(group.own, number, result, present[:, index], limit)
        clipped |= bool((result > 1.25 * highest).any())
    return clipped


def _is_light(denoised: ChannelGroup, sigma: float) -> bool:
    """Whether the samples measure light, which is never negative, or have a sign, as CT's do."""
    picture = uniform_filter(sample_of(denoised).picture.astype(np.float64), (5, 5, 1))
    return bool(np.quantile(picture, 0.01) >= -2 * sigma - 1e-3 * np.ptp(picture))


def _measure(series: ImageFile, options: DeblurOptions, execution: Execution) -> DenoiseResult:
    """A quick denoising gives the noise at each sample, and shows the outliers."""
    unset = dict.fromkeys((*FIXED_BY_A_MODEL, "stride", "shrinkage", "thresholds"))
    quick = {"preset": "fast", "across": "none", "iterations": 0, "strength": 1, "noise_map": True}
    # Blur leaves no lone bright pixel, so less evidence is needed that one is a fault.
    quick["outliers"] = "keep" if options.outliers == "keep" else "remove"
    own = for_denoising(options, **unset | quick)
    return run_denoising(with_gaps(series), own, None, True, execution)


def _deblur_series(
    series: ImageFile,
    rounded: bool,
    spread: PointSpread,
    options: DeblurOptions,
    model: Model | None,
    execution: Execution,
) -> Restored:
    measuring, solving = execution.split([1, 15])
    first, source = _measure(series, options, measuring), series.source.upright()
    noise_map = Source(blank_map(series).header.layout, np.asarray(first.noise_map))
    volumes, kernels = volumes_of(source.layout, spread.kernels.shape[1] > 1), spread.kernels
    # The middle one goes first, since the transform is learned from it.
    volumes = np.roll(volumes, -(len(volumes) // 2), axis=0)
    # Noise with a coarse grain is stronger than white noise at the frequencies that a blur passes.
    coarseness = math.prod(math.sqrt(1 + max(each, 0)) for each in first.noise.correlation)
    groups, models, clipped = source.groups(), [], False
    for own, step in zip(groups, solving.split([1] * len(groups)), strict=True):
        channels, whole = own.channels, source.layout.channels
        denoised = ChannelGroup(first.file.source.upright(), channels)
        sigma = max(each.sigma for each in first.noise.channels[channels])
        scale = Scale.of(denoised, sigma)
        group = _Group(
            own,
            denoised,
            ChannelGroup(noise_map.upright(), channels),
            kernels[channels] if len(kernels) > 1 else kernels,
            scale,
            max(_LEAST_NOISE, _ROUNDING * rounded / scale.unit),
            _is_light(denoised, sigma),
            options.strength * coarseness,
        )
        stored = model and model.of_channels(channels, whole)
        prior = Relearning(options, stored, scale.unit, scale.related)
        *steps, learning = step.split([*[20] * len(volumes), 1])
        for frames, part in zip(volumes, steps, strict=True):
            clipped |= _deblur_volume(group, frames, prior, source.max_sample, part)
        models.append(prior.model(scale.sample, max(sigma / scale.unit, 0.1), learning))
    warnings = spread.notes + doubts_of_options(first) + (_CLIPPED,) * clipped
    return Restored(Model.joined(models), first.noise, first.noise.sigma, first.noise_map, warnings)


def run_deblurring(
    given: ImageFile,
    psf: ImageFile | None,
    options: DeblurOptions,
    model: Model | None,
    overwrite: bool,
    execution: Execution,
) -> DenoiseResult:
    point_spread(options, given.header.layout, psf)
    image, done = to_work_on(given, options, overwrite), list[Restored]()
    steps = execution.split([each.pixels.size for each in image.series])
    for number, (series, step) in enumerate(zip(image.series, steps, strict=True)):
        try:
            spread = point_spread(options, series.header.layout, psf)
        except InvalidOptionError as error:
            done.append(done[0].skipping(number, error))
            continue
        rounded = given.header.series[number].layout.dtype.kind != "f"
        done.append(_deblur_series(series, rounded, spread, options, model, step))
    return result_of(given, image, done, options, execution)
