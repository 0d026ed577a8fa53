"""The one loop: fit a plan to each channel group, apply it to every tile, and write the result."""

import math
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from deeprest._runtime.abreast import abreast
from deeprest._runtime.execution import Execution
from deeprest._runtime.sizes import SIZES
from deeprest.engine.method import Batch, Method, Outline, Plan, TileInput, TileResult
from deeprest.engine.tiles import Tile, write_tile
from deeprest.image.source import Source

Value = TypeVar("Value")
Work = Callable[[Execution], TileResult]


@dataclass(frozen=True, eq=False)
class Canvas:
    """For each series: where it is read, where its result goes, and where any noise map goes."""

    sources: Sequence[Source]
    targets: Sequence[Source]
    noise_maps: Sequence[Source | None]

    @classmethod
    def in_place(cls, *sources: Source) -> "Canvas":
        return cls(sources, sources, [None] * len(sources))

    def only(self, series: int) -> "Canvas":
        return Canvas([self.sources[series]], [self.targets[series]], [self.noise_maps[series]])

    def with_bands_as_frames(self, banded: Collection[int]) -> "Canvas":
        """For the series with these numbers."""
        sources, targets, maps = list(self.sources), list(self.targets), list(self.noise_maps)
        for n in banded:
            in_place, noise_map = sources[n].samples is targets[n].samples, maps[n]
            sources[n], maps[n] = (
                sources[n].bands_as_frames(),
                noise_map and noise_map.bands_as_frames(),
            )
            targets[n] = sources[n] if in_place else targets[n].bands_as_frames()
        return Canvas(sources, targets, maps)

    def write(self, outline: Outline, batch: Batch, tile: Tile, result: TileResult) -> None:
        write_tile(tile, result.samples, batch.group_in(self.targets[batch.series]))
        if (noise_map := self.noise_maps[batch.series]) and result.noise_map is not None:
            write_tile(tile, result.noise_map, batch.group_in(noise_map))
        for name, value in result.findings.items():
            outline.findings[name] = max(value, outline.findings.get(name, value))


def fit_batches(
    outline: Outline, method: Method, sources: Sequence[Source], execution: Execution
) -> Iterator[tuple[Batch, dict[int, Any], Execution]]:
    """Fill in the outline, yielding each batch with its prepared work and the step that is left."""
    sizes = [math.prod(each.layout.shape) for each in sources]
    for series, (source, step) in enumerate(execution.each(sources, sizes)):
        outline.divisions.append(division := method.divide(series, source, step.at_start))
        for pool, of_pool in step.each(division.pools, [len(x.frames) for x in division.pools]):
            own, first = source.select(pool.frames), None
            share = method.fitting_share(own.layout)
            for number, (group, of_group) in enumerate(of_pool.each(own.groups())):
                fitting, applying = of_group.split([share, 1 - share])
                plan, prepared = method.fit(series, group, pool, first, fitting)
                first = first or plan
                if outline.verification is None:
                    checking = fitting.at_end.named("verifying")
                    outline.verification = method.verify(plan, group, pool, checking)
                outline.batches.append(batch := Batch(series, pool, number, plan))
                yield batch, prepared, applying


def work_on(plan: Plan, given: TileInput | TileResult, prepared: Any = None) -> Work:
    if isinstance(given, TileResult):
        return lambda _: given
    return partial(plan.apply, given, prepared=prepared)


def _works(
    method: Method, canvas: Canvas, batch: Batch, tiles: list[Tile], prepared: dict[int, Any]
) -> Iterator[Work]:
    group = batch.group_in(canvas.sources[batch.series])
    read = partial(method.input_of, batch.plan, group)
    with_map = canvas.noise_maps[batch.series] is not None
    for number, tile in enumerate(tiles):
        # What is prepared may be as large as the frame, so no name here keeps it.
        if isinstance(prepared.get(number), TileResult):
            yield work_on(batch.plan, prepared.pop(number))
        else:
            yield work_on(batch.plan, read(tile, with_map), prepared.pop(number, None))


def applied(
    works: Iterable[Work], pixels: Sequence[int], execution: Execution
) -> AbstractContextManager[Iterator[TileResult]]:
    """The results of tiles of these sizes, in order. A work is taken only when it can start."""
    return closing(abreast(works, pixels, SIZES.pixels_in_hand // max(1, *pixels), execution))


class Engine:
    """It does all of a task's work here. Those in `parts.py` hand its first sweep to others."""

    # Whether it gets as far as writing a result.
    writes = True

    def once(self, work: Callable[[], Value]) -> Value:
        """Work before the first sweep, whose value is needed after it, even in another process."""
        return work()

    def sweep(self, method: Method, canvas: Canvas, execution: Execution) -> Outline:
        outline = Outline()
        for batch, prepared, applying in fit_batches(outline, method, canvas.sources, execution):
            source, tiles = canvas.sources[batch.series], batch.plan.tiles(batch.pool)
            # In place, a tile's result waits until its neighbours have been read.
            in_place = source.samples is canvas.targets[batch.series].samples
            waiting = deque[tuple[int, Tile, TileResult]]()
            works = _works(method, canvas, batch, tiles, prepared)
            with applied(works, [tile.pixels for tile in tiles], applying) as results:
                for number, tile in enumerate(tiles):
                    waiting.append((number + tile.lag * in_place, tile, next(results)))
                    while waiting and (waiting[0][0] <= number or tile is tiles[-1]):
                        canvas.write(outline, batch, *waiting.popleft()[1:])
        return outline
