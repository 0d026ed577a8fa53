"""All that the service takes from DBOS beyond its public API: its table, and two private names.

The client cannot count jobs or set one aside, and takes several times as long to look one up.
`tests/system/test_dbos.py` fails if an upgrade changes anything that this module relies on.

A job that waits for its parts is DELAYED. It is then ENQUEUED again to be joined, and keeps the
time at which it started. In both states a client sees it as running.
"""

from collections.abc import Collection, Sequence
from typing import Any

import sqlalchemy as sa
from dbos import DBOSClient
from dbos._error import DBOSAwaitedWorkflowCancelledError, DBOSNonExistentWorkflowError

from service.jobs.records import Status
from service.storage.database import for_reading, is_sqlite
from service.storage.schema import labels

# The workflows' names. Every stored job holds them, so they never change.
JOB, PART = "job", "part"

STATES: dict[Status, list[str]] = {
    "queued": ["ENQUEUED"],
    "running": ["PENDING", "DELAYED"],
    "succeeded": ["SUCCESS"],
    "failed": ["ERROR", "MAX_RECOVERY_ATTEMPTS_EXCEEDED"],
    "cancelled": ["CANCELLED"],
}
ENDED = [*STATES["succeeded"], *STATES["failed"], *STATES["cancelled"]]
_STATUS_OF = {state: status for status, states in STATES.items() for state in states}

# DBOS raises these in a workflow that has been cancelled or deleted.
STOPPED = DBOSAwaitedWorkflowCancelledError, DBOSNonExistentWorkflowError
# The table in which DBOS notes its own version.
MIGRATIONS_TABLE = "dbos_migrations"

# Each database uses a partial index only if its condition is repeated word for word.
IN_FLIGHT = sa.text("status IN ('ENQUEUED', 'PENDING')")
_IS_WAITING = sa.text("workflow_status.status = 'DELAYED'")
# DBOS would queue a delayed job again at this time, in milliseconds.
_NEVER = 2**62
_DEADLOCK, _DELETING_TRIES = "40P01", 3

_TEXTS = (
    *("workflow_uuid", "name", "status", "executor_id", "owner_xid"),
    *("authenticated_user", "parent_workflow_id"),
)
_NUMBERS = (
    *("created_at", "started_at_epoch_ms", "delay_until_epoch_ms"),
    *("priority", "recovery_attempts"),
)


def status_of(state: str, has_started: bool) -> Status:
    return "running" if state == "ENQUEUED" and has_started else _STATUS_OF[state]


