"""The workflows that a worker runs.

A job's first step does all its work, or splits it. A split job queues a child workflow for each
part and gives up its worker. When the parts have ended, some worker replays the job, finds those
steps recorded, and goes on to join the results.
"""

import logging
import time
from collections.abc import Callable, Collection
from contextlib import AbstractContextManager
from typing import Any, TypeVar

from dbos import (
    DBOS,
    DBOSConfig,
    DBOSPortableJSONSerializer,
    SetEnqueueOptions,
    SetWorkflowID,
    WorkflowStatus,
)
from pydantic import BaseModel

from service.jobs.attempt import run_job, run_part
from service.jobs.backend import Backend
from service.jobs.dbos_internals import JOB, PART, STOPPED
from service.jobs.queue import (
    APPLICATION,
    APPLICATION_VERSION,
    MAX_RECOVERIES,
    QUEUE,
    crashes_of,
    spec_of,
    started_ms,
)
from service.jobs.records import Attempt, JobSpec, Progress, Split
from service.jobs.scheduling import next_priorities
from service.problems import cause_of, is_outage, problem_for

_log = logging.getLogger(__name__)

Value = TypeVar("Value")
Json = dict[str, Any]

_RETRY_SECONDS = 1.0


class _JobFailedError(Exception):
    """The message is a Problem as JSON, so that DBOS stores the error in that form."""


class _NoOutcome(BaseException):
    """Ends a run and records nothing: the job was deleted, or waits for its parts."""


def _is_worth_logging(record: logging.LogRecord) -> bool:
    """DBOS reports as an error that a job was cancelled or deleted, or has failed.

    A failure is already in the log, and as an error only if it is the server's fault.
    """
    expected = *STOPPED, _JobFailedError
    return not (record.exc_info and isinstance(record.exc_info[1], expected))


def _patiently(query: Callable[[], Value]) -> Value:
    """Wait out a database outage, as DBOS does for its own queries, or it would fail the job."""
    while True:
        try:
            return query()
        except Exception as error:
            if not is_outage(error):
                raise
            _log.warning("Waiting for the database: %s", cause_of(error))
            time.sleep(_RETRY_SECONDS)


def _current() -> WorkflowStatus:
    if (workflow := DBOS.get_workflow_status(DBOS.workflow_id or "")) is None:
        raise _NoOutcome
    return workflow


def _report(progress: Progress) -> None:
    try:
        DBOS.set_event("progress", progress.model_dump())
    except Exception:
        # This fails if the job was deleted or the disk is full. Only deletion stops the job.
        _current()


def _step(spec: Json, spent: float, run: Callable[[Attempt], BaseModel]) -> Json:
    workflow = _current()
    job_id = workflow.parent_workflow_id or workflow.workflow_id
    waited = max(0, (started_ms(workflow) or 0) - (workflow.created_at or 0)) / 1000
    try:
        parsed = spec_of(workflow, spec)
        attempt = Attempt(job_id, parsed, waited, spent, crashes_of(workflow), _report)
        return run(attempt).model_dump(mode="json")
    except Exception as error:
        raise _JobFailedError(problem_for(error).model_dump_json()) from None


def _define(
    backend: Backend, worker_id: str, occupied: Callable[[], AbstractContextManager[None]]
) -> None:
    queue = backend.queue

    # Stored jobs hold the steps' names and order.
    @DBOS.step(name="attempt")
    def attempt(spec: Json) -> Json:
        return _step(spec, 0, lambda handed: run_job(backend, handed))

    @DBOS.step(name="note_split")
    def note_split(parts: int) -> None:
        workflow = _current()
        _patiently(lambda: queue.note_split(workflow, parts))

    @DBOS.step(name="attempt_part")
    def attempt_part(spec: Json, job_id: str, file: str, spent: float) -> Json:
        spent += _patiently(lambda: queue.ended_parts(job_id)).seconds
        return _step(spec, spent, lambda handed: run_part(backend, handed, file))

    @DBOS.step(name="join")
    def join(spec: Json, job_id: str, split: Split) -> Json:
        ended = _patiently(lambda: queue.ended_parts(job_id))
        if ended.problem is None and len(ended.outcomes) < len(split.parts):
            _patiently(lambda: queue.table.set_aside(job_id, worker_id))
            raise _NoOutcome
        _patiently(lambda: queue.cancel_parts(job_id))
        spent = split.seconds + ended.seconds
        return _step(spec, spent, lambda handed: run_job(backend, handed, (split, ended)))

    @DBOS.workflow(name=PART, max_recovery_attempts=MAX_RECOVERIES)
    def part(spec: Json, job_id: str, file: str, spent: float) -> Json:
        with occupied():
            return attempt_part(spec, job_id, file, spent)

    def share_out(spec: Json, job_id: str, split: Split) -> None:
        parsed, count = JobSpec.model_validate(spec), len(split.parts)
        note_split(count)
        priorities = _patiently(lambda: next_priorities(queue.table, parsed.owner, PART, count))
        for number, (file, priority) in enumerate(zip(split.parts, priorities, strict=True)):
            with (
                SetWorkflowID(f"{parsed.folder}.{number:04}"),
                SetEnqueueOptions(priority=priority),
            ):
                DBOS.enqueue_workflow(QUEUE, part, spec, job_id, file, split.seconds)

    @DBOS.workflow(name=JOB, max_recovery_attempts=MAX_RECOVERIES)
    def job(spec: Json) -> Json:
        with occupied():
            try:
                if "parts" not in (made := attempt(spec)):
                    return made
                job_id, split = DBOS.workflow_id or "", Split.model_validate(made)
                share_out(spec, job_id, split)
                outcome = join(spec, job_id, split)
            except Exception:
                backend.remove_parts(spec["folder"])
                raise
            backend.remove_parts(spec["folder"])
            return outcome


def start_consuming(
    backend: Backend, worker_id: str, occupied: Callable[[], AbstractContextManager[None]]
) -> None:
    """Take jobs and parts in this process, one at a time, each inside `occupied`."""
    config: DBOSConfig = {
        "name": APPLICATION,
        "application_version": APPLICATION_VERSION,
        "executor_id": worker_id,
        "system_database_url": backend.engine.url.render_as_string(hide_password=False),
        "system_database_engine": backend.engine,
        "serializer": DBOSPortableJSONSerializer(),
        "run_migrations": False,
        "log_level": "ERROR",
    }
    DBOS(config=config)
    logging.getLogger("dbos").addFilter(_is_worth_logging)
    _define(backend, worker_id, occupied)
    DBOS.launch()


def look_for_work() -> None:
    """Poll the queue now. Only for a process that has called `start_consuming`."""
    DBOS.wake_queue(QUEUE)


def requeue_jobs_of(worker_ids: Collection[str]) -> None:
    """Requeue dead workers' jobs. Only for a process that has called `start_consuming`."""
    DBOS.recover_workflows(list(worker_ids))
