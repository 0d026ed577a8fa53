"""The one loop: fit a plan to each channel group, apply it to every tile, and write the result."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from deeprest._runtime.execution import Execution
from deeprest.engine.method import Batch, Method, Outline, TileResult
from deeprest.engine.tiles import Tile, write_tile
from deeprest.image.source import Source

Value = TypeVar("Value")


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
            source, plan = canvas.sources[batch.series], batch.plan
            group, tiles = batch.group_in(source), plan.tiles(batch.pool)
            with_map = canvas.noise_maps[batch.series] is not None
            # In place, a tile's result waits until its neighbours have been read.
            in_place = source.samples is canvas.targets[batch.series].samples
            waiting = deque[tuple[int, Tile, TileResult]]()
            for number, (tile, step) in enumerate(applying.each(tiles, [x.pixels for x in tiles])):
                # Each of these may be as large as the frame, so none is kept longer than needed.
                if not isinstance(result := prepared.pop(number, None), TileResult):
                    result = plan.apply(method.input_of(plan, group, tile, with_map), step, result)
                waiting.append((number + tile.lag * in_place, tile, result))
                del result
                while waiting and (waiting[0][0] <= number or tile is tiles[-1]):
                    canvas.write(outline, batch, *waiting.popleft()[1:])
        return outline
