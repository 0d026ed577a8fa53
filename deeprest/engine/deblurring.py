"""Deblurring as a method of the engine: each tile of a plane or a volume is solved by itself."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter

from deeprest._runtime.arrays import Array, Floats, Integers, floats
from deeprest._runtime.execution import Execution
from deeprest._runtime.sizes import SIZES
from deeprest.denoisers.iterated import Iterated
from deeprest.denoisers.recipe import FIXED_BY_A_MODEL
from deeprest.engine.denoising import fit_denoising, for_denoising
from deeprest.engine.denoising_plan import DenoisingPlan
from deeprest.engine.method import Fitted, Method, Plan, TileInput, TileResult
from deeprest.engine.solving import (
    Contrast,
    first_tile_share,
    read_frames,
    solve_first_tile,
    write_frames,
)
from deeprest.engine.tiles import Grid, Tile, Window
from deeprest.guard.ground import floor_under
from deeprest.image.layout import Layout
from deeprest.image.sampling import sample_of
from deeprest.image.source import ChannelGroup, Excerpt, Source
from deeprest.image.tiling import spans_near
from deeprest.noise.estimate import NoiseEstimate
from deeprest.noise.working_space import WorkingSpace
from deeprest.operators.blur import Blur
from deeprest.operators.masking import smoothly_filled
from deeprest.operators.operator import Observation
from deeprest.operators.psf import passband
from deeprest.options import DeblurOptions, DenoiseOptions
from deeprest.solvers.splitting import Schedule, solve
from deeprest.stacks.runs import Division, Pool
from deeprest.transform.model import Model

# Tuned: python -m benchmarks.tune restoration
# The solver's first level over the picture's contrast, its last over the noise, its weight and its
# momentum. A 3-D blur that passes few frequencies shows the denoiser little noise, so the data can
# weigh more. Such blurs get values between the two sets, by their passband. Others get the second.
_PASSBANDS, _NARROW, _WIDE = (0.04, 0.2), (2.0, 0.6, 0.13, 0.75), (1.2, 1.5, 0.26, 0.45)
# The level follows this power of the noise's variance from place to place.
_VARIANCE_POWER = 0.5
# Scales the refinement's ridge penalty.
_PENALTY = 1.15

# No blur is known exactly, so the noise is taken as at least this share of the contrast. Nowhere is
# its variance taken as less than the second share of its mean.
_LEAST_NOISE, _LEAST_VARIANCE = 0.002, 0.05
_ROUNDING = 12**-0.5
# A sample this many deviations from its denoised value is a hot or dead pixel.
_OUTLIER = 7.0
# Tiles share the blur's width and this many pixels more.
_OVERLAP = 24


class Blurred(NamedTuple):
    """How a series was blurred."""

    kernels: Floats
    # The frames' numbers, with a row for each volume. Unless the blur is 3-D, each frame is one.
    volumes: Integers
    # Whether its samples were stored as whole numbers.
    rounded: bool


def _denoised(
    pilot: DenoisingPlan, excerpt: Excerpt, numbers: Integers, execution: Execution
) -> tuple[Array, Array]:
    """The picture, denoised frame by frame and not rounded, and the deviation of its noise."""
    samples = excerpt.samples.astype(np.result_type(excerpt.samples, np.float32))
    copy, deviations = (
        replace(excerpt, samples=samples),
        np.zeros(excerpt.picture.shape, np.float32),
    )
    for at, step in execution.each(range(len(samples))):
        frame = replace(copy, samples=samples[at, None]).group
        pilot.denoise(frame, numbers.reshape(-1, 1, 1)[at], deviations[at, None], step)
    return copy.picture, deviations


@dataclass(frozen=True, eq=False)
class DeblurringPlan(Plan):
    # A quick denoising gives the noise at each sample, and shows the outliers.
    pilot: DenoisingPlan
    kernels: Floats
    volumes: Integers
    space: WorkingSpace
    prior: Iterated
    # The least deviation, in working units, and whether light cannot be negative.
    least_noise: float
    positive: bool
    # What the noise's deviation is multiplied by.
    strength: float
    sample_limit: int | None
    learned: Model | None = None

    @property
    def estimate(self) -> NoiseEstimate:
        return self.pilot.estimate

    @property
    def model(self) -> Model:
        assert self.learned is not None
        return self.learned

    def _windows(self, volume: Integers) -> Iterator[Window]:
        reach = self.kernels.shape[1] // 2
        for span in spans_near(len(volume), SIZES.volume_tile[0], 2 * reach):
            before, after = min(reach, span.start), min(reach, len(volume) - span.stop)
            frames = volume[None, span.start - before : span.stop + after]
            yield Window(frames, 2 * reach * (span.start > 0), (before, after))

    def tiles(self, pool: Pool) -> list[Tile]:
        """A tile is least sure near its edge, so the outer half of an overlap has no weight."""
        depth, *sides = self.kernels.shape[1:]
        margin = (max(sides) + _OVERLAP) // 2
        side = SIZES.volume_tile[1] if depth > 1 else SIZES.deblurring_tile
        grid = Grid(self.pilot.size, side, 2 * margin, margin, nearest=True)
        return [tile for each in self.volumes for tile in grid.tiles(list(self._windows(each)))]

    def _observed(
        self, samples: Array, present: Array, denoised: Array, deviations: Array
    ) -> tuple[Observation, Array]:
        """Also return the samples that can be trusted."""
        values = self.space.to_working(samples)
        deviations = np.nan_to_num(np.where(present, deviations / self.space.unit, 0))
        variances = floats(np.square(np.maximum(deviations, self.least_noise)))
        if not present.all():
            variances = smoothly_filled(variances, present)
        np.maximum(variances, max(_LEAST_VARIANCE * variances.mean(), 1e-12), out=variances)
        trusted = present & (np.square(values - denoised) <= _OUTLIER**2 * variances)
        if not trusted.all():
            values = np.where(trusted, values, denoised)
        return Observation(values, variances * np.float32(self.strength**2)), trusted

    def _schedule(self, noise: float, observed: Observation) -> Schedule:
        share = passband(self.kernels) if self.kernels.shape[1] > 1 else 1
        pairs = zip(_NARROW, _WIDE, strict=True)
        first, last, weight, momentum = (float(np.interp(share, _PASSBANDS, x)) for x in pairs)
        floor, first = (
            floor_under(observed.values, observed.variances, self.kernels),
            max(first, 2 * last * noise),
        )
        if self.positive:
            np.maximum(floor, self.space.to_working(np.zeros(())), out=floor)
        return Schedule(self.prior.iterations, first, last * noise, weight, momentum, floor)

    def apply(self, given: TileInput, execution: Execution, prepared: None = None) -> TileResult:
        excerpt = given.excerpt
        denoised, noise_map = _denoised(
            self.pilot, excerpt, given.tile.window.frames, execution.at_start
        )
        samples, present = read_frames(excerpt.group)
        smooth = self.space.to_working(np.moveaxis(denoised, 3, 0))
        smooth = smooth if present.all() else smoothly_filled(smooth, present)
        observed, trusted = self._observed(samples, present, smooth, np.moveaxis(noise_map, 3, 0))
        noise = math.sqrt(observed.variances.mean())
        unevenness = (observed.variances.mean(axis=0) / np.float32(noise**2)) ** _VARIANCE_POWER
        blur = Blur(self.kernels, trusted, execution.threads)
        sharp = solve(
            blur, observed, unevenness, self.prior, self._schedule(noise, observed), execution
        )
        result = self.space.from_working(sharp)
        result = np.maximum(result, 0) if self.positive else result
        write_frames(excerpt.group, result, present, self.sample_limit)
        whole = samples.dtype.kind != "f"
        white = self.sample_limit or (np.iinfo(samples.dtype).max if whole else math.inf)
        peak = given.tile.trimmed(np.moveaxis(result, 0, 3)).max() / white if whole else 0
        findings = {"peak": float(peak), "outliers": float((present & ~trusted).any())}
        return TileResult.of(given, noise_map if given.with_map else None, **findings)


def pilot_options(options: DeblurOptions) -> DenoiseOptions:
    unset = dict.fromkeys((*FIXED_BY_A_MODEL, "shrinkage", "thresholds"))
    quick = {"preset": "fast", "across": "none", "iterations": 0, "stride": 2, "strength": 1}
    # Blur leaves no lone bright pixel, so less evidence is needed that one is a fault.
    quick["outliers"] = "keep" if options.outliers == "keep" else "remove"
    return for_denoising(options, **unset | quick)


def _is_light(denoised: Array, sigma: float) -> bool:
    """Whether the samples measure light, which is never negative, or have a sign, as CT's do."""
    picture = uniform_filter(denoised.astype(np.float64), (5, 5, 1))
    return bool(np.quantile(picture, 0.01) >= -2 * sigma - 1e-3 * np.ptp(picture))


