"""The plan for denoising a channel group: its noise model, its denoiser and its tiles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from deeprest._runtime.arrays import Array, Floats, Integers, floats
from deeprest._runtime.execution import Execution
from deeprest._runtime.sizes import SIZES
from deeprest.denoisers.across import AcrossFrames, Deflickered
from deeprest.denoisers.denoiser import Denoiser
from deeprest.denoisers.passes import padded_levels, stored_pass
from deeprest.denoisers.patches import PatchDenoiser
from deeprest.denoisers.pyramid import Pyramid
from deeprest.denoisers.whitened import Whitened
from deeprest.engine.method import Plan, TileInput, TileResult
from deeprest.engine.series import SeriesPlan, stacked, with_fields
from deeprest.engine.tiles import Grid, Tile, Window, windows_of
from deeprest.guard.exact import keep_exact, without_markers
from deeprest.guard.planes import Guard
from deeprest.image.copied_lines import originals_of
from deeprest.image.sampling import is_large
from deeprest.image.source import ChannelGroup
from deeprest.noise.estimate import NoiseEstimate
from deeprest.noise.model import NoiseModel, NoisyFrame
from deeprest.refinement.schedule import Step
from deeprest.stacks.runs import Pool
from deeprest.transform.model import Model

# Tiles share this many pixels with the next, and read at least this many more around them.
_FADE, _MARGIN = 16, 24
# Their corners keep to the grid of the gauge's blocks, and of JPEG's.
_ALIGNMENT = 16


class Prepared(NamedTuple):
    """What fitting has already computed of a single frame."""

    noisy: NoisyFrame
    # The result of every pass but the last, if those were run in order to learn it.
    head_start: list[Floats] | None


class Scales(NamedTuple):
    """How a pyramid denoises at the smaller sizes."""

    steps: tuple[Step, ...]
    gains: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class DenoisingPlan(Plan):
    # The height and width of the frames, and their number.
    size: tuple[int, int]
    frames: int
    noise: NoiseModel
    denoiser: PatchDenoiser
    # The noise's standard deviation over the image's. It selects the denoiser's structure.
    noise_share: float
    # Whether the noise was taken as white, as it is in exact codes.
    # Otherwise the noise is measured, and the mean is corrected, in each tile.
    white: bool
    # These frames are left as they are.
    skipped_frames: frozenset[int]
    sample_limit: int | None
    # The denoiser for frames that help each other, if the stack has any.
    across: AcrossFrames | None = None
    # None for the plain method, whose result is not checked against the noise.
    guard: Guard | None = None
    # Whether rows and columns that are copies are left out, and copied from the result.
    has_copies: bool = False
    # None if it works at the full size alone.
    scales: Scales | None = None
    # The transform along the frames, if they are a series.
    series: SeriesPlan | None = None
    # The share of the change that is made.
    amount: float = 1.0

    @property
    def estimate(self) -> NoiseEstimate:
        estimate = self.noise.estimate
        return (
            estimate.in_bands(self.series.sigmas)
            if self.series and self.series.sigmas
            else estimate
        )

    @property
    def model(self) -> Model:
        levels = padded_levels(self.noise.levels, self.size)
        passes = tuple(stored_pass(recipe, levels) for recipe in self.denoiser.passes)
        volume = self.across.steady.volume if self.across else None
        return Model(
            passes,
            stored_pass(volume, levels) if volume else None,
            self.series.atoms if self.series else (),
        )

    def _tiles_of(self, run: Integers) -> list[Tile]:
        alone = SIZES.tile if is_large(self.size) else max(self.size)
        grid = Grid(
            self.size,
            SIZES.window_tile if run.size > 1 else alone,
            _FADE,
            max(_MARGIN, self.denoiser.margin),
            math.lcm(_ALIGNMENT, self.denoiser.alignment),
        )
        samples = math.prod(grid.rows[0][0][2:]) * len(self.noise.typical_levels)
        return grid.tiles(list(windows_of(run, samples)) if run.size > 1 else [Window(run)])

    def tiles(self, pool: Pool) -> list[Tile]:
        if self.series:
            planes = len(self.noise.typical_levels)
            return [x for run in pool.series for x in self.series.tiles(run, self.size, planes)]
        helped = self.across and self.noise.independent and len(self.skipped_frames) < self.frames
        runs = pool.runs if helped else np.arange(self.frames).reshape(-1, 1, 1)
        return [tile for run in runs for tile in self._tiles_of(run)]

    def _at_all_scales(self, fine: PatchDenoiser | AcrossFrames) -> Denoiser:
        if self.scales is None:
            return fine
        coarse = replace(fine, steps=self.scales.steps) if isinstance(fine, PatchDenoiser) else fine
        return Pyramid(fine, coarse, self.noise.related, self.scales.gains)

    def for_maps(self, deep: bool) -> Denoiser:
        """The denoiser of a series' maps: in one frame, or in slices that lie close together."""
        frame = replace(self.denoiser, related=False)
        fine = replace(self.across.steady, related=False) if deep and self.across else frame
        coarse = replace(frame, steps=self.scales.steps) if self.scales and not deep else fine
        return Pyramid(fine, coarse, False, ())

    def _denoised(
        self,
        denoiser: Denoiser,
        planes: list[Floats],
        noisy: Sequence[NoisyFrame],
        execution: Execution,
    ) -> list[Floats]:
        if not noisy[0].fields:
            return denoiser(planes, self.noise.levels, execution)
        fields = list(zip(*(each.fields or () for each in noisy), strict=True))
        return Whitened(denoiser, fields)(planes, self.noise.strengths, execution)

    def _guarded(
        self, given: list[Floats], clean: list[Floats], noisy: list[NoisyFrame], step: Execution
    ) -> float:
        """Guard each line of a window in place, and return the mean `structure`."""
        if self.guard is None:
            return 0.0
        (lines, length), structure = given[0].shape[:2], 0.0
        for line in range(lines):
            deviations = map(self.noise.deviations, noisy[line * length :][:length])
            own = list(map(floats, zip(*deviations, strict=True)))
            structure += self.guard([x[line] for x in given], [x[line] for x in clean], own, step)
        return float(structure / lines)

    def _denoised_frames(
        self,
        noisy: list[NoisyFrame],
        shape: tuple[int, ...],
        head_start: list[Floats] | None,
        execution: Execution,
    ) -> tuple[list[list[Floats]], float]:
        """The planes of each frame, and the guard's `structure`. `shape` is (lines, length)."""
        if len(noisy) == 1:
            alone = self._at_all_scales(replace(self.denoiser, head_start=head_start))
            given = [x[None, None] for x in noisy[0].planes]
            clean = [
                x[None, None] for x in self._denoised(alone, noisy[0].planes, noisy, execution)
            ]
        elif self.series:
            given = stacked(noisy, shape)
            along = self.series.denoiser(given, self.noise, *map(self.for_maps, (False, True)))
            noisy[:] = with_fields(noisy, along.noise)
            clean = along(given, self.noise.strengths, execution)
        else:
            assert self.across is not None
            given, overwrite = stacked(noisy, shape), bool(noisy[0].fields)
            denoiser = Deflickered(self._at_all_scales(self.across), overwrite)
            clean = self._denoised(denoiser, given, noisy, execution)
        structure = self._guarded(given, clean, noisy, execution.at_end.named("finishing"))
        return [[x[place] for x in clean] for place in np.ndindex(shape)], structure

    def _write(
        self, noisy: NoisyFrame, clean: list[Floats], picture: Array, across: bool, step: Execution
    ) -> None:
        """Undo the chain on the denoised planes, and write them over the picture."""
        space, step = replace(self.noise.space, amount=self.amount), step.named("finishing")
        if self.noise.chain is not None:
            self.noise.chain.undo(noisy.planes, clean, step)
        if across or not self.white:
            space = space.keeping_the_mean(clean, noisy.means, picture, across)
        for plane, detail in zip(clean, noisy.set_aside, strict=False):
            plane += detail
        space.from_planes(clean, picture, step)

    def _denoise_pictures(
        self,
        pictures: list[Array],
        wanted: list[int],
        shape: tuple[int, ...],
        noise_map: Array | None,
        execution: Execution,
        prepared: Prepared | None,
    ) -> float:
        across = len(pictures) > 1
        steps = execution.at_start.named("measuring noise" if across else "filtering").each(
            pictures
        )
        filled = ((x if self.white else without_markers(x), step) for x, step in steps)
        noisy = [prepared.noisy] if prepared else [self.noise.prepare(*x) for x in filled]
        clean, structure = self._denoised_frames(
            noisy, shape, prepared and prepared.head_start, execution
        )
        for at, step in execution.at_end.each(wanted):
            if noise_map is not None:
                self.noise.draw_map(noisy[at], clean[at], noise_map[at])
            given = pictures[at].copy() if self.guard else None
            self._write(noisy[at], clean[at], pictures[at], across, step)
            if given is not None:
                keep_exact(given, pictures[at], self.noise.removes_outliers)
        return structure

    def denoise(
        self,
        group: ChannelGroup,
        numbers: Integers,
        noise_map: Array | None,
        execution: Execution,
        prepared: Prepared | None = None,
    ) -> float:
        """Denoise in place an excerpt whose frames have these numbers, shaped (lines, length).

        `noise_map` has the shape of its picture, and is filled with the noise's standard deviation.
        The guard's `structure` is returned.
        """
        regions, structure = group.source.whole_frames(), 0.0
        frames = list(map(group.read, regions))
        wanted = [at for at, x in enumerate(numbers.flat) if x not in self.skipped_frames]
        if wanted:
            pictures = [frame.filled() for frame in frames]
            if self.has_copies and (originals := originals_of(pictures[0])):
                fewer = pictures[0][originals.taking]
                own_map = None if noise_map is None else np.zeros((1, *fewer.shape), np.float32)
                structure = self._denoise_pictures(
                    [fewer], wanted, (1, 1), own_map, execution, prepared
                )
                pictures[0][...] = fewer[originals.spreading]
                if noise_map is not None and own_map is not None:
                    noise_map[0] = own_map[0][originals.spreading]
            else:
                structure = self._denoise_pictures(
                    pictures, wanted, numbers.shape, noise_map, execution, prepared
                )
            for at in wanted:
                frames[at].take(pictures[at])
        for at, (frame, region) in enumerate(zip(frames, regions, strict=True)):
            if noise_map is not None and frame.missing is not None:
                noise_map[at][frame.missing] = math.nan
            group.source.confine(frame.samples, region, self.sample_limit)
        return structure

    def apply(
        self, given: TileInput, execution: Execution, prepared: Prepared | None = None
    ) -> TileResult:
        noise_map = np.zeros(given.excerpt.picture.shape, np.float32) if given.with_map else None
        frames = given.tile.window.frames
        own = replace(self, noise=self.noise.at(given.tile.area))
        structure = own.denoise(given.excerpt.group, frames, noise_map, execution, prepared)
        return TileResult.of(given, noise_map, structure=structure)
