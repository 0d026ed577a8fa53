"""Inpainting as a method of the engine: each tile's holes are filled by the solver."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import distance_transform_edt

from deeprest._runtime.arrays import Array, Floats, floats
from deeprest._runtime.execution import Execution
from deeprest._runtime.sizes import SIZES
from deeprest.denoisers.iterated import Iterated
from deeprest.engine.method import Fitted, Method, Plan, TileInput, TileResult
from deeprest.engine.solving import (
    Contrast,
    first_tile_share,
    read_frames,
    solve_first_tile,
    write_frames,
)
from deeprest.engine.tiles import Grid, Tile, Window
from deeprest.image.frames import Frame
from deeprest.image.layout import Layout
from deeprest.image.regions import Box
from deeprest.image.source import ChannelGroup, Excerpt
from deeprest.noise.estimate import NoiseEstimate
from deeprest.noise.working_space import WorkingSpace
from deeprest.operators.masking import COARSE_STEP, Masking, coarsened, smoothly_filled, spread
from deeprest.operators.operator import Observation
from deeprest.options import InpaintOptions
from deeprest.solvers.splitting import Schedule, solve
from deeprest.stacks.runs import Pool
from deeprest.transform.model import Model

# Tuned: python -m benchmarks.tune restoration
# The solver's first and last level over the picture's contrast; and for noisy samples, its last
# level over the noise, and its weight.
_FIRST_LEVEL, _LAST_LEVEL, _LAST_IN_NOISE, _WEIGHT = 0.7, 0.07, 0.5, 0.35
_MOMENTUM = 0.7
# Scales the refinement's ridge penalty.
_PENALTY = 0.85

# The solver sees this many pixels around a hole. Tiles share as many, and read half as many more.
_MARGIN = 32
_STRIP_ROWS = 32 * COARSE_STEP
# The level for which a model is learned if no hole was filled, over the picture's contrast.
_MODEL_LEVEL = 0.1


class Measured(NamedTuple):
    """What is known of a channel group before its holes are filled."""

    contrast: Contrast
    estimate: NoiseEstimate
    # Whether the known samples are to be denoised, and whether the solver has to do that.
    noisy: bool
    scattered: bool


def _holes_in(excerpt: Excerpt) -> tuple[Array, Array]:
    """The samples to fill, and those that have no value, shaped as `read_frames` gives them."""
    missing = Frame.of(excerpt.picture[0], [], excerpt.no_data).missing
    blank = np.zeros(excerpt.picture.shape, bool) if missing is None else missing[None]
    holes = blank if excerpt.holes is None else excerpt.holes
    return np.moveaxis(holes, 3, 0), np.moveaxis(blank, 3, 0)


def _reach(known: Array) -> Array:
    """Each place's distance from the nearest at which a channel is known."""
    anywhere = known.any(axis=(0, 1))
    return np.asarray(distance_transform_edt(~anywhere) if anywhere.any() else ~anywhere * math.inf)


@dataclass(frozen=True, eq=False)
class InpaintingPlan(Plan):
    size: tuple[int, int]
    space: WorkingSpace
    prior: Iterated
    noise: NoiseEstimate
    # The noise that the solver removes from the known samples, in working units.
    sigma: float
    # Only a stated white limits a fill: the samples that are left do not show how high it may be.
    sample_limit: int | None
    learned: Model | None = None

    @property
    def estimate(self) -> NoiseEstimate:
        return self.noise

    @property
    def model(self) -> Model:
        assert self.learned is not None
        return self.learned

    def tiles(self, pool: Pool) -> list[Tile]:
        grid = Grid(
            self.size, SIZES.inpainting_tile, _MARGIN, _MARGIN // 2, COARSE_STEP, nearest=True
        )
        return [tile for run in pool.runs for tile in grid.tiles([Window(run)])]

    def has_work(self, tile: Tile, excerpt: Excerpt) -> bool:
        return bool(
            self.sigma or _holes_in(excerpt)[0][..., *tile.box.within(tile.area).slices].any()
        )

    def _solved(self, start: Floats, known: Array, wanted: Array, execution: Execution) -> Floats:
        """The solver's estimate wherever it is `wanted`."""
        last = max(_LAST_LEVEL, _LAST_IN_NOISE * self.sigma)
        first = max(_FIRST_LEVEL, 2 * last)
        schedule = Schedule(self.prior.iterations, first, last, _WEIGHT, _MOMENTUM)
        rows, columns = (np.flatnonzero(wanted.any(axis=(0, 1, other))) for other in (3, 2))
        around = (slice(max(0, x[0] - _MARGIN), x[-1] + 1 + _MARGIN) for x in (rows, columns))
        near = slice(None), slice(None), *around
        values = start[near]
        observed = Observation(values, np.full_like(values, self.sigma**2))
        even = np.ones_like(values[0])
        start[near] = solve(Masking(known[near]), observed, even, self.prior, schedule, execution)
        return start

    def apply(self, given: TileInput, execution: Execution, prepared: None = None) -> TileResult:
        tile, excerpt = given.tile, given.excerpt
        (holes, blank), box = _holes_in(excerpt), tile.box.within(tile.area).slices
        findings = {"holes": float(holes.any()), "unmasked": float((blank & ~holes).any())}
        if self.has_work(tile, excerpt):
            coarse, has_samples, farthest = given.surroundings
            samples, known = read_frames(excerpt.group)
            if (wanted := (holes | known if self.sigma else holes) & has_samples).any():
                whole = tile.area[2:] == self.size
                start = smoothly_filled(
                    self.space.to_working(samples), known, None if whole else coarse
                )
                filled = self.space.from_working(self._solved(start, known, wanted, execution))
                write_frames(excerpt.group, filled, wanted, self.sample_limit)
                reaches = np.where(wanted.any(axis=(0, 1)), _reach(known), 0)[box]
                findings["reach"] = float(np.minimum(reaches.max(), farthest))
            findings["empty_planes"] = float((holes & ~has_samples).any())
        return TileResult.of(given, None, **findings)


