"""DBOS's table of workflows, and what its states mean for a job.

A job that waits for its parts is DELAYED. It is then ENQUEUED again to be joined, and keeps the
time at which it started. In both states a client sees it as running.
"""

from typing import Any

import sqlalchemy as sa

from service.jobs.records import Status
from service.storage.database import is_sqlite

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

# SQLite uses the index of unfinished jobs only if its condition is repeated word for word.
IN_FLIGHT = sa.text("status IN ('ENQUEUED', 'PENDING')")

_TEXTS = (
    *("workflow_uuid", "name", "status", "executor_id", "owner_xid"),
    *("authenticated_user", "parent_workflow_id"),
)
_NUMBERS = (
    *("created_at", "started_at_epoch_ms", "delay_until_epoch_ms"),
    *("priority", "recovery_attempts"),
)


def jobs_table(engine: sa.Engine) -> sa.TableClause:
    return sa.table(
        "workflow_status",
        *(sa.column(name, sa.Text) for name in _TEXTS),
        *(sa.column(name, sa.BigInteger) for name in _NUMBERS),
        schema=None if is_sqlite(engine) else "dbos",
    )


def status_of(state: str, has_started: bool) -> Status:
    return "running" if state == "ENQUEUED" and has_started else _STATUS_OF[state]


def has_status(jobs: Any, status: Status) -> sa.ColumnElement[bool]:
    """The condition, on the table's columns, that a row is a job with this status."""
    enqueued, unstarted = jobs.status == "ENQUEUED", jobs.started_at_epoch_ms.is_(None)
    condition = enqueued & unstarted if status == "queued" else jobs.status.in_(STATES[status])
    if status == "running":
        condition |= enqueued & ~unstarted
    return sa.and_(jobs.name == JOB, condition)
