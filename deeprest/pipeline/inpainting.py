"""Inpainting a whole image: denoise it if it is noisy, and fill each plane's holes tile by tile."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import distance_transform_edt

from deeprest._runtime.arrays import Array, Floats
from deeprest._runtime.execution import Execution
from deeprest.errors import InvalidImageError, InvalidOptionError
from deeprest.image.sampling import sample_of
from deeprest.image.source import ChannelGroup, Source
from deeprest.io.floats import blank_map
from deeprest.io.image import ImageFile
from deeprest.noise.estimate import ChannelNoise, NoiseEstimate, root_mean_square
from deeprest.noise.fitting import fit_noise
from deeprest.noise.scattered import scattered_noise_level, scattered_share
from deeprest.operators.masking import Masking, smoothly_filled
from deeprest.operators.operator import Observation
from deeprest.options import InpaintOptions
from deeprest.pipeline.denoising import DenoiseResult, run_denoising
from deeprest.pipeline.holes import masked, without_data
from deeprest.pipeline.presets import PRESETS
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
# The solver's first and last level over the picture's contrast; and for noisy samples, its last
# level over the noise, and its weight.
_FIRST_LEVEL, _LAST_LEVEL, _LAST_IN_NOISE, _WEIGHT = 0.7, 0.07, 0.5, 0.35
_MOMENTUM = 0.7

# Noise under this share of the contrast is a picture's own grain, and its samples are kept. So is
# noise under the second share of the brightest sample, unless it passes the third of the contrast.
_NOISY, _OF_THE_PEAK, _PLAINLY_NOISY = 0.08, 0.015, 0.25
# With more of the known samples' neighbours missing than this, the gauge cannot be read.
_SCATTERED = 0.15
# In pixels. Nothing can be known of a place that is further than this from every known sample.
_HONEST_REACH = 12
_TILE, _MARGIN = 512, 32

_NOTHING = (
    "Nothing was marked as missing. Send a mask that is not zero where samples are to be filled."
)
_UNMASKED = "NaN and no-data samples outside the mask were left as they are."
_EMPTY_PLANES = "Some planes have no known sample, and were left as they are."


class _Noise(NamedTuple):
    estimate: NoiseEstimate
    # Whether the known samples are to be denoised, and whether the solver has to do that.
    removed: bool
    scattered: bool


@dataclass(frozen=True, eq=False)
class _Group:
    """A channel group: as it came, with NaN in its holes, and the holes."""

    own: ChannelGroup
    gappy: ChannelGroup
    holes: Source
    scale: Scale
    noise: _Noise


def _measure(
    group: ChannelGroup, scale: Scale, options: InpaintOptions, execution: Execution
) -> _Noise:
    samples, known = read_frames(group, [group.source.layout.frames // 2])
    scattered = scattered_share(known) > _SCATTERED
    if scattered and options.sigma is None:
        pairs = zip(scale.to_working(samples)[:, 0], known[:, 0], strict=True)
        sigmas = [scattered_noise_level(*pair) * scale.unit for pair in pairs]
        level = root_mean_square(sigmas)
        estimate = NoiseEstimate("white", level, tuple(map(ChannelNoise, sigmas)))
    else:
        noise, _ = fit_noise(sample_of(group), for_denoising(options), execution)
        estimate, level = noise.estimate, min(noise.level(), noise.estimate.sigma)
    asked = (
        options.sigma or options.noise != "auto" or "remove" in (options.outliers, options.stripes)
    )
    peak = np.abs(scale.to_samples(scale.sample[:, 0])).max()
    least = np.clip(_OF_THE_PEAK * peak, _NOISY * scale.unit, _PLAINLY_NOISY * scale.unit)
    return _Noise(estimate, bool(asked or level > least), scattered)


def _solved(
    values: Floats,
    known: Array,
    wanted: Array,
    sigma: float,
    prior: Relearning,
    execution: Execution,
) -> Floats:
    """The solver's estimate wherever it is `wanted`. `sigma` is the noise in the known samples."""
    start, last = smoothly_filled(values, known), max(_LAST_LEVEL, _LAST_IN_NOISE * sigma)
    iterations = PRESETS[prior.options.preset].solver_iterations
    schedule = Schedule(iterations, max(_FIRST_LEVEL, 2 * last), last, _WEIGHT, _MOMENTUM)
    rows, columns = (np.flatnonzero(wanted.any(axis=(0, 1, other))) for other in (3, 2))
    area = (
        slice(None),
        slice(None),
        *(slice(max(0, x[0] - _MARGIN), x[-1] + 1 + _MARGIN) for x in (rows, columns)),
    )
    part, known, wanted = start[area].copy(), known[area], wanted[area]
    tiles = faded_tiles(part.shape[1:], (1, _TILE, _TILE), (0, _MARGIN, _MARGIN))
    tiles = [tile for tile in tiles if wanted[:, *tile.slices].any()]
    for tile, step in zip(tiles, execution.split([1] * len(tiles)), strict=True):
        own = part[:, *tile.slices]
        observed, even = Observation(own, np.full_like(own, sigma**2)), np.ones_like(own[0])
        solution = solve(Masking(known[:, *tile.slices]), observed, even, prior, schedule, step)
        start[area][:, *tile.slices] += tile.weights * (solution - own)
    return start


