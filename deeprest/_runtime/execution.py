"""Running pieces of work on threads, and reporting how far they have got.

Work is always cut into the same pieces and their results are combined in order, so the number
of threads never changes a result.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from itertools import accumulate, pairwise
from typing import TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from deeprest._runtime.cores import available_cores
from deeprest._runtime.sharing import SharedContext
from deeprest.errors import InvalidOptionError, StoppedError

ProgressCallback = Callable[[float, str], object]
"""Called with the fraction done and the stage's name. Returning False stops the work."""
Piece = TypeVar("Piece")
Outcome = TypeVar("Outcome")

_MAX_THREADS = 4096


@dataclass(frozen=True)
class Execution:
    """One call's thread pool, and the part of its 0-to-1 progress that the current step covers."""

    pool: ThreadPoolExecutor
    threads: int
    callback: ProgressCallback | None
    stage: str = "starting"
    start: float = 0.0
    span: float = 1.0

    def report(self, done: float) -> None:
        fraction = min(1.0, self.start + self.span * done)
        answer = self.callback and self.callback(fraction, self.stage)
        if answer is False or answer is np.False_:
            raise StoppedError("The progress callback stopped the work.")

    def split(self, costs: Sequence[float]) -> list["Execution"]:
        """Divide this step into consecutive ones, in proportion to their costs."""
        scale = self.span / (sum(costs) or 1.0)
        return [
            replace(self, start=self.start + before * scale, span=cost * scale)
            for before, cost in zip(accumulate(costs, initial=0.0), costs, strict=False)
        ]

    def each(
        self, items: Sequence[Piece], costs: Sequence[float] | None = None
    ) -> Iterator[tuple[Piece, "Execution"]]:
        """Each item with its share of this step. The shares are equal unless there are costs."""
        return zip(items, self.split(costs or [1] * len(items)), strict=True)

    @property
    def at_start(self) -> "Execution":
        """For brief work before this step's main work. It can be stopped, and takes no share."""
        return replace(self, span=0.0)

    @property
    def at_end(self) -> "Execution":
        """The same for brief work after it."""
        return replace(self, start=self.start + self.span, span=0.0)

    def named(self, stage: str) -> "Execution":
        return replace(self, stage=stage)

    def map(self, work: Callable[[Piece], Outcome], pieces: Iterable[Piece]) -> Iterator[Outcome]:
        """Yield the outcomes in order, running only a few pieces ahead of the reader."""
        running: deque[Future[Outcome]] = deque()
        for piece in pieces:
            running.append(self.pool.submit(work, piece))
            if len(running) > 2 * self.threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()

    def share(self, work: Callable[[tuple[int, int]], None], count: int) -> None:
        """Split `count` tasks too short to queue into one range per thread, including this one."""
        threads = min(self.threads, count)
        own, *others = pairwise(count * thread // threads for thread in range(threads + 1))
        running = [self.pool.submit(work, run) for run in others]
        work(own)
        for future in running:
            future.result()

    def run(self, work: Callable[[Piece], Outcome], pieces: Sequence[Piece]) -> list[Outcome]:
        """Do all the pieces as this step, reporting after each."""
        outcomes = []
        for outcome in self.map(work, pieces):
            outcomes.append(outcome)
            self.report(len(outcomes) / len(pieces))
        return outcomes


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


# BLAS has one thread during any call, because its thread count affects rounding.
_serial_blas = SharedContext(lambda: _thread_pools().limit(limits=1, user_api="blas"))


@contextmanager
def execute(
    threads: int | None = None, callback: ProgressCallback | None = None
) -> Iterator[Execution]:
    """The execution of one public call. No thread outlives it."""
    threads = available_cores() if threads is None else threads
    if not 1 <= threads <= _MAX_THREADS:
        raise InvalidOptionError(f"threads: {threads} is not from 1 to {_MAX_THREADS}.")
    pool = ThreadPoolExecutor(threads, thread_name_prefix="deeprest")
    with _serial_blas:
        try:
            yield Execution(pool, threads, callback)
        finally:
            pool.shutdown(cancel_futures=True)
