"""Fitting a whole image: a plan for each channel group of each pool of frames of each series."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from deeprest._runtime.arrays import Integers
from deeprest._runtime.execution import Execution
from deeprest.image.source import ChannelGroup, Source
from deeprest.options import (
    DeblurOptions,
    DenoiseOptions,
    InpaintOptions,
    LearnOptions,
    RestorationOptions,
)
from deeprest.pipeline.cost import fitting_share
from deeprest.pipeline.pieces import Piece, pieces_of
from deeprest.pipeline.plan import Plan, Prepared, fit
from deeprest.pipeline.plausibility import sigma_warnings
from deeprest.pipeline.recipe import works_across
from deeprest.stacks.runs import Division, Pool, divide
from deeprest.transform.model import Model

_CHANGING_SAMPLES = {
    name for kind in (DenoiseOptions, InpaintOptions, DeblurOptions) for name in kind.model_fields
} - {"noise_map"}


@dataclass(frozen=True, eq=False)
class Batch:
    """The work that one plan serves."""

    series: int
    pool: Pool
    group: int
    plan: Plan

    def group_in(self, sources: Sequence[Source]) -> ChannelGroup:
        return sources[self.series].select(self.pool.frames).groups()[self.group]

    def pieces(self) -> list[Piece]:
        alone: Integers = np.arange(len(self.pool.frames)).reshape(-1, 1, 1)
        runs = self.pool.runs if self.plan.helps_across else list(alone)
        return [piece for run in runs for piece in pieces_of(self.plan, run)]


@dataclass(eq=False)
class Outline:
    """How an image is divided, and the plan for each batch. `fit_batches` fills it in."""

    # Warnings of a given noise level.
    doubts: tuple[str, ...]
    # For each series.
    divisions: list[Division]
    batches: list[Batch]
    treatment: str = ""


def treatment_of(options: RestorationOptions, model: Model | None) -> str:
    """A text that differs between two runs that would treat a picture differently."""
    chosen = options.model_dump_json(exclude_defaults=True, include=_CHANGING_SAMPLES)
    return f"{options.__class__.__name__}{chosen}{model.id if model else ''}"


def division_of(
    source: Source, options: LearnOptions, model: Model | None, execution: Execution
) -> Division:
    if works_across(options, model) and source.max_sample != 1:
        return divide(source, execution.named("comparing frames"))
    return Division.plane_by_plane(source.layout.frames)


def fit_batches(
    outline: Outline,
    sources: Sequence[Source],
    options: DenoiseOptions,
    model: Model | None,
    execution: Execution,
) -> Iterator[tuple[Batch, list[Prepared | None], Execution]]:
    """Yield each batch as it is fitted, with any work to reuse, and the step left for applying it.

    The caller takes that work out of its list, since it is as large as the frame.
    """
    outline.treatment = treatment_of(options, model)
    checking, denoising = execution.split([options.sigma is not None, 200])
    outline.doubts = sigma_warnings(sources, options, checking)
    steps = denoising.split([math.prod(each.layout.shape) for each in sources])
    for series, (source, step) in enumerate(zip(sources, steps, strict=True)):
        dividing, rest = step.split([source.layout.frames > 1, 50])
        outline.divisions.append(division := division_of(source, options, model, dividing))
        count = len(source.layout.channel_groups)
        parts = iter(rest.split([len(x.frames) for x in division.pools for _ in range(count)]))
        for pool in division.pools:
            own, first = source.select(pool.frames), None
            share = fitting_share(options, own.layout, model)
            for number, group in enumerate(own.groups()):
                fitting, applying = next(parts).split([share, 1 - share])
                plan, *prepared = fit(group, options, model, fitting, first, pool.lines)
                first = first or plan
                outline.batches.append(batch := Batch(series, pool, number, plan))
                yield batch, prepared, applying
