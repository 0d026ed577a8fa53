"""Running several large pieces of work at once, each of which uses the thread pool itself.

A tile has stages that keep only one thread busy. Another tile fills the others meanwhile.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import replace
from functools import partial

from deeprest._runtime.execution import Execution, Outcome

_REPORT_SECONDS = 0.05


def abreast(
    works: Iterable[Callable[[Execution], Outcome]],
    costs: Sequence[float],
    most: int,
    execution: Execution,
) -> Generator[Outcome, None, None]:
    """Yield the outcomes in order, with up to `most` in hand. Only this thread reports progress.

    Close the iterator if it is not used up.
    """
    if (width := min(most, execution.threads, len(costs))) <= 1:
        yield from (work(step) for work, step in zip(works, execution.split(costs), strict=True))
        return
    running, begun = deque[Future[Outcome]](), dict[int, float]()
    stage, done, stopped, total = execution.stage, 0.0, False, sum(costs)

    def note(number: int, fraction: float, name: str) -> bool:
        nonlocal stage
        begun[number], stage = fraction * costs[number], name
        return not stopped

    def oldest(number: int) -> Outcome:
        nonlocal done
        while not wait([running[0]], _REPORT_SECONDS).done:
            execution.named(stage).report((done + sum(begun.copy().values())) / total)
        outcome, done = running.popleft().result(), done + costs[number]
        begun.pop(number, None)
        execution.named(stage).report((done + sum(begun.copy().values())) / total)
        return outcome

    with ThreadPoolExecutor(width, thread_name_prefix="deeprest") as drivers:
        try:
            for number, work in enumerate(works):
                own = replace(execution, callback=partial(note, number), start=0.0, span=1.0)
                running.append(drivers.submit(work, own))
                del work
                if len(running) == width:
                    yield oldest(number - width + 1)
            while running:
                yield oldest(len(costs) - len(running))
        finally:
            stopped = True
