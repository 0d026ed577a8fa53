"""The durable queue's client, on DBOS's public API.

DBOS gives a job, or a part of one, to one worker at a time and fences off a worker that has been
replaced. It does not detect dead workers: `presence` does.
"""

import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any, cast

import sqlalchemy as sa
from dbos import DBOS, DBOSClient, DBOSPortableJSONSerializer, EnqueueOptions, WorkflowStatus
from pydantic import ValidationError

from service.jobs.dbos_internals import ENDED, JOB, STATES, WorkflowTable, status_of
from service.jobs.records import (
    PARTS_BEGIN,
    PARTS_END,
    JobRecord,
    JobSpec,
    Outcome,
    PartOutcome,
    Parts,
    Progress,
    Status,
)
from service.jobs.scheduling import next_priorities
from service.problems import Problem, ServiceError

# Every stored job holds these three values. Changing one strands the jobs of earlier releases.
APPLICATION = "deeprest"
APPLICATION_VERSION = "1"
QUEUE = "jobs"

# High, since a service restart is seldom the job's fault; finite, since a job can be the cause.
MAX_RECOVERIES = 25
_POLL_SECONDS = 0.25
_REMEMBERED = 1024
_BATCH = 200
_SHORT_OF_MEMORY = "stopped when its container was short of memory"

_JOB_ID = re.compile("[0-9a-f]{32}")


def _moment(milliseconds: int | None) -> datetime | None:
    return None if milliseconds is None else datetime.fromtimestamp(milliseconds / 1000, UTC)


def _noted(workflow: WorkflowStatus, attribute: str) -> list[str]:
    return list((workflow.attributes or {}).get(attribute, []))


def crashes_of(workflow: WorkflowStatus) -> list[str]:
    """An earlier worker that was short of memory, and did not finish, is taken to have crashed."""
    short = set(_noted(workflow, "shortages")) - {workflow.executor_id}
    return _noted(workflow, "crashes") + [_SHORT_OF_MEMORY] * len(short)


def spec_of(workflow: WorkflowStatus, stored: dict[str, Any]) -> JobSpec:
    """The row has the present owner, who changes when a key is given a name."""
    owner = {"owner": workflow.authenticated_user} if workflow.authenticated_user else {}
    return JobSpec.model_validate(stored | owner)


def started_ms(workflow: WorkflowStatus) -> int | None:
    """A split job is taken from the queue twice, and started the first time."""
    milliseconds: int | None = (workflow.attributes or {}).get("started_ms", workflow.dequeued_at)
    return milliseconds


def _problem(workflow: WorkflowStatus) -> Problem:
    if workflow.error is None:
        detail = f"The service stopped over {MAX_RECOVERIES} times while running this job."
        return Problem.of(500, "worker_crashed", detail)
    try:
        return Problem.model_validate_json(str(workflow.error))
    except ValidationError:
        return Problem.of(500, "internal_error", "The queue hit a fault. The log has the cause.")


def _length_of_union(spans: list[tuple[float, float]]) -> float:
    length, reached = 0.0, 0.0
    for start, end in sorted(spans):
        length += max(0, end - max(start, reached))
        reached = max(reached, end)
    return length


@dataclass(frozen=True)
class EndedParts:
    # Of those that succeeded, in order.
    outcomes: list[PartOutcome]
    problem: Problem | None
    # Time in which several parts ran counts once, and time in which all waited does not count.
    seconds: float


def migrate_queue(engine: sa.Engine) -> None:
    DBOS.migrate(engine.url.render_as_string(hide_password=False))


