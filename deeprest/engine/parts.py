"""Doing a task in parts, which other processes or machines may do in any order.

The task's code runs twice. `Splitting` runs it up to its first sweep, whose tiles it writes in
parts. `Joining` runs it again, with that sweep's results read from files, and with the values that
it had computed `once` before then. So the result has the same bytes however many parts there are.
"""

import math
import os
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from itertools import accumulate, chain, groupby
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple, cast

from deeprest._runtime.execution import Execution
from deeprest.engine.loop import Canvas, Engine, Value, Work, applied, fit_batches, work_on
from deeprest.engine.method import Batch, Method, Outline, Plan, TileInput, TileResult
from deeprest.engine.part_file import PartFile, Stamp, write_values
from deeprest.engine.tiles import Tile
from deeprest.errors import InvalidModelError

PathLike = str | os.PathLike[str]


class Split(NamedTuple):
    """The files that a split has written."""

    # The file that joining needs, and a file for each call of `denoise_part`.
    outline: Path
    parts: list[Path]


class _Work(NamedTuple):
    batch: Batch
    number: int
    tile: Tile


class _SplitDone(BaseException):
    """It leaves the task's code, which has nothing more to do until the parts are back."""


def _work_in(outline: Outline) -> list[_Work]:
    return [_Work(x, *each) for x in outline.batches for each in enumerate(x.plan.tiles(x.pool))]


def _shares(work: list[_Work], parts: int) -> list[list[_Work]]:
    """The tiles in order, in up to this many runs of about equal cost."""
    costs = [each.tile.pixels * len(each.batch.plan.estimate.channels) for each in work]
    shares, total = defaultdict(list), sum(costs)
    for each, cost, end in zip(work, costs, accumulate(costs), strict=True):
        shares[math.floor(parts * (end - cost / 2) / total)].append(each)
    return list(shares.values())


class Splitting(Engine):
    writes = False

    def __init__(self, folder: PathLike, parts: int) -> None:
        self._folder, self._most_parts, self._kept = Path(folder), parts, list[Any]()
        self._split = Split(self._folder / "outline", [])

    def run(self, task: Callable[[Engine], object]) -> Split:
        try:
            task(self)
        except _SplitDone:
            return self._split
        raise AssertionError("Every task has a sweep.")

    def once(self, work: Callable[[], Value]) -> Value:
        self._kept.append(value := work())
        return value

    def sweep(self, method: Method, canvas: Canvas, execution: Execution) -> Outline:
        outline, (fitting, cutting) = Outline(), execution.split([4, 1])
        finished = dict[tuple[Batch, int], TileResult]()
        for batch, prepared, _ in fit_batches(outline, method, canvas.sources, fitting):
            finished |= {(batch, n): x for n, x in prepared.items() if isinstance(x, TileResult)}
            prepared.clear()

        def contents(share: list[_Work]) -> Iterator[object]:
            """Each plan, followed by the tiles that it is for."""
            for batch, own in groupby(share, key=attrgetter("batch")):
                yield batch.plan
                group = batch.group_in(canvas.sources[batch.series])
                with_map = canvas.noise_maps[batch.series] is not None
                for _, number, tile in own:
                    done = finished.pop((batch, number), None)
                    yield done or method.input_of(batch.plan, group, tile, with_map)

        checksum = write_values(self._split.outline, Stamp("outline"), [outline, *self._kept])
        shares = _shares(_work_in(outline), self._most_parts)
        for number, share in enumerate(shares):
            self._split.parts.append(path := self._folder / f"part{number}")
            write_values(path, Stamp("part", checksum, number, len(shares)), contents(share))
            cutting.named("splitting").report((number + 1) / len(shares))
        raise _SplitDone


def run_part(part: PathLike, result: PathLike, execution: Execution) -> None:
    given = PartFile(part, "part")
    tiles = (each for each in given if not isinstance(each, Plan))
    pixels = [each.tile.pixels if isinstance(each, TileInput) else 1 for each in tiles]

    def works() -> Iterator[Work]:
        for value in given:
            if isinstance(value, Plan):
                plan = value
            else:
                yield work_on(plan, value)

    with applied(works(), pixels, execution) as results:
        write_values(Path(result), given.stamp._replace(kind="result"), results)


class Joining(Engine):
    def __init__(self, outline: PathLike, results: Iterable[PathLike]) -> None:
        file = PartFile(outline, "outline")
        self._results = sorted((PartFile(x, "result") for x in results), key=attrgetter("stamp"))
        count = len(self._results)
        wanted = [Stamp("result", file.checksum, number, count) for number in range(count)]
        if not count or [each.stamp for each in self._results] != wanted:
            raise InvalidModelError("The results are not those of this outline's parts, each once.")
        self._kept = deque(file)
        self._outline: Outline | None = self._kept.popleft()

    def once(self, work: Callable[[], Value]) -> Value:
        return cast(Value, self._kept.popleft()) if self._kept else work()

    def sweep(self, method: Method, canvas: Canvas, execution: Execution) -> Outline:
        outline, self._outline = self._outline, None
        if outline is None:
            return super().sweep(method, canvas, execution)
        work = _work_in(outline)
        for done, (each, result) in enumerate(zip(work, chain(*self._results), strict=True), 1):
            canvas.write(outline, each.batch, each.tile, result)
            execution.named("joining").report(done / len(work))
        return outline
