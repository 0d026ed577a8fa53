"""The durable queue. This is the one module that imports DBOS.

A job is a one-step workflow. DBOS gives it to one worker at a time and fences off a worker that
has been replaced. It does not detect dead workers: callers pass those to `requeue_jobs_of`.
"""

import logging
import re
from collections.abc import Callable, Collection
from contextlib import suppress
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any, cast

import sqlalchemy as sa
from dbos import (
    DBOS,
    DBOSClient,
    DBOSConfig,
    DBOSPortableJSONSerializer,
    EnqueueOptions,
    WorkflowStatus,
)
from dbos._error import DBOSNonExistentWorkflowError
from pydantic import ValidationError

from service.jobs.job_counts import JobCounts, jobs_table
from service.jobs.records import Attempt, JobRecord, JobSpec, Outcome, Progress, Status
from service.problems import Problem, ServiceError, problem_for

# Every stored job holds these four values. Changing one strands the jobs of earlier releases.
_APPLICATION = "deeprest"
_APPLICATION_VERSION = "1"
_QUEUE = "jobs"
_WORKFLOW = "job"

# High, since a service restart is seldom the job's fault; finite, since a job can be the cause.
_MAX_RECOVERIES = 25
_POLL_SECONDS = 0.25
_REMEMBERED = 1024

_STATES: dict[Status, list[str]] = {
    "queued": ["ENQUEUED"],
    "running": ["PENDING"],
    "succeeded": ["SUCCESS"],
    "failed": ["ERROR", "MAX_RECOVERY_ATTEMPTS_EXCEEDED"],
    "cancelled": ["CANCELLED"],
}
_STATUS_OF = {state: status for status, states in _STATES.items() for state in states}
_ENDED = [*_STATES["succeeded"], *_STATES["failed"], *_STATES["cancelled"]]

_JOB_ID = re.compile("[0-9a-f]{32}")


class _JobFailedError(Exception):
    """The message is a Problem as JSON, so that DBOS stores the error in that form."""


class _JobGone(BaseException):
    """The job was deleted, so there is no row in which to record its outcome."""


def _moment(milliseconds: int | None) -> datetime | None:
    return None if milliseconds is None else datetime.fromtimestamp(milliseconds / 1000, UTC)


def _crashes(workflow: WorkflowStatus | None) -> list[str]:
    return list(((workflow and workflow.attributes) or {}).get("crashes", []))


def _problem(workflow: WorkflowStatus) -> Problem:
    if workflow.error is None:
        detail = f"The service stopped over {_MAX_RECOVERIES} times while running this job."
        return Problem.of(500, "worker_crashed", detail)
    try:
        return Problem.model_validate_json(str(workflow.error))
    except ValidationError:
        return Problem.of(500, "internal_error", "The queue hit a fault. The log has the cause.")


def migrate_queue(engine: sa.Engine) -> None:
    DBOS.migrate(engine.url.render_as_string(hide_password=False))


