"""What the engine needs of denoising, inpainting and deblurring: fit a plan, and apply it.

A method derives a small plan from a sample of a channel group. The plan then serves any tile from
that tile's samples alone, so tiles can be done in any order, on any thread or machine.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from deeprest._runtime.arrays import Array
from deeprest._runtime.execution import Execution
from deeprest.engine.tiles import Tile
from deeprest.guard.verification import Verification
from deeprest.image.layout import Layout
from deeprest.image.source import ChannelGroup, Excerpt, Source
from deeprest.noise.estimate import NoiseEstimate
from deeprest.stacks.runs import Division, Pool
from deeprest.transform.model import Model


class TileInput(NamedTuple):
    tile: Tile
    # The samples of the tile's area. A plan may overwrite them.
    excerpt: Excerpt
    with_map: bool
    # Whatever else the plan needs to know of the image, from `Method.surroundings`.
    surroundings: tuple[Array, ...] = ()


class TileResult(NamedTuple):
    """What a tile gives. Each array has the shape (frames, height, width, channels)."""

    samples: Array
    noise_map: Array | None
    # Figures that a task may want to report. The engine keeps the greatest of each name.
    findings: Mapping[str, float]

    @classmethod
    def of(cls, given: TileInput, noise_map: Array | None, **findings: float) -> "TileResult":
        """Once the excerpt has been overwritten."""
        trimmed = None if noise_map is None else given.tile.trimmed(noise_map)
        return cls(given.tile.trimmed(given.excerpt.picture), trimmed, findings)


class Plan(ABC):
    """A subclass is a frozen dataclass of numbers and arrays, so that a part can carry it."""

    @property
    @abstractmethod
    def model(self) -> Model: ...

    @property
    @abstractmethod
    def estimate(self) -> NoiseEstimate: ...

    @abstractmethod
    def tiles(self, pool: Pool) -> list[Tile]: ...

    @abstractmethod
    def apply(self, given: TileInput, execution: Execution, prepared: Any = None) -> TileResult:
        """`prepared` is what fitting has already computed for this tile, if anything."""


class Fitted(NamedTuple):
    plan: Plan
    # Work that need not be done again, by the number of its tile. A TileResult is all of it.
    prepared: dict[int, Any]


@dataclass(frozen=True, eq=False)
class Batch:
    """The work that one plan serves: a channel group of a pool of frames of a series."""

    series: int
    pool: Pool
    group: int
    plan: Plan

    def group_in(self, source: Source) -> ChannelGroup:
        return source.select(self.pool.frames).groups()[self.group]


class Method(ABC):
    def divide(self, series: int, source: Source, execution: Execution) -> Division:
        """The pools of frames that share a plan. A series with none is left as it is."""
        return Division.plane_by_plane(source.layout.frames)

    @abstractmethod
    def fitting_share(self, layout: Layout) -> float:
        """The fraction of the time that is spent fitting the plan."""

    @abstractmethod
    def fit(
        self, series: int, group: ChannelGroup, pool: Pool, like: Any, execution: Execution
    ) -> Fitted:
        """`like` is the plan of the pool's first channel group, or None if this is that one."""

    def verify(
        self, plan: Any, group: ChannelGroup, pool: Pool, execution: Execution
    ) -> Verification | None:
        """It is asked for each batch in turn, until one gives an answer."""
        return None

    def surroundings(
        self, plan: Any, group: ChannelGroup, tile: Tile, excerpt: Excerpt
    ) -> tuple[Array, ...]:
        return ()

    def input_of(self, plan: Plan, group: ChannelGroup, tile: Tile, with_map: bool) -> TileInput:
        excerpt = tile.read(group)
        return TileInput(tile, excerpt, with_map, self.surroundings(plan, group, tile, excerpt))


@dataclass(eq=False)
class Outline:
    """How an image was divided, the plan for each batch, and what its tiles found."""

    divisions: list[Division] = field(default_factory=list)
    batches: list[Batch] = field(default_factory=list)
    findings: dict[str, float] = field(default_factory=dict)
    verification: Verification | None = None

    def plans(self, series: int) -> list[Any]:
        return [batch.plan for batch in self.batches if batch.series == series]

    def _by_pool(self, series: int) -> Sequence[Sequence[Plan]]:
        plans = self.plans(series)
        count = len(plans) // len(self.divisions[series].pools)
        return [plans[first : first + count] for first in range(0, len(plans), count)]

    def model(self, series: int = 0) -> Model:
        """That of the series' largest pool."""
        return Model.joined([plan.model for plan in self._by_pool(series)[0]])

    def estimate(self, series: int = 0) -> NoiseEstimate:
        return NoiseEstimate.pooled(
            [NoiseEstimate.joined([x.estimate for x in own]) for own in self._by_pool(series)],
            [len(pool.frames) for pool in self.divisions[series].pools],
        )