@dataclass(frozen=True, eq=False)
class Deblurring(Method):
    options: DeblurOptions
    model: Model | None
    # A series that is not here is left as it is.
    blurred: Mapping[int, Blurred]

    def divide(self, series: int, source: Source, execution: Execution) -> Division:
        return super().divide(series, source, execution) if series in self.blurred else Division([])

    def fitting_share(self, layout: Layout) -> float:
        depth, side = SIZES.volume_tile
        deep = self.blurred[0].kernels.shape[1] > 1
        tile = depth * side**2 if deep else min(math.prod(layout.size), SIZES.deblurring_tile**2)
        return first_tile_share(layout.frames * math.prod(layout.size), tile)

    def _fit_pilot(
        self, group: ChannelGroup, like: DenoisingPlan | None, execution: Execution
    ) -> tuple[DenoisingPlan, Array]:
        """Also return a denoised sample of the group."""
        sample = sample_of(group)
        # The pilot is in floats, which have levels even if the file has only black and white.
        group = replace(group, source=replace(group.source, max_sample=None))
        pilot, _ = fit_denoising(group, sample, pilot_options(self.options), None, like, execution)
        varied = next((n for n in range(pilot.frames) if n not in pilot.skipped_frames), 0)
        excerpt = Excerpt(sample.picture[None], False, None, False, None)
        return pilot, _denoised(pilot, excerpt, np.array([varied]), execution.at_end)[0][0]

    def fit(
        self,
        series: int,
        group: ChannelGroup,
        pool: Pool,
        like: DeblurringPlan | None,
        execution: Execution,
    ) -> Fitted:
        source = group.source
        pilot, sample = self._fit_pilot(group, like.pilot if like else None, execution.at_start)
        kernels, volumes, rounded = self.blurred[series]
        sigma = max(each.sigma for each in pilot.estimate.channels)
        contrast = Contrast.of(sample, sigma)
        stored = self.model and self.model.of_channels(group.channels, source.layout.channels)
        prior, unit = contrast.prior(self.options, stored, _PENALTY), contrast.space.unit
        # Noise with a coarse grain is stronger than white noise at the frequencies of a blur.
        coarseness = math.prod(math.sqrt(1 + max(x, 0)) for x in pilot.estimate.correlation)
        plan = DeblurringPlan(
            pilot,
            kernels[group.channels] if len(kernels) > 1 else kernels,
            volumes,
            contrast.space,
            prior,
            max(_LEAST_NOISE, _ROUNDING * rounded / unit),
            _is_light(sample, sigma),
            self.options.strength * coarseness,
            source.max_sample,
        )
        done = solve_first_tile(self, plan, group, plan.tiles(pool), lambda _: True, execution)
        learned = stored or prior.model(contrast.rows, max(sigma / unit, 0.1), execution.at_end)
        return Fitted(replace(plan, learned=learned), done)
