import threading
from contextlib import closing

import pytest

from deeprest import StoppedError
from deeprest._runtime.abreast import abreast
from deeprest._runtime.execution import execute


def test_works_overlap_but_no_more_are_in_hand_than_allowed():
    pair, taken, reports = threading.Barrier(2, timeout=20), [], []

    def works():
        for number in range(6):
            taken.append(number)
            yield lambda step, number=number: (step.report(0.5), pair.wait(), number)[-1]

    def note(fraction, _stage):
        reports.append((fraction, threading.current_thread()))

    with execute(4, note) as execution:
        seen = [(x, len(taken)) for x in abreast(works(), [1] * 6, 2, execution)]
    assert seen == [(n, min(n + 2, 6)) for n in range(6)]
    fractions, threads = zip(*reports, strict=True)
    assert list(fractions) == sorted(fractions)
    assert fractions[-1] == 1
    assert set(threads) == {threading.current_thread()}


def endless(step):
    while True:
        step.report(0)


def test_a_stop_ends_every_work():
    before = threading.active_count()
    with pytest.raises(StoppedError), execute(2, lambda *_: False) as execution:
        list(abreast([endless] * 3, [1] * 3, 2, execution))
    assert threading.active_count() == before


def test_one_works_error_ends_the_others():
    with (
        pytest.raises(ZeroDivisionError),
        execute(2) as execution,
        closing(abreast([lambda _: 1 / 0, endless], [1, 1], 2, execution)) as outcomes,
    ):
        list(outcomes)
