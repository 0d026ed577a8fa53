"""Job counts and other frequent read-only queries, run directly on DBOS's table.

The DBOS client cannot count jobs, and takes several times as long to look one up.
"""

from collections.abc import Collection, Sequence
from typing import Any

import sqlalchemy as sa

from service.storage.database import for_reading, is_sqlite


def jobs_table(engine: sa.Engine) -> sa.TableClause:
    texts = (sa.column(name, sa.Text) for name in ("workflow_uuid", "status", "executor_id"))
    schema = None if is_sqlite(engine) else "dbos"
    return sa.table(
        "workflow_status", *texts, sa.column("created_at", sa.BigInteger), schema=schema
    )


class JobCounts:
    def __init__(self, engine: sa.Engine) -> None:
        self._engine = for_reading(engine)
        jobs = jobs_table(engine).c
        self._one = sa.select(jobs.status, jobs.created_at).where(
            jobs.workflow_uuid == sa.bindparam("id")
        )
        among = jobs.workflow_uuid.in_(sa.bindparam("ids", expanding=True))
        self._several = sa.select(jobs.workflow_uuid, jobs.status).where(among)
        # SQLite uses the index of unfinished jobs only if its condition is repeated word for word.
        in_state = sa.and_(
            jobs.status == sa.bindparam("state"), sa.text("status IN ('ENQUEUED', 'PENDING')")
        )
        self._count = sa.select(sa.func.count()).where(in_state)
        self._oldest = sa.select(sa.func.min(jobs.created_at)).where(in_state)
        self._workers = sa.select(jobs.executor_id).where(in_state)

    def _rows(self, query: sa.Executable, **values: object) -> Sequence[Any]:
        with self._engine.connect() as connection:
            return connection.execute(query, values).all()

    def state_of(self, job_id: str) -> Any:
        """The job's `status` and `created_at`, or None if there is no such job."""
        return next(iter(self._rows(self._one, id=job_id)), None)

    def not_in_states(self, job_ids: Collection[str], states: Collection[str]) -> set[str]:
        rows = self._rows(self._several, ids=list(job_ids))
        return {job_id for job_id, state in rows if state not in states}

    def count(self, state: str) -> int:
        return int(self._rows(self._count, state=state)[0][0])

    def oldest(self, state: str) -> int | None:
        milliseconds: int | None = self._rows(self._oldest, state=state)[0][0]
        return milliseconds

    def workers(self, state: str) -> list[str]:
        return [worker for (worker,) in self._rows(self._workers, state=state) if worker]