class Queue:
    """The queue's client, used by both the API and the workers."""

    def __init__(self, engine: sa.Engine) -> None:
        self._client = DBOSClient(
            system_database_engine=engine,
            serializer=DBOSPortableJSONSerializer(),
            application_name=_APPLICATION,
            retry_connection_errors=False,
        )
        self._engine, self._counts = engine, JobCounts(engine)
        # Clients poll queued jobs, whose records can be cached: they do not change until started.
        self._waiting = lru_cache(_REMEMBERED)(self._find_waiting)

    def register(self) -> None:
        self._client.register_queue(
            _QUEUE, worker_concurrency=1, polling_interval_sec=_POLL_SECONDS
        )

    def submit(self, job_id: str, spec: JobSpec) -> None:
        """Commit a job. If a job with this id exists, it is left unchanged."""
        options: EnqueueOptions = {
            "workflow_id": job_id,
            "workflow_name": _WORKFLOW,
            "queue_name": _QUEUE,
            "app_version": _APPLICATION_VERSION,
            "authenticated_user": spec.owner,
        }
        self._client.enqueue(options, spec.model_dump(mode="json"))

    def _record(self, workflow: WorkflowStatus) -> JobRecord:
        status = _STATUS_OF[workflow.status]
        if status == "succeeded":
            progress = Progress(fraction=1, stage="done")
        elif status == "queued":
            progress = Progress(fraction=0, stage=status)
        else:
            last = self._client.get_event(workflow.workflow_id, "progress", 0)
            progress = Progress.model_validate(last or {"fraction": 0, "stage": "starting"})
            progress.stage = progress.stage if status == "running" else status
        return JobRecord(
            workflow.workflow_id,
            JobSpec.model_validate(cast(Any, workflow.input)["args"][0]),
            status,
            progress,
            Outcome.model_validate(workflow.output) if status == "succeeded" else None,
            _problem(workflow) if status == "failed" else None,
            cast(datetime, _moment(workflow.created_at)),
            _moment(workflow.dequeued_at),
            _moment(workflow.completed_at),
        )

    def _records(self, **filters: Any) -> list[JobRecord]:
        return [self._record(workflow) for workflow in self._client.list_workflows(**filters)]

    def find_all(self, job_ids: Collection[str]) -> list[JobRecord]:
        possible = [each for each in job_ids if _JOB_ID.fullmatch(each)]
        return self._records(workflow_ids=possible) if possible else []

    def _find_waiting(self, job_id: str, _created_ms: int) -> JobRecord:
        """Raises ValueError if the job has just left the queue, so that it is not cached."""
        (record,) = self._records(workflow_ids=[job_id], status=_STATES["queued"])
        return record

    def find(self, job_id: str) -> JobRecord | None:
        if not _JOB_ID.fullmatch(job_id) or not (found := self._counts.state_of(job_id)):
            return None
        if found.status in _STATES["queued"]:
            with suppress(ValueError):
                return self._waiting(job_id, found.created_at)
        return next(iter(self.find_all([job_id])), None)

    def get(self, owner: str, job_id: str) -> JobRecord:
        if (record := self.find(job_id)) and record.spec.owner == owner:
            return record
        detail = f"There is no job {job_id[:80]!r}: it was never here, was deleted, or expired."
        raise ServiceError(404, "job_not_found", detail)

    def newest(self, owner: str, status: Status | None, limit: int, offset: int) -> list[JobRecord]:
        states = _STATES[status] if status else None
        return self._records(user=owner, status=states, limit=limit, offset=offset, sort_desc=True)

    def ended_before(self, moment: datetime, limit: int) -> list[JobRecord]:
        return self._records(status=_ENDED, completed_before=moment.isoformat(), limit=limit)

    def unfinished(self, job_ids: Collection[str]) -> set[str]:
        return self._counts.not_in_states(job_ids, _ENDED)

    def count_queued(self) -> int:
        return self._counts.count(*_STATES["queued"])

    def oldest_queued(self) -> datetime | None:
        return _moment(self._counts.oldest(*_STATES["queued"]))

    def busy_workers(self) -> list[str]:
        """The worker of each running job."""
        return self._counts.workers(*_STATES["running"])

    def record_crash(self, worker_id: str, cause: str) -> None:
        """Count a worker's death against the job it was running."""
        for workflow in self._client.list_workflows(
            status=_STATES["running"], executor_id=worker_id
        ):
            attributes = {"crashes": [*_crashes(workflow), cause]}
            self._client.update_workflow_attributes(workflow.workflow_id, attributes)

    def cancel(self, job_id: str) -> None:
        self._client.cancel_workflow(job_id)

    def delete(self, record: JobRecord) -> None:
        """Delete this job, but not a later one that got the same id from its idempotency key."""
        jobs, created_ms = jobs_table(self._engine), round(record.created_at.timestamp() * 1000)
        row = jobs.delete().where(
            jobs.c.workflow_uuid == record.id, jobs.c.created_at == created_ms
        )
        # The client's own method cannot join a transaction.
        database = self._client._sys_db
        with database.engine.begin() as connection:
            if connection.execute(row).rowcount:
                database.delete_workflows([record.id], conn=connection)


def _is_worth_logging(record: logging.LogRecord) -> bool:
    """DBOS reports as an error that a job was deleted just as its worker finished with it."""
    return not (record.exc_info and isinstance(record.exc_info[1], DBOSNonExistentWorkflowError))


def start_consuming(engine: sa.Engine, worker_id: str, run: Callable[[Attempt], Outcome]) -> None:
    """Take jobs in this process, one at a time, on a background thread."""
    config: DBOSConfig = {
        "name": _APPLICATION,
        "application_version": _APPLICATION_VERSION,
        "executor_id": worker_id,
        "system_database_url": engine.url.render_as_string(hide_password=False),
        "system_database_engine": engine,
        "serializer": DBOSPortableJSONSerializer(),
        "run_migrations": False,
        "log_level": "ERROR",
    }
    DBOS(config=config)
    logging.getLogger("dbos").addFilter(_is_worth_logging)

    def report(progress: Progress) -> None:
        try:
            DBOS.set_event("progress", progress.model_dump())
        except Exception as error:
            # This fails if the job was deleted or the disk is full. Only deletion stops the job.
            if DBOS.get_workflow_status(DBOS.workflow_id or "") is None:
                raise _JobGone from error

    @DBOS.step(name="attempt")
    def attempt(spec: dict[str, Any]) -> dict[str, Any]:
        workflow = DBOS.get_workflow_status(DBOS.workflow_id or "")
        if workflow is None:
            raise _JobGone
        created_at = cast(datetime, _moment(workflow.created_at))
        try:
            parsed = JobSpec.model_validate(spec)
            handed = Attempt(workflow.workflow_id, parsed, created_at, _crashes(workflow), report)
            return run(handed).model_dump(mode="json")
        except Exception as error:
            raise _JobFailedError(problem_for(error).model_dump_json()) from None

    @DBOS.workflow(name=_WORKFLOW, max_recovery_attempts=_MAX_RECOVERIES)
    def job(spec: dict[str, Any]) -> dict[str, Any]:
        return attempt(spec)

    DBOS.launch()


def look_for_work() -> None:
    """Poll the queue now. Only for a process that has called `start_consuming`."""
    DBOS.wake_queue(_QUEUE)


def requeue_jobs_of(worker_ids: Collection[str]) -> None:
    """Requeue dead workers' jobs. Only for a process that has called `start_consuming`."""
    DBOS.recover_workflows(list(worker_ids))
