"""Deciding that frames or channels are a series, and planning the transform along it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from deeprest._runtime.arrays import Array, Floats, Integers, floats
from deeprest._runtime.execution import Execution
from deeprest._runtime.filters import block_mean
from deeprest._runtime.sizes import SIZES
from deeprest.denoisers.denoiser import Denoiser
from deeprest.denoisers.series import AlongSeries
from deeprest.engine.tiles import Grid, Tile, Window
from deeprest.image.regions import Box, Region
from deeprest.image.source import ChannelGroup, Source
from deeprest.image.tiling import spans_up_to
from deeprest.noise.blocks import SIDE
from deeprest.noise.model import NoiseModel, NoisyFrame
from deeprest.noise.working_space import WorkingSpace
from deeprest.series.judging import fits, helps
from deeprest.series.noise import SeriesNoise

# A sample joins up to this many cells a side, and takes up to this many lines.
_CELLS, _CELL, _LINES = 4, 32, 4
# Windows share this many frames. Tiles share a block, and read another around them.
_OVERLAP, _LEAST_TILE = 16, 48


def _starts(extent: int, cells: int) -> tuple[list[int], int]:
    if extent <= cells * _CELL:
        return [0], extent
    return (np.linspace(0, (extent - _CELL) // SIDE, cells).astype(int) * SIDE).tolist(), _CELL


def series_sample(group: ChannelGroup, run: Integers, longest: int) -> Array:
    """Cells from all over the frames, in the shape (lines, length, height, width, channels)."""
    size, length = group.source.layout.size, min(run.shape[1], longest)
    room = SIZES.series_samples // (2 * length)
    lines = min(len(run), _LINES, -(-((_CELLS * _CELL) ** 2) // (2 * math.prod(size))))
    cells = int(np.clip(math.isqrt(room) // _CELL, 2, _CELLS))
    (tops, height), (lefts, width) = (_starts(extent, cells) for extent in size)
    # The first and the last slices of a volume are often empty.
    numbers = run[(2 * np.arange(lines) + 1) * len(run) // (2 * lines)]
    numbers = numbers[:, (run.shape[1] - length) // 2 :][:, :length]

    def joined(number: int) -> Array:
        rows = (
            [group.read(Region(number, Box(top, x, height, width))).filled() for x in lefts]
            for top in tops
        )
        return np.concatenate([np.concatenate(row, axis=1) for row in rows])

    return np.array([list(map(joined, line)) for line in numbers.tolist()])


def has_bands(source: Source, execution: Execution) -> bool:
    """Whether the channels are a series."""
    layout = source.layout
    if layout.alpha or source.labels or "C" in layout.stack_letters:
        return False
    if layout.channel_axis is None or not fits(layout.channels, layout.size):
        return False
    frames = (own := source.bands_as_frames()).layout.frames
    run = np.arange(frames).reshape(-1, layout.channels)
    sample = series_sample(own.all_channels(), run, layout.channels)[..., 0]
    execution.report(0)
    space = WorkingSpace.fit(picture := sample.reshape(-1, sample.shape[3], 1))
    (plane,) = space.to_planes(picture, execution)
    return helps(plane.reshape(sample.shape), in_order=False)


def stacked(frames: Sequence[NoisyFrame], shape: tuple[int, ...]) -> list[Floats]:
    """Each plane as a window. The frames become views of it, so that it is not held twice."""
    stacks = [np.array(own) for own in zip(*(each.planes for each in frames), strict=True)]
    for number, each in enumerate(frames):
        each.planes[:] = [stack[number] for stack in stacks]
    return [stack.reshape(*shape, *stack.shape[1:]) for stack in stacks]


@dataclass(frozen=True, eq=False)
class SeriesPlan:
    # For each plane, the first layer's atoms as rows, in working units.
    atoms: tuple[Floats, ...]
    # Whether the user gave the noise's level.
    given: bool
    # The most frames in a window.
    longest: int
    # If the frames are channels: the noise's standard deviation in each, in sample units.
    sigmas: tuple[float, ...] = ()

    def _windows(self, run: Integers, frame_samples: int) -> Iterator[Window]:
        lines, length = run.shape
        overlap = min(_OVERLAP, self.longest // 4) * (length > self.longest)
        spans = spans_up_to(length - overlap, self.longest - overlap)
        most = max(1, SIZES.series_samples // (frame_samples * min(length, self.longest)))
        for own, span in product(spans_up_to(lines, most), spans):
            yield Window(run[own, span.start : span.stop + overlap], overlap * (span.start > 0))

    def tiles(self, run: Integers, size: tuple[int, int], planes: int) -> list[Tile]:
        frames = min(len(run), _LINES) * min(run.shape[1], self.longest)
        side = math.isqrt(SIZES.series_samples // (frames * planes)) - 3 * SIDE
        grid = Grid(size, max(side, _LEAST_TILE), SIDE, SIDE, SIDE)
        samples = math.prod(grid.rows[0][0].grown(SIDE, size, SIDE)[2:]) * planes
        return grid.tiles(list(self._windows(run, samples)))

    def denoiser(
        self, window: list[Floats], noise: NoiseModel, frame: Denoiser, slices: Denoiser
    ) -> AlongSeries:
        found = [
            SeriesNoise.white(level, plane.shape) if self.given else SeriesNoise.of(plane)
            for plane, level in zip(window, noise.typical_levels, strict=True)
        ]
        return AlongSeries(frame, slices, found, self.atoms or [None] * len(window))


def with_fields(frames: Sequence[NoisyFrame], found: Sequence[SeriesNoise]) -> list[NoisyFrame]:
    """The frames with the noise that their series shows, for the guard and the noise map."""
    places = np.ndindex(len(found[0].places), len(found[0].frames))
    return [
        frame._replace(fields=[x.field(x.places[line] * x.frames[at]) for x in found])
        for frame, (line, at) in zip(frames, places, strict=True)
    ]


def fit_series(
    group: ChannelGroup,
    run: Integers,
    plan: SeriesPlan,
    noise: NoiseModel,
    denoiser: Denoiser,
    bands: bool,
    execution: Execution,
) -> SeriesPlan | None:
    """Complete a plan that has only a stored model's atoms, if any. None if it would not help."""
    if not fits(run.shape[1], group.source.layout.size):
        return None
    sample, execution = series_sample(group, run, plan.longest), execution.named("learning")
    noise = replace(noise, even=True)
    frames = [noise.prepare(x, execution.at_start) for line in sample for x in line]
    window = stacked(frames, sample.shape[:2])
    if not (bands or helps(window[0], in_order=True, level=noise.typical_levels[0])):
        return None
    along = plan.denoiser(window, noise, denoiser, denoiser)
    if [len(atoms.T) for atoms in plan.atoms] != [sample.shape[1]] * len(window):
        steps = enumerate(execution.each(window))
        atoms = (along.learned(x, n, noise.strength, step) for n, (x, step) in steps)
        plan = replace(plan, atoms=tuple(atoms))
    if not bands:
        return plan
    (found,), means = along.noise, floats([[block_mean(x, SIDE) for x in own] for own in window[0]])
    variances = [np.square(found.places[:, None] * found.frames[:, None, None])]
    if noise.chain is not None:
        variances = noise.chain.channel_variances(variances, [means])
    sigmas = np.sqrt(variances[0].mean(axis=(0, 2, 3), dtype=np.float64)) * noise.space.unit
    return replace(plan, sigmas=tuple(sigmas.tolist()))