class WorkflowTable:
    def __init__(self, engine: sa.Engine) -> None:
        self._engine, self._reader = engine, for_reading(engine)
        self.schema = None if is_sqlite(engine) else "dbos"
        self.table = sa.table(
            "workflow_status",
            *(sa.column(name, sa.Text) for name in _TEXTS),
            *(sa.column(name, sa.BigInteger) for name in _NUMBERS),
            schema=self.schema,
        )
        jobs, parts = self.table.c, self.table.alias("parts").c
        # The frequent queries are built once, since building takes as long as running them.
        queued, count = self._has_status("queued"), sa.select(sa.func.count())
        enqueued, given = jobs.status == "ENQUEUED", sa.bindparam("id", type_=sa.Text)
        states = sa.select(jobs.workflow_uuid, jobs.status)
        self._one = sa.select(jobs.status, jobs.created_at, jobs.recovery_attempts).where(
            jobs.workflow_uuid == given
        )
        self._several = states.where(jobs.workflow_uuid.in_(sa.bindparam("ids", expanding=True)))
        self._parts = states.where(jobs.parent_workflow_id == given)
        self._queued = count.where(IN_FLIGHT, queued)
        self._oldest = sa.select(sa.func.min(jobs.created_at)).where(IN_FLIGHT, queued)
        self._running = count.where(self._has_status("running"))
        self._queued_parts = count.where(IN_FLIGHT, enqueued, jobs.name == PART)
        self._workers = sa.select(jobs.executor_id, jobs.name).where(
            IN_FLIGHT, jobs.status == "PENDING"
        )
        in_flow = (
            jobs.authenticated_user == sa.bindparam("owner"),
            jobs.name == sa.bindparam("flow"),
        )
        self._priorities = sa.select(
            sa.func.max(jobs.priority).filter(~enqueued),
            sa.func.min(jobs.priority).filter(enqueued),
            sa.func.max(jobs.priority).filter(enqueued, *in_flow),
        ).where(IN_FLIGHT)
        own = sa.exists().where(parts.parent_workflow_id == jobs.workflow_uuid)
        failed = own.where(parts.status.in_(ENDED), parts.status != "SUCCESS")
        self._joinable = sa.select(jobs.workflow_uuid).where(
            _IS_WAITING, jobs.name == JOB, failed | ~own.where(parts.status != "SUCCESS")
        )

    def _has_status(self, status: Status) -> sa.ColumnElement[bool]:
        jobs = self.table.c
        enqueued, unstarted = jobs.status == "ENQUEUED", jobs.started_at_epoch_ms.is_(None)
        condition = enqueued & unstarted if status == "queued" else jobs.status.in_(STATES[status])
        if status == "running":
            condition |= enqueued & ~unstarted
        return sa.and_(jobs.name == JOB, condition)

    def has_ended(self, job_id: sa.ColumnElement[str]) -> sa.Exists:
        """A condition for a query on one of the service's own tables."""
        jobs = self.table.c
        return sa.exists().where(jobs.workflow_uuid == job_id, jobs.status.in_(ENDED))

    def _rows(self, query: sa.Executable, **values: object) -> Sequence[Any]:
        with self._reader.connect() as connection:
            return connection.execute(query, values).all()

    def state_of(self, job_id: str) -> Any:
        """The job's `status`, `created_at` and `recovery_attempts`, or None if there is no job."""
        return next(iter(self._rows(self._one, id=job_id)), None)

    def states_of_parts(self, job_id: str) -> dict[str, str]:
        return dict(self._rows(self._parts, id=job_id))

    def unfinished(self, job_ids: Collection[str]) -> set[str]:
        rows = self._rows(self._several, ids=list(job_ids))
        return {job_id for job_id, state in rows if state not in ENDED}

    def newest(
        self,
        owner: str,
        status: Status | None,
        label: str | None,
        limit: int | None = None,
        offset: int = 0,
    ) -> list[str]:
        jobs = self.table.c
        wanted = self._has_status(status) if status else jobs.name == JOB
        query = sa.select(jobs.workflow_uuid).where(jobs.authenticated_user == owner, wanted)
        if label is not None:
            labelled = sa.select(labels.c.job_id).where(labels.c.label == label)
            query = query.where(jobs.workflow_uuid.in_(labelled))
        page = query.order_by(jobs.created_at.desc()).limit(limit).offset(offset)
        return [job_id for (job_id,) in self._rows(page)]

    def queued(self) -> int:
        return int(self._rows(self._queued)[0][0])

    def running(self) -> int:
        return int(self._rows(self._running)[0][0])

    def queued_parts(self) -> int:
        return int(self._rows(self._queued_parts)[0][0])

    def oldest_queued(self) -> int | None:
        """When it was created, in milliseconds."""
        milliseconds: int | None = self._rows(self._oldest)[0][0]
        return milliseconds

    def count_jobs(self, connection: sa.Connection) -> int:
        count = sa.select(sa.func.count()).select_from(self.table)
        # A workflow that another one started is not a job of its own.
        own = count.where(self.table.c.parent_workflow_id.is_(None))
        return connection.execute(own).scalar_one()

    def busy_workers(self, with_parts: bool = True) -> list[str]:
        """The worker of each job, and of each part, that has one."""
        rows = self._rows(self._workers)
        return [worker for worker, name in rows if worker and (with_parts or name == JOB)]

    def priority_bounds(self, owner: str, flow: str) -> list[int]:
        """The highest priority that is running, the lowest that waits, and this flow's highest."""
        return [each or 0 for each in self._rows(self._priorities, owner=owner, flow=flow)[0]]

    def set_aside(self, job_id: str, worker_id: str) -> None:
        """Take a job from its worker until `resume_joinable` finds that its parts have ended."""
        jobs = self.table.c
        held = jobs.workflow_uuid == job_id, jobs.status == "PENDING", jobs.executor_id == worker_id
        aside = {"status": "DELAYED", "delay_until_epoch_ms": _NEVER, "owner_xid": None}
        with self._engine.begin() as connection:
            connection.execute(self.table.update().where(*held).values(aside))

    def resume_joinable(self) -> bool:
        """Queue the jobs whose parts are all done, or one of whose parts has failed."""
        if joinable := [job_id for (job_id,) in self._rows(self._joinable)]:
            update = self.table.update().where(
                self.table.c.workflow_uuid.in_(joinable), _IS_WAITING
            )
            with self._engine.begin() as connection:
                connection.execute(update.values(status="ENQUEUED", delay_until_epoch_ms=None))
        return bool(joinable)

    def hand_over(self, connection: sa.Connection, former: str, owner: str) -> bool:
        """Give one owner's jobs to another, and say whether there were any."""
        moved = self.table.update().where(self.table.c.authenticated_user == former)
        return bool(connection.execute(moved.values(authenticated_user=owner)).rowcount)

    def delete(self, client: DBOSClient, job_id: str, created_ms: int) -> None:
        """Delete this job, but not a later one that got the same id from its idempotency key."""
        jobs = self.table.c
        row = self.table.delete().where(jobs.workflow_uuid == job_id, jobs.created_at == created_ms)
        # The client's own method cannot join a transaction.
        database = client._sys_db
        for tries_left in reversed(range(_DELETING_TRIES)):
            try:
                with database.engine.begin() as connection:
                    if connection.execute(row).rowcount:
                        database.delete_workflows([job_id], delete_children=True, conn=connection)
                return
            except sa.exc.OperationalError as error:
                # A worker that reports progress locks the same rows in the other order.
                if getattr(error.orig, "sqlstate", None) != _DEADLOCK or not tries_left:
                    raise