class Queue:
    """The queue's client, used by both the API and the workers."""

    def __init__(self, engine: sa.Engine) -> None:
        self._client = DBOSClient(
            system_database_engine=engine,
            serializer=DBOSPortableJSONSerializer(),
            application_name=APPLICATION,
            retry_connection_errors=False,
        )
        self.table = WorkflowTable(engine)
        # Clients ask again and again for jobs that wait or have succeeded, which do not change.
        self._remembered = lru_cache(_REMEMBERED)(self._find_in_state)

    def register(self) -> None:
        self._client.register_queue(QUEUE, worker_concurrency=1, polling_interval_sec=_POLL_SECONDS)

    def submit(self, job_id: str, spec: JobSpec) -> None:
        """Commit a job. If a job with this id exists, it is left unchanged."""
        options: EnqueueOptions = {
            "workflow_id": job_id,
            "workflow_name": JOB,
            "queue_name": QUEUE,
            "app_version": APPLICATION_VERSION,
            "authenticated_user": spec.owner,
            "priority": next_priorities(self.table, spec.owner, JOB, 1)[0],
        }
        self._client.enqueue(options, spec.model_dump(mode="json"))

    def _last_progress(self, workflow_id: str) -> Progress:
        last = self._client.get_event(workflow_id, "progress", 0)
        return Progress.model_validate(last or {"fraction": 0, "stage": "starting"})

    def _progress(self, job_id: str, status: Status, total: int) -> tuple[Progress, int]:
        """The job's progress, and how many of its `total` parts are done."""
        if status == "succeeded":
            return Progress(fraction=1, stage="done"), total
        progress = Progress(fraction=0, stage=status)
        if status != "queued":
            progress = self._last_progress(job_id)
        states = self.table.states_of_parts(job_id) if total else {}
        done = sum(state == "SUCCESS" for state in states.values())
        if total and progress.fraction < PARTS_END:
            going = [self._last_progress(x) for x, state in states.items() if state == "PENDING"]
            share = (done + sum(each.fraction for each in going)) / total
            progress.fraction = round(PARTS_BEGIN + (PARTS_END - PARTS_BEGIN) * share, 4)
            progress.stage = going[0].stage if going else "waiting for a worker"
        progress.stage = progress.stage if status == "running" else status
        return progress, done

    def _record(self, workflow: WorkflowStatus) -> JobRecord:
        status = status_of(workflow.status, workflow.dequeued_at is not None)
        total = (workflow.attributes or {}).get("parts", 0)
        progress, done = self._progress(workflow.workflow_id, status, total)
        return JobRecord(
            workflow.workflow_id,
            spec_of(workflow, cast(Any, workflow.input)["args"][0]),
            status,
            progress,
            Outcome.model_validate(workflow.output) if status == "succeeded" else None,
            _problem(workflow) if status == "failed" else None,
            cast(datetime, _moment(workflow.created_at)),
            _moment(started_ms(workflow)),
            _moment(workflow.completed_at),
            Parts(done=done, total=total) if total else None,
        )

    def _records(self, **filters: Any) -> list[JobRecord]:
        return [self._record(x) for x in self._client.list_workflows(name=JOB, **filters)]

    def find_all(self, job_ids: Collection[str]) -> list[JobRecord]:
        possible = [each for each in job_ids if _JOB_ID.fullmatch(each)]
        return self._records(workflow_ids=possible) if possible else []

    def _find_in_state(self, job_id: str, state: str, _created_ms: int) -> JobRecord:
        """Raises ValueError if the job has just left the state, so that it is not cached."""
        (record,) = self._records(workflow_ids=[job_id], status=state)
        return record

    def find(self, job_id: str) -> JobRecord | None:
        if not _JOB_ID.fullmatch(job_id) or not (found := self.table.state_of(job_id)):
            return None
        unstarted = found.status in STATES["queued"] and not found.recovery_attempts
        if unstarted or found.status in STATES["succeeded"]:
            with suppress(ValueError):
                return self._remembered(job_id, found.status, found.created_at)
        return next(iter(self.find_all([job_id])), None)

    def get(self, owner: str, job_id: str) -> JobRecord:
        if (record := self.find(job_id)) and record.spec.owner == owner:
            return record
        detail = f"There is no job {job_id[:80]!r}: it was never here, was deleted, or expired."
        raise ServiceError(404, "job_not_found", detail)

    def in_order(self, job_ids: list[str]) -> list[JobRecord]:
        found = {record.id: record for record in self.find_all(job_ids)}
        return [found[each] for each in job_ids if each in found]

    def with_label(
        self, owner: str, label: str, status: Status | None = None
    ) -> Iterator[JobRecord]:
        """All the jobs that have the label now, oldest first."""
        job_ids = self.table.newest(owner, status, label)[::-1]
        for start in range(0, len(job_ids), _BATCH):
            yield from self.in_order(job_ids[start : start + _BATCH])

    def ended_before(self, moment: datetime, limit: int) -> list[JobRecord]:
        return self._records(status=ENDED, completed_before=moment.isoformat(), limit=limit)

    def note_split(self, job: WorkflowStatus, parts: int) -> None:
        attributes = {"parts": parts, "started_ms": started_ms(job)}
        self._client.update_workflow_attributes(job.workflow_id, attributes, merge=True)

    def ended_parts(self, job_id: str) -> EndedParts:
        ended = self._client.list_workflows(
            parent_workflow_id=job_id, status=ENDED, load_input=False
        )
        outcomes, spans = [], []
        for part in sorted(ended, key=lambda each: each.workflow_id):
            if part.status == "SUCCESS":
                outcomes.append(outcome := PartOutcome.model_validate(part.output))
                end = (part.completed_at or 0) / 1000
                spans.append((end - outcome.seconds, end))
        failed = [part for part in ended if part.status != "SUCCESS"]
        # The others are cancelled once one has failed.
        cause = min(failed, key=lambda each: each.status == "CANCELLED", default=None)
        return EndedParts(outcomes, _problem(cause) if cause else None, _length_of_union(spans))

    def record_crash(self, worker_id: str, cause: str) -> None:
        """Count a worker's death against the job or part that it was running."""
        for workflow in self._client.list_workflows(status="PENDING", executor_id=worker_id):
            attributes = {
                "crashes": [*_noted(workflow, "crashes"), cause],
                "shortages": [each for each in _noted(workflow, "shortages") if each != worker_id],
            }
            self._client.update_workflow_attributes(workflow.workflow_id, attributes, merge=True)

    def record_shortage(self, worker_id: str) -> None:
        """Note that memory is nearly used up, against the job or part that a worker is running."""
        for workflow in self._client.list_workflows(status="PENDING", executor_id=worker_id):
            if worker_id not in (short := _noted(workflow, "shortages")):
                attributes = {"shortages": [*short, worker_id]}
                self._client.update_workflow_attributes(
                    workflow.workflow_id, attributes, merge=True
                )

    def cancel(self, job_id: str) -> None:
        self._client.cancel_workflow(job_id, cancel_children=True)

    def cancel_parts(self, job_id: str) -> None:
        states = self.table.states_of_parts(job_id)
        if unfinished := [part for part, state in states.items() if state not in ENDED]:
            self._client.cancel_workflows(unfinished)

    def delete(self, record: JobRecord) -> None:
        self.table.delete(self._client, record.id, round(record.created_at.timestamp() * 1000))
