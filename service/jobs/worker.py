"""The life of a worker process: warm up, take jobs, and requeue those of dead workers."""

import logging
import threading
import time
from collections.abc import Callable

import deeprest
from service.jobs import engine
from service.jobs.attempt import run_attempt
from service.jobs.backend import Backend
from service.jobs.records import JobSpec, Outcome
from service.settings import load_settings

_log = logging.getLogger(__name__)

_UPKEEP_SECONDS = 0.5
# The queue commits a job's end just after `run` returns, and tells nobody.
_NUDGE_DELAYS = (0.002, 0.003, 0.005, 0.01, 0.02, 0.04)


def _requeue_orphaned_jobs(backend: Backend) -> None:
    # In this order, a worker that starts between the two looks is not taken for dead.
    busy = backend.queue.busy_workers()
    if dead := busy - backend.presence.alive().keys():
        _log.warning("Queueing again the jobs of %d stopped worker(s)", len(dead))
        engine.requeue_jobs_of(dead)
        engine.look_for_work()


def work(
    worker_id: str, lock: int, submitted: threading.Event, tell_pool: Callable[[], None]
) -> None:
    """Never returns. The pool sets `submitted`, and is told when a job may have ended."""
    # A commit lost to a power cut only makes a job run again, so workers need not wait for syncs.
    backend = Backend(load_settings(), sync_every_commit=False)
    deeprest.warm_up()
    ended = threading.Event()

    def run(spec: JobSpec, report: engine.Report) -> Outcome:
        try:
            return run_attempt(backend, spec, report)
        finally:
            ended.set()

    def wake_on_submissions() -> None:
        while submitted.wait():
            submitted.clear()
            engine.look_for_work()

    def nudge_after_jobs() -> None:
        while ended.wait():
            ended.clear()
            for delay in _NUDGE_DELAYS:
                time.sleep(delay)
                tell_pool()
                engine.look_for_work()

    engine.start_consuming(backend.data.engine, worker_id, run)
    for target in (wake_on_submissions, nudge_after_jobs):
        threading.Thread(target=target, daemon=True).start()
    backend.presence.announce_ready(lock)
    _log.info("Worker %s is ready", worker_id[:8])
    while True:
        try:
            _requeue_orphaned_jobs(backend)
        except Exception:
            _log.exception("Could not look for orphaned jobs")
        time.sleep(_UPKEEP_SECONDS)
