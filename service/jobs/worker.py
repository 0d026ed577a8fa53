"""A worker process: it warms up, runs jobs, and requeues jobs that no worker is running."""

import logging
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from deeprest import hosting
from service.jobs import workflows
from service.jobs.backend import Backend
from service.jobs.messages import JOB_ENDED, READY
from service.jobs.oversight import has_runaway_step
from service.logs import configure_logging
from service.memory import loading, trim_memory
from service.problems import cause_of
from service.settings import load_settings

_log = logging.getLogger(__name__)

_UPKEEP_SECONDS = 1.0
# DBOS commits an outcome just after `run` returns, with no callback, so notify several times.
_NUDGE_DELAYS = (0.002, 0.003, 0.005, 0.01, 0.02, 0.04)
# A job still assigned to this worker after this many idle upkeep rounds has been dropped.
_IDLE_ROUNDS = 5
_LONG_JOB_SECONDS = 3.0
# Jobs yield the processor to the API, which must answer while every core is busy.
_NICENESS = 10


class _Worker:
    def __init__(self, backend: Backend, worker_id: str) -> None:
        self._backend, self._id = backend, worker_id
        self.ended = threading.Event()
        self.busy = self._last_job_failed = False
        self._jobs_since_tidying = 0
        self._stranded_rounds = 0
        self._last_outage = time.monotonic()

    @contextmanager
    def occupied(self) -> Iterator[None]:
        self.busy, started = True, time.monotonic()
        # A failed job's traceback held its arrays, and it may have failed for want of memory.
        if self._last_job_failed:
            trim_memory()
        try:
            self._last_job_failed = True
            yield
            self._last_job_failed = False
        finally:
            if time.monotonic() - started > _LONG_JOB_SECONDS:
                trim_memory()
            self.busy, self._stranded_rounds = False, 0
            self._jobs_since_tidying += 1
            self.ended.set()

    def _requeue_orphaned_jobs(self) -> None:
        presence = self._backend.presence
        # After an outage every heartbeat is overdue, until the pools have had time to send more.
        settled = time.monotonic() - self._last_outage > 3 * presence.beat_seconds
        # Read in this order, a worker that starts between the two queries is not considered dead.
        busy = set(self._backend.queue.table.busy_workers())
        dead = busy - presence.alive(judge_silence=settled) - {self._id}
        # The database can fail just as a job is handed over, or as its end is recorded.
        self._stranded_rounds = (
            self._stranded_rounds + 1 if self._id in busy and not self.busy else 0
        )
        if self._stranded_rounds >= _IDLE_ROUNDS:
            dead.add(self._id)
        if dead:
            _log.warning("Queueing again the jobs of %d stopped worker(s)", len(dead))
            workflows.requeue_jobs_of(dead)
            workflows.look_for_work()

    def resume_joinable(self) -> None:
        if self._backend.queue.table.resume_joinable():
            workflows.look_for_work()

    def keep_up(self) -> None:
        try:
            self._requeue_orphaned_jobs()
            self.resume_joinable()
        except Exception as error:
            self._last_outage = time.monotonic()
            _log.warning("Could not look for orphaned jobs: %s", cause_of(error))
        if self.busy:
            return
        if has_runaway_step():
            _log.warning(
                "A stopped job is still busy in a decoder or a transfer; this worker makes way"
            )
            os._exit(0)
        if self._jobs_since_tidying and not self.ended.wait(0.1) and not self.busy:
            self._jobs_since_tidying = 0
            trim_memory()


def work(
    worker_id: str, lock: int, submitted: threading.Event, tell_pool: Callable[[bytes], None]
) -> None:
    """Never returns. The pool sets `submitted`, and is told when a job may have ended."""
    settings = load_settings()
    configure_logging(settings.log_format, settings.log_level)
    os.nice(_NICENESS)
    with loading():
        hosting.warm_up()
        backend = Backend(settings, for_worker=True)
    worker = _Worker(backend, worker_id)

    def wake_on_submissions() -> None:
        while submitted.wait():
            submitted.clear()
            if not worker.busy:
                workflows.look_for_work()

    def nudge_after_jobs() -> None:
        while worker.ended.wait():
            worker.ended.clear()
            for delay in _NUDGE_DELAYS:
                time.sleep(delay)
                # Once the next job has begun, the last one's outcome has been committed.
                has_moved_on = worker.busy
                tell_pool(JOB_ENDED)
                if has_moved_on:
                    break
                workflows.look_for_work()
            else:
                with suppress(Exception):  # the upkeep tries again
                    worker.resume_joinable()

    os.write(lock, str(os.getpid()).encode())
    workflows.start_consuming(backend, worker_id, worker.occupied)
    for target in (wake_on_submissions, nudge_after_jobs):
        threading.Thread(target=target, daemon=True).start()
    tell_pool(READY)
    while True:
        worker.keep_up()
        time.sleep(_UPKEEP_SECONDS)
