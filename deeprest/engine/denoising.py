"""Denoising as a method of the engine: fit a noise model, and learn a denoiser from the image."""

import math
from dataclasses import dataclass, replace

from deeprest._runtime.execution import Execution
from deeprest._runtime.sizes import SIZES
from deeprest.denoisers.across import AcrossFrames
from deeprest.denoisers.passes import learn_pass, learn_passes, noise_share, padded_levels, slabs_of
from deeprest.denoisers.patches import PatchDenoiser
from deeprest.denoisers.presets import PRESETS
from deeprest.denoisers.recipe import (
    pilot_stride,
    plan_passes,
    plan_volume_pass,
    works_across,
    works_along,
)
from deeprest.denoisers.whitened import whitened
from deeprest.engine.cost import fitting_share
from deeprest.engine.denoising_plan import DenoisingPlan, Prepared, Scales
from deeprest.engine.method import Fitted, Method
from deeprest.engine.noise import noise_of
from deeprest.engine.series import SeriesPlan, fit_series
from deeprest.engine.verifying import verify
from deeprest.guard.exact import without_markers
from deeprest.guard.labels import holds_labels
from deeprest.guard.planes import Guard
from deeprest.guard.verification import Verification
from deeprest.image.copied_lines import originals_of
from deeprest.image.layout import Layout
from deeprest.image.sampling import Sample, sample_of
from deeprest.image.source import ChannelGroup, Source
from deeprest.noise.estimate import ChannelNoise, NoiseEstimate
from deeprest.noise.whitening import Whitening
from deeprest.notices import Notice
from deeprest.options import DenoiseOptions, LearnOptions, RestorationOptions, photons_of
from deeprest.stacks.runs import Division, Pool, divide
from deeprest.transform.model import Model

_LABELS = Notice(
    "labels",
    "A channel or frame is made of flat areas, as labels and drawings are, so it was left exactly "
    "as it is. Give sigma to denoise it all the same.",
)


def for_denoising(options: RestorationOptions, **changes: object) -> DenoiseOptions:
    """The options for a denoising that is one stage of a task."""
    shared = options.model_dump(include=set(DenoiseOptions.model_fields))
    return DenoiseOptions.parse(shared | changes)


def division_of(
    source: Source,
    options: LearnOptions,
    model: Model | None,
    execution: Execution,
    bands: bool = False,
) -> Division:
    if (works_across(options, model) or works_along(options, model)) and source.max_sample != 1:
        return divide(source, execution.named("comparing frames"), bands)
    return Division.plane_by_plane(source.layout.frames)


def as_measured(sample: Sample) -> tuple[Sample, bool]:
    """Without markers or copied lines, and whether it had any of the latter."""
    originals = None if sample.band_rows else originals_of(sample.picture)
    picture = sample.picture[originals.taking] if originals else sample.picture
    return replace(sample, picture=without_markers(picture)), originals is not None


def measure_noise(source: Source, options: DenoiseOptions, execution: Execution) -> NoiseEstimate:
    pools, estimates = division_of(source, options, None, execution).pools, []
    for pool in pools:
        groups = source.select(pool.frames).groups()
        samples = (as_measured(sample_of(x, pool.lines))[0] for x in groups)
        own = [
            noise_of(*x, pool, options, None, execution)[0].estimate
            for x in zip(groups, samples, strict=True)
        ]
        estimates.append(NoiseEstimate.joined(own))
    return NoiseEstimate.pooled(estimates, [len(pool.frames) for pool in pools])


def _with_assumed_noise(options: DenoiseOptions) -> DenoiseOptions:
    # The paper assumes white noise, and variance stabilisation would change what a threshold means.
    literal = options.preset == "paper" or options.thresholds or options.pass_sigmas
    white = options.sigma or (literal and options.noise == "auto" and not photons_of(options))
    return options.model_copy(update={"noise": "white"}) if white else options


def _with_series(
    plan: DenoisingPlan,
    group: ChannelGroup,
    pool: Pool,
    options: DenoiseOptions,
    model: Model | None,
    execution: Execution,
) -> DenoisingPlan:
    """The same plan, unless the frames are a series."""
    run, bands = min(pool.series, key=lambda each: each.shape[1]), pool.series_axis == "C"
    if not (bands or plan.noise.independent):
        return plan
    longest = run.shape[1] if bands else SIZES.series_frames
    # A profile has one level for all bands, and they may each have their own.
    known = options.sigma or (
        plan.noise.expected and plan.noise.even and (photons_of(options) or not bands)
    )
    begun = SeriesPlan(model.series if model else (), bool(known), longest)
    series = fit_series(group, run, begun, plan.noise, plan.for_maps(False), bands, execution)
    # A series shows its own noise, so the gauge need not read each frame.
    return replace(plan, series=series, noise=replace(plan.noise, even=True)) if series else plan