def _inpaint_frame(
    group: _Group, number: int, prior: Relearning, limit: int | None, execution: Execution
) -> float:
    """Return the greatest distance from a hole's sample to a known one."""
    samples, known = read_frames(group.gappy, [number])
    holes, noise = (
        read_frames(ChannelGroup(group.holes, group.own.channels, False), [number])[0],
        group.noise,
    )
    if noise.removed and not noise.scattered:
        write_frame(group.own, number, samples[:, 0], known[:, 0], limit)
    sigma = noise.estimate.sigma * prior.options.strength * (noise.removed and noise.scattered)
    has_samples = known.any(axis=(1, 2, 3), keepdims=True)
    if (wanted := (holes | known if sigma else holes) & has_samples).any():
        values = group.scale.to_working(samples)
        filled = _solved(values, known, wanted, sigma / group.scale.unit, prior, execution)
        write_frame(group.own, number, group.scale.to_samples(filled[:, 0]), wanted[:, 0], limit)
    if (holes & ~has_samples).any():
        return math.inf
    if not (deep := holes.any(axis=(0, 1)) & ~known.any(axis=(0, 1))).any():
        return 0.0
    return float(distance_transform_edt(~known.any(axis=(0, 1)))[deep].max())


def _warnings(reaches: list[float], strays: bool) -> tuple[str, ...]:
    reach = max((each for each in reaches if each < math.inf), default=0)
    large = (
        f"A hole reaches {reach:.0f} pixels from the nearest known sample. Beyond about "
        f"{_HONEST_REACH} the fill is only a smooth guess, and shows nothing of what was there."
    )
    return (
        (large,) * (reach > _HONEST_REACH)
        + (_EMPTY_PLANES,) * (math.inf in reaches)
        + (_UNMASKED,) * strays
    )


def _inpaint_series(
    series: ImageFile,
    holes: Array,
    options: InpaintOptions,
    model: Model | None,
    execution: Execution,
) -> Restored:
    source, layout, strays = series.source.upright(), series.header.layout, without_data(series)
    if layout.alpha:
        holes, strays = holes.copy(), strays.copy()
        for each in (holes, strays):
            np.moveaxis(each, layout.channel_axis or 0, 0)[-1] = False
    gappy, (measuring, denoising, solving) = with_gaps(series, holes), execution.split([1, 4, 20])
    if all(frame.extremes() is None for frame in gappy.source.all_channels().frames()):
        raise InvalidImageError("Every sample is missing, so there is nothing to fill them from.")
    groups, owns = list[_Group](), source.groups()
    for own, step in zip(owns, measuring.split([1] * len(owns)), strict=True):
        scale = Scale.of(with_holes := ChannelGroup(gappy.source.upright(), own.channels))
        noise = _measure(with_holes, scale, options, step)
        groups.append(_Group(own, with_holes, Source(layout, holes).upright(), scale, noise))
    estimate = NoiseEstimate.joined([group.noise.estimate for group in groups])
    noise_map = blank_map(series).pixels + np.float32(estimate.sigma) if options.noise_map else None
    doubts: tuple[str, ...] = ()
    if any(x.noise.removed and not x.noise.scattered for x in groups):
        denoised = run_denoising(gappy, for_denoising(options), model, False, denoising)
        doubts = doubts_of_options(denoised)
        estimate, noise_map, clean = (
            denoised.noise,
            denoised.noise_map,
            denoised.file.source.upright(),
        )
        groups = [
            replace(x, gappy=ChannelGroup(clean, x.own.channels))
            if x.noise.removed and not x.noise.scattered
            else x
            for x in groups
        ]
    # The samples that are left do not show how high those in a hole were.
    models, reaches, limit = [], [], source.max_sample
    for group, step in zip(groups, solving.split([1] * len(groups)), strict=True):
        stored = model and model.of_channels(group.own.channels, layout.channels)
        prior = Relearning(options, stored, group.scale.unit, group.scale.related)
        *steps, learning = step.split([*[20] * source.layout.frames, 1])
        reaches += [_inpaint_frame(group, n, prior, limit, part) for n, part in enumerate(steps)]
        models.append(prior.model(group.scale.sample, 0.1, learning))
    warnings = doubts + _warnings(reaches, bool((strays & ~holes).any()))
    removed = any(group.noise.removed for group in groups)
    return Restored(Model.joined(models), estimate, estimate.sigma * removed, noise_map, warnings)


def run_inpainting(
    given: ImageFile,
    mask: ImageFile | None,
    options: InpaintOptions,
    model: Model | None,
    overwrite: bool,
    execution: Execution,
) -> DenoiseResult:
    image, done, marked = to_work_on(given, options, overwrite), list[Restored](), False
    steps = execution.split([each.pixels.size for each in image.series])
    for number, (series, step) in enumerate(zip(image.series, steps, strict=True)):
        try:
            holes, doubts = masked(series.header, mask) if mask else (without_data(series), ())
        except InvalidOptionError as error:
            if not done:
                raise
            done.append(done[0].skipping(number, error))
            continue
        marked |= bool(holes.any())
        restored = _inpaint_series(series, holes, options, model, step)
        done.append(restored._replace(warnings=doubts + restored.warnings))
    done[0] = done[0]._replace(warnings=(_NOTHING,) * (not marked) + done[0].warnings)
    return result_of(given, image, done, options, execution)
