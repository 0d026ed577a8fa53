"""The plan for denoising a channel group: its noise model, its denoiser and its tiles."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from deeprest._runtime.arrays import Array, Floats, Integers
from deeprest._runtime.execution import Execution
from deeprest._runtime.sizes import SIZES
from deeprest.denoisers.across import AcrossFrames, Deflickered
from deeprest.denoisers.denoiser import Denoiser
from deeprest.denoisers.passes import padded_levels, stored_pass
from deeprest.denoisers.patches import PatchDenoiser
from deeprest.denoisers.whitened import Whitened
from deeprest.engine.method import Plan, TileInput, TileResult
from deeprest.engine.tiles import Grid, Tile, Window
from deeprest.image.sampling import is_large
from deeprest.image.source import ChannelGroup
from deeprest.image.tiling import spans_up_to
from deeprest.noise.estimate import NoiseEstimate
from deeprest.noise.flux import restore_flux
from deeprest.noise.model import NoiseModel, NoisyFrame
from deeprest.stacks.runs import Pool
from deeprest.stacks.transients import restore_brightness
from deeprest.transform.model import Model

# Tiles share this many pixels with the next, and read at least this many more around them.
_FADE, _MARGIN = 16, 24
# Their corners keep to the grid of the gauge's blocks, and of JPEG's.
_ALIGNMENT = 16
_WINDOW_SAMPLES = 1 << 24
# With two axes a window needs more frames, from up to this many lines.
_GRID_FRAMES, _MOST_LINES = (24, 96), 6


class Prepared(NamedTuple):
    """What fitting has already computed of a single frame."""

    noisy: NoisyFrame
    # The result of every pass but the last, if those were run in order to learn it.
    head_start: list[Floats] | None


def _windows(run: Integers, frame_samples: int) -> Iterator[Window]:
    lines, length = run.shape
    limits = _GRID_FRAMES if lines > 1 else SIZES.window_frames
    frames = int(np.clip(_WINDOW_SAMPLES // frame_samples, *limits))
    most_lines = min(_MOST_LINES, math.isqrt(frames), lines)
    most = min(frames // most_lines, SIZES.window_frames[1])
    overlap = min(max(1, most // 6), length - 1)
    cuts = spans_up_to(lines, most_lines), spans_up_to(length - overlap, most - overlap)
    for own, span in product(*cuts):
        yield Window(run[own, span.start : span.stop + overlap], overlap * (span.start > 0))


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
    keeps_flux: bool = False

    @property
    def estimate(self) -> NoiseEstimate:
        return self.noise.estimate

    @property
    def model(self) -> Model:
        levels = padded_levels(self.noise.levels, self.size)
        passes = tuple(stored_pass(recipe, levels) for recipe in self.denoiser.passes)
        volume = self.across.steady.volume if self.across else None
        return Model(passes, stored_pass(volume, levels) if volume else None)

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
        return grid.tiles(list(_windows(run, samples)) if run.size > 1 else [Window(run)])

    def tiles(self, pool: Pool) -> list[Tile]:
        helped = self.noise.independent and len(self.skipped_frames) < self.frames
        runs = pool.runs if helped else np.arange(self.frames).reshape(-1, 1, 1)
        return [tile for run in runs for tile in self._tiles_of(run)]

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
        return Whitened(denoiser, fields)(planes, [self.noise.strength] * len(planes), execution)

    def _denoised_window(
        self, noisy: list[NoisyFrame], shape: tuple[int, ...], execution: Execution
    ) -> list[list[Floats]]:
        """The planes of each frame."""
        assert self.across is not None
        stacks = [np.array(own) for own in zip(*(each.planes for each in noisy), strict=True)]
        # The frames become views of the window, so that it is not held twice.
        for number, each in enumerate(noisy):
            each.planes[:] = [stack[number] for stack in stacks]
        windows = [stack.reshape(*shape, *stack.shape[1:]) for stack in stacks]
        denoiser = Deflickered(self.across, overwrite=bool(noisy[0].fields))
        clean = [
            x.reshape(stacks[0].shape) for x in self._denoised(denoiser, windows, noisy, execution)
        ]
        pairs = [
            pair for both in zip(stacks, clean, strict=True) for pair in zip(*both, strict=True)
        ]
        execution.at_end.named("finishing").run(lambda pair: restore_brightness(*pair), pairs)
        return list(map(list, zip(*clean, strict=True)))

    def _write(
        self, noisy: NoisyFrame, clean: list[Floats], picture: Array, across: bool, step: Execution
    ) -> None:
        """Undo the chain on the denoised planes, and write them over the picture."""
        space, step = self.noise.space, step.named("finishing")
        if self.keeps_flux:
            restore_flux(noisy.planes, clean)
        if self.noise.chain is not None:
            self.noise.chain.undo(noisy.planes, clean, step)
        if across or not self.white:
            space = space.keeping_the_mean(clean, noisy.means, picture.dtype.kind != "f", across)
        for plane, detail in zip(clean, noisy.set_aside, strict=False):
            plane += detail
        space.from_planes(clean, picture, step)

    def denoise(
        self,
        group: ChannelGroup,
        numbers: Integers,
        noise_map: Array | None,
        execution: Execution,
        prepared: Prepared | None = None,
    ) -> None:
        """Denoise in place an excerpt whose frames have these numbers, shaped (lines, length).

        `noise_map` has the shape of its picture, and is filled with the noise's standard deviation.
        """
        regions, across = group.source.whole_frames(), numbers.size > 1
        frames = list(map(group.read, regions))
        wanted = [at for at, x in enumerate(numbers.flat) if x not in self.skipped_frames]
        if wanted:
            pictures = [frame.filled() for frame in frames]
            steps = execution.at_start.named("measuring noise" if across else "filtering").each(
                pictures
            )
            noisy = [prepared.noisy] if prepared else [self.noise.prepare(*x) for x in steps]
            if across:
                clean = self._denoised_window(noisy, numbers.shape, execution)
            else:
                denoiser = replace(self.denoiser, head_start=prepared and prepared.head_start)
                clean = [self._denoised(denoiser, noisy[0].planes, noisy, execution)]
            for at, step in execution.at_end.each(wanted):
                if noise_map is not None:
                    self.noise.draw_map(noisy[at], clean[at], noise_map[at])
                self._write(noisy[at], clean[at], pictures[at], across, step)
                frames[at].take(pictures[at])
        for at, (frame, region) in enumerate(zip(frames, regions, strict=True)):
            if noise_map is not None and frame.missing is not None:
                noise_map[at][frame.missing] = math.nan
            group.source.confine(frame.samples, region, self.sample_limit)

    def apply(
        self, given: TileInput, execution: Execution, prepared: Prepared | None = None
    ) -> TileResult:
        noise_map = np.zeros(given.excerpt.picture.shape, np.float32) if given.with_map else None
        self.denoise(given.excerpt.group, given.tile.window.frames, noise_map, execution, prepared)
        return TileResult.of(given, noise_map)
