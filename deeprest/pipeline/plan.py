"""Fitting a denoising plan, and applying it.

`fit` derives a small Plan from a sample of a channel group. `apply` denoises any piece of it from
that plan alone, so pieces can be processed in any order, on any thread or machine.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from deeprest._runtime.arrays import Array, Floats, Integers
from deeprest._runtime.execution import Execution
from deeprest.image.frames import Frame
from deeprest.image.regions import Region
from deeprest.image.sampling import sample_of
from deeprest.image.source import ChannelGroup
from deeprest.noise.fitting import fit_noise
from deeprest.noise.flux import restore_flux
from deeprest.noise.model import NoiseModel, NoisyFrame
from deeprest.noise.whitening import Whitening
from deeprest.options import DenoiseOptions
from deeprest.pipeline.following import follow_fields, whitened
from deeprest.pipeline.passes import (
    as_patches_see,
    learn_pass,
    learn_passes,
    noise_share,
    slabs_of,
    stored_pass,
)
from deeprest.pipeline.presets import PRESETS
from deeprest.pipeline.prior import Prior
from deeprest.pipeline.recipe import pilot_stride, plan_passes, plan_volume_pass
from deeprest.pipeline.stack_prior import StackPrior
from deeprest.transform.model import Model


@dataclass(frozen=True, eq=False)
class Plan:
    # The height and width of the frames, and their number.
    size: tuple[int, int]
    frames: int
    noise: NoiseModel
    prior: Prior
    strength: float
    # The noise's standard deviation over the image's. It selects the prior's structure.
    noise_share: float
    # Whether the noise was taken as white, as it is in exact codes.
    # Otherwise the noise is measured, and the mean is corrected, in each piece.
    white: bool
    # These frames are left as they are.
    skipped_frames: frozenset[int]
    sample_limit: int | None
    # The denoiser for frames that help each other, if the stack has any.
    across: StackPrior | None = None
    keeps_flux: bool = False

    @property
    def helps_across(self) -> bool:
        return self.noise.independent and len(self.skipped_frames) < self.frames

    @property
    def model(self) -> Model:
        levels = as_patches_see(self.noise.levels(self.strength), self.size)
        passes = tuple(stored_pass(recipe, levels) for recipe in self.prior.passes)
        return Model(passes, stored_pass(self.across.volume, levels) if self.across else None)


class Prepared(NamedTuple):
    """What fitting has already computed of a single frame, so that `apply` need not do it again."""

    noisy: NoisyFrame
    # The result of every pass but the last, if those were run in order to learn it.
    last_input: list[Floats] | None = None


def _with_assumed_noise(options: DenoiseOptions) -> DenoiseOptions:
    # The paper assumes white noise, and variance stabilisation would change what a threshold means.
    literal = options.preset == "paper" or options.thresholds or options.pass_sigmas
    white = options.sigma or (literal and options.noise == "auto")
    return options.model_copy(update={"noise": "white"}) if white else options


def fit(
    group: ChannelGroup,
    options: DenoiseOptions,
    model: Model | None,
    execution: Execution,
    like: Plan | None = None,
    lines: Sequence[Integers] = (),
) -> tuple[Plan, Prepared | None]:
    """Return the plan, and if the sample was the whole image also the work that `apply` can reuse.

    `like` is the plan of another channel group of the same source. Its choices are reused, because
    a model's transforms must all have the same shape. `lines` has the numbers of any frames that
    help each other.
    """
    source, layout, sample = group.source, group.source.layout, sample_of(group, lines)
    measuring, learning, deepening = execution.split([1, 4, 6 * bool(lines)])
    assumed = _with_assumed_noise(options)
    noise, noisy = fit_noise(sample, assumed, measuring)
    planes = noisy.planes
    levels = noise.levels(options.strength)
    share = like.noise_share if like else noise_share(planes, levels)
    own = model and model.of_channels(group.channels, layout.channels)
    passes = [recipe.in_units(noise.space.unit) for recipe in plan_passes(options, own, share)]
    last_input = None
    if own is None:
        banded = layout.frames > max(1, len(sample.constant_frames))
        seen = levels if banded else as_patches_see(levels, layout.size)
        whitening, learning = learning.named("learning").split([bool(noisy.fields), 30])
        planes = whitened(planes, noisy.fields, whitening) if noisy.fields else planes
        passes, last_input = learn_passes(passes, planes, seen, learning)
    preset, across = PRESETS[options.preset], None
    if noisy.fields:
        # Not for white noise, where a model must give what its exact codes do.
        passes = [replace(each, chroma_factor=preset.chroma_factor) for each in passes]
    coloured = any(Whitening(each).is_coloured for each in noisy.fields or ())
    refinement = preset.steps(share, coloured)
    prior = Prior(tuple(passes), refinement, pilot_stride(options), preset.two_scales)
    if lines:
        volume = plan_volume_pass(options, sample.depth, own, share).in_units(noise.space.unit)
        volume, _ = learn_pass(volume, slabs_of(planes, sample), levels, deepening)
        steps = preset.steps_across(layout.slice_gap)
        across = StackPrior(prior, volume, *steps)
    white = assumed.noise == "white"
    # A 1-bit image has no levels between black and white.
    idle = source.max_sample == 1 or not (white or noise.repairs or any(noise.levels()))
    plan = Plan(
        layout.size,
        layout.frames,
        noise,
        prior,
        options.strength,
        share,
        white,
        frozenset(range(layout.frames) if idle else sample.constant_frames),
        like.sample_limit if like else source.sample_limit(),
        across,
        source.stars,
    )
    whole = layout.frames == 1 and sample.band_rows is None
    return plan, Prepared(noisy, None if noisy.fields else last_input) if whole else None


def write_picture(
    plan: Plan,
    noisy: NoisyFrame,
    clean: list[Floats],
    picture: Array,
    noise_map: Array | None,
    execution: Execution,
    across: bool = False,
) -> None:
    """Undo the chain on the denoised planes, and write them over the picture."""
    noise, (undoing, writing) = plan.noise, execution.named("finishing").split([1, 1])
    if noise_map is not None:
        noise.draw_map(noisy, clean, noise_map)
    if plan.keeps_flux:
        restore_flux(noisy.planes, clean)
    space = noise.space
    if noise.chain is not None:
        noise.chain.undo(noisy.planes, clean, undoing)
    if across or not plan.white:
        space = space.keeping_the_mean(clean, noisy.means, picture.dtype.kind != "f", across)
    for plane, detail in zip(clean, noisy.set_aside, strict=False):
        plane += detail
    space.from_planes(clean, picture, writing)


def finish_frame(
    plan: Plan, group: ChannelGroup, region: Region, frame: Frame, noise_map: Array | None
) -> None:
    """Mark what is missing in the map, and keep the result within the range that is allowed."""
    if noise_map is not None and frame.missing is not None:
        noise_map[frame.missing] = math.nan
    group.source.confine(frame.samples, region, plan.sample_limit)


def _denoise(
    plan: Plan,
    picture: Array,
    prepared: Prepared | None,
    noise_map: Array | None,
    execution: Execution,
) -> None:
    noise, (preparing, denoising, writing) = plan.noise, execution.split([2, 94, 4])
    noisy, last_input = prepared or Prepared(noise.prepare(picture, preparing.named("filtering")))
    if noisy.fields:
        clean = follow_fields(
            plan.prior, noisy.planes, noisy.fields, plan.strength, noise.related, denoising
        )
    else:
        levels = noise.levels(plan.strength)
        clean = plan.prior(noisy.planes, levels, denoising, last_input, noise.related)
    write_picture(plan, noisy, clean, picture, noise_map, writing)


def apply(
    plan: Plan,
    group: ChannelGroup,
    number: int,
    noise_map: Array | None,
    execution: Execution,
    prepared: Prepared | None = None,
) -> None:
    """Denoise in place the one frame of an excerpt, which is frame `number` of the plan.

    `noise_map` has the shape of its picture, and is filled with the noise's standard deviation.
    """
    frame = group.read(region := group.source.whole_frames()[0])
    if number not in plan.skipped_frames:
        _denoise(plan, picture := frame.filled(), prepared, noise_map, execution)
        frame.take(picture)
    finish_frame(plan, group, region, frame, noise_map)
