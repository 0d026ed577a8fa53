"""Supervising the steps of an attempt: reporting progress and enforcing the time limit.

Decoders, encoders and uploads cannot be interrupted, so each step runs on its own thread. A
stopped step is left to finish on that thread while the worker moves on to its next job, unless it
writes among the users' files.
"""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

from deeprest import ProgressCallback, StoppedError
from service.background import in_background
from service.jobs.backend import Backend
from service.jobs.records import Attempt, Progress
from service.problems import ServiceError, cause_of, is_disk_full, is_outage

_log = logging.getLogger(__name__)

Value = TypeVar("Value")

_REPORT_SECONDS = 0.2
_RETRY_SECONDS = 1.0
_RUNAWAY_SECONDS = 30

# Abandoned steps that are still running, each with the time at which it was abandoned.
_abandoned: dict[Future[Any], float] = {}


def has_runaway_step() -> bool:
    return any(time.monotonic() - since > _RUNAWAY_SECONDS for since in list(_abandoned.values()))


class _OutOfTimeError(Exception):
    pass


class Overseer:
    def __init__(self, backend: Backend, attempt: Attempt) -> None:
        self._backend, self._attempt = backend, attempt
        self._limit = backend.settings.job_timeout_seconds
        self._deadline = time.monotonic() + self._limit - attempt.spent
        # The running step updates this.
        self.progress = Progress(fraction=0, stage="reading")

    @property
    def seconds(self) -> float:
        """The time that has counted against the job's limit."""
        return self._limit - (self._deadline - time.monotonic())

    def announce(self, fraction: float, stage: str) -> None:
        self.progress = Progress(fraction=fraction, stage=stage)
        self._attempt.report(self.progress)

    def _timeout(self, advice: str) -> ServiceError:
        detail = f"The job ran past the limit of {self._limit:g} seconds. {advice}"
        return ServiceError(422, "job_timeout", detail)

    def _watch(self, work: Callable[[], Value], stop: threading.Event | None = None) -> Value:
        running = in_background(work)
        try:
            while not wait([running], _REPORT_SECONDS).done:
                self._attempt.report(self.progress)
                if time.monotonic() > self._deadline and not running.done():
                    raise _OutOfTimeError
            return running.result()
        finally:
            if stop and not running.done():
                stop.set()
                wait([running])
                stop.clear()
            _abandoned[running] = time.monotonic()
            running.add_done_callback(_abandoned.pop)

    def compute(self, work: Callable[[ProgressCallback], Value], begin: float, end: float) -> Value:
        """The work's progress fills the span from `begin` to `end`."""
        stop = threading.Event()

        def note_progress(fraction: float, stage: str) -> bool:
            self.progress = Progress(
                fraction=round(begin + (end - begin) * fraction, 4), stage=stage
            )
            return not stop.is_set()

        try:
            note_progress(0, "reading")
            return self._watch(lambda: work(note_progress))
        except _OutOfTimeError:
            raise self._timeout("Use a faster preset or a smaller image.") from None
        finally:
            stop.set()

    def _backend_answers(self) -> bool:
        try:
            self._backend.installation.check_store()
            self._backend.installation.check_database()
        except Exception:
            return False
        return True

    def deliver(self, work: Callable[[Callable[[], None]], Value]) -> Value:
        """A transfer that is never abandoned. Its argument raises once it should stop."""
        stop = threading.Event()

        def check_wanted() -> None:
            if stop.is_set():
                raise StoppedError("The job was stopped.")

        return self.transfer(lambda: work(check_wanted), stop)

    def transfer(self, work: Callable[[], Value], stop: threading.Event | None = None) -> Value:
        """Move files to or from the storage, trying again after a failure.

        An outage is not the job's fault, so the time limit pauses while the storage or database is
        down. It keeps running while they respond, or a failing transfer would retry forever.
        """
        while True:
            began = time.monotonic()
            try:
                return self._watch(work, stop)
            except _OutOfTimeError:
                pass
            except Exception as error:
                if is_disk_full(error) or not is_outage(error):
                    raise
                _log.warning("Waiting for the storage: %s", cause_of(error))
            self.announce(self.progress.fraction, "waiting for storage")
            time.sleep(_RETRY_SECONDS)
            if not self._backend_answers():
                self._deadline += time.monotonic() - began
            elif time.monotonic() > self._deadline:
                raise self._timeout(
                    "The server's storage is too slow for its files, or refuses them."
                )