def _overview(group: ChannelGroup, number: int, space: WorkingSpace) -> tuple[Floats, Array, Array]:
    """A frame's coarse interpolation, the channels that have any sample, and a bound on reach."""
    (height, width), strips = group.source.layout.size, []
    for top in range(0, height, _STRIP_ROWS):
        box = Box(top, 0, min(_STRIP_ROWS, height - top), width)
        samples, known = read_frames(group.excerpt(np.array([number]), box).group)
        values = np.where(known, space.to_working(samples), np.float32(0))
        strips.append([[coarsened(x[0]) for x in each] for each in (values, floats(known))])
    sums, weights = np.concatenate(strips, axis=2)
    guesses = np.array(list(map(spread, sums, weights)))[:, None]
    farthest = COARSE_STEP * (_reach(weights[:, None] > 0).max() + math.sqrt(2))
    return guesses, weights[:, None].any(axis=(2, 3), keepdims=True), np.array(farthest)


@dataclass(eq=False)
class Inpainting(Method):
    options: InpaintOptions
    model: Model | None
    # By the series and the first channel of each group.
    measured: Mapping[tuple[int, int], Measured]
    # The latest overview, which is made before any of its frame's holes is filled.
    _overviews: dict[tuple[Iterated, int], tuple[Floats, Array, Array]] = field(
        default_factory=dict
    )

    def fitting_share(self, layout: Layout) -> float:
        return first_tile_share(layout.frames * math.prod(layout.size), SIZES.inpainting_tile**2)

    def surroundings(
        self, plan: InpaintingPlan, group: ChannelGroup, tile: Tile, excerpt: Excerpt
    ) -> tuple[Array, ...]:
        if not plan.has_work(tile, excerpt):
            return ()
        if (key := (plan.prior, tile.window.frames.item())) not in self._overviews:
            self._overviews = {key: _overview(group, key[1], plan.space)}
        guesses, *rest = self._overviews[key]
        own = (slice(x.start // COARSE_STEP, -(-x.stop // COARSE_STEP)) for x in tile.area.slices)
        return guesses[:, :, *own], *rest

    def fit(
        self, series: int, group: ChannelGroup, pool: Pool, like: Plan | None, execution: Execution
    ) -> Fitted:
        source = group.source
        contrast, estimate, noisy, scattered = self.measured[series, group.channels.start]
        stored = self.model and self.model.of_channels(group.channels, source.layout.channels)
        sigma = estimate.sigma * self.options.strength * (noisy and scattered)
        prior, space = contrast.prior(self.options, stored, _PENALTY), contrast.space
        plan = InpaintingPlan(
            source.layout.size, space, prior, estimate, sigma / space.unit, source.max_sample
        )

        def is_solved(given: TileInput) -> bool:
            if not given.surroundings:
                return False
            has_samples = given.surroundings[1]
            return bool(((_holes_in(given.excerpt)[0] | bool(sigma)) & has_samples).any())

        done = solve_first_tile(self, plan, group, plan.tiles(pool), is_solved, execution)
        learned = stored or prior.model(contrast.rows, _MODEL_LEVEL, execution.at_end)
        return Fitted(replace(plan, learned=learned), done)