def fit_denoising(
    group: ChannelGroup,
    sample: Sample,
    options: DenoiseOptions,
    model: Model | None,
    like: DenoisingPlan | None,
    execution: Execution,
    pool: Pool | None = None,
) -> tuple[DenoisingPlan, Prepared | None]:
    """Return the plan, and if the sample was the whole image also the work that it can reuse.

    The choices of `like` are reused, because a model's transforms must all have the same shape.
    """
    source, layout, assumed = group.source, group.source.layout, _with_assumed_noise(options)
    measuring, learning, deepening = execution.split([1, 4, 6 * (sample.depth > 1)])
    own = model and model.of_channels(group.channels, layout.channels)
    profile = own.noise[0] if own and own.noise and assumed.noise == "auto" else None
    white, as_read = assumed.noise == "white", sample
    sample, has_copies = (sample, False) if white else as_measured(sample)
    noise, noisy = noise_of(group, sample, pool, assumed, profile, measuring)
    noise = replace(noise, chroma_strength=options.chroma_strength)
    planes, levels = noisy.planes, noise.levels
    filters = list(map(Whitening, noisy.fields or ()))
    share = like.noise_share if like else noise_share(planes, levels)
    if profile and noise.expected and profile.statistics.noise_share is not None:
        share = profile.statistics.noise_share
    passes = [recipe.in_units(noise.space.unit) for recipe in plan_passes(options, own, share)]
    head_start = None
    if own is None:
        banded = layout.frames > max(1, len(sample.constant_frames))
        seen = levels if banded else padded_levels(levels, layout.size)
        learning = learning.named("learning")
        planes = whitened(planes, filters, learning.at_start) if filters else planes
        passes, head_start = learn_passes(passes, planes, seen, learning)
    preset, across = PRESETS[options.preset], None
    if filters:
        # Not for white noise, where a model must give what its exact codes do.
        passes = [replace(each, chroma_factor=preset.chroma_factor) for each in passes]
    # Exact codes decode to the plain method's result, and the paper's figures are its own.
    guarded = source.stars or not white or bool(preset.refinement) or sample.depth > 1
    scales, coloured = None, bool(filters) and filters[0].is_coloured
    # The user's own thresholds hold at one size only.
    if guarded and preset.pyramid and not (options.thresholds or options.pass_sigmas):
        gains = tuple(each.coarse_gain for each in filters)
        scales, head_start = Scales(preset.halved_steps(coloured), gains), None
        passes = [replace(x, chroma_stride=options.stride or preset.chroma_stride) for x in passes]
    denoiser = PatchDenoiser(
        tuple(passes),
        preset.steps(share, coloured),
        noise.related,
        # Coloured noise has little that is fine, so patches are skipped as they are for colours.
        pilot_stride=passes[-1].chroma_stride if coloured else pilot_stride(options),
    )
    # Bands alone have no use for 3-D patches.
    if sample.depth > 1 and works_across(options, own) and not (pool and pool.letters == "IC"):
        volume = plan_volume_pass(options, sample.depth, own, share).in_units(noise.space.unit)
        volume, _ = learn_pass(volume, slabs_of(planes, sample), levels, deepening)
        steady, changing = preset.steps_across(layout.slice_gap)
        # A window's steps take far longer than its pilot, so that skips no more than usual.
        dense = tuple(replace(each, chroma_stride=1) for each in passes)
        window = replace(denoiser, passes=dense, pilot_stride=pilot_stride(options))
        across = AcrossFrames(
            denoiser,
            replace(window, steps=steady, volume=volume),
            replace(window, steps=changing),
        )
    asked = white or "remove" in (options.outliers, options.stripes)
    if labels := source.labels or (not asked and holds_labels(as_read.picture)):
        found = bool(noise.repairs or any(levels)) and not source.labels
        nothing = NoiseEstimate("white", 0, (ChannelNoise(0),) * group.width)
        noise = replace(noise, estimate=nothing, notices=(_LABELS,) * found)
    # A 1-bit image has no levels between black and white.
    idle = labels or source.max_sample == 1 or not (white or noise.repairs or any(levels))
    guard = Guard(
        math.prod(layout.shape),
        noise.related,
        options.stripes != "remove",
        noise.estimate.kind != "camera",
    )
    plan = DenoisingPlan(
        layout.size,
        layout.frames,
        noise,
        denoiser,
        share,
        white,
        frozenset(range(layout.frames) if idle else sample.constant_frames),
        like.sample_limit if like else source.sample_limit(),
        across,
        guard if guarded else None,
        has_copies,
        scales,
        amount=options.amount,
    )
    if pool and pool.series and works_along(options, own) and not idle:
        plan = _with_series(plan, group, pool, options, own, deepening.at_end)
    whole = layout.frames == 1 and sample.band_rows is None
    return plan, Prepared(noisy, None if filters else head_start) if whole else None


@dataclass(frozen=True, eq=False)
class Denoising(Method):
    options: DenoiseOptions
    model: Model | None = None
    # The series and the first channel of each group that is only measured, and left as it is.
    kept: frozenset[tuple[int, int]] = frozenset()
    # The series whose channels are given as frames, because they are bands.
    banded: frozenset[int] = frozenset()

    def divide(self, series: int, source: Source, execution: Execution) -> Division:
        return division_of(source, self.options, self.model, execution, series in self.banded)

    def fitting_share(self, layout: Layout) -> float:
        return fitting_share(self.options, layout, self.model)

    def fit(
        self,
        series: int,
        group: ChannelGroup,
        pool: Pool,
        like: DenoisingPlan | None,
        execution: Execution,
    ) -> Fitted:
        sample = sample_of(group, pool.lines)
        plan, prepared = fit_denoising(
            group, sample, self.options, self.model, like, execution, pool
        )
        if (series, group.channels.start) in self.kept:
            return Fitted(replace(plan, skipped_frames=frozenset(range(plan.frames))), {})
        return Fitted(plan, {0: prepared} if prepared else {})

    def verify(
        self, plan: DenoisingPlan, group: ChannelGroup, pool: Pool, execution: Execution
    ) -> Verification | None:
        wanted = self.options.verify and len(plan.skipped_frames) < plan.frames
        return verify(plan, group, pool, execution) if wanted else None
