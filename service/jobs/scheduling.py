"""The order in which work is taken, and jobs that wait for their parts without holding a worker.

The queue is fair in the manner of start-time fair queueing. Each key has two flows, one of jobs and
one of parts. A flow's entries have priorities two apart, and a flow that was empty begins just
after what is running now. So the flows take turns, however long one of them is.
"""

import sqlalchemy as sa

from service.jobs.states import ENDED, IN_FLIGHT, JOB, jobs_table
from service.storage.database import for_reading

_TURN = 2
# Priorities begin again whenever the queue is idle, so this limit of DBOS's is far off.
_LAST_PRIORITY = 2**31 - 1
# DBOS would queue a delayed job again at this time, in milliseconds.
_NEVER = 2**62


class Scheduler:
    def __init__(self, engine: sa.Engine) -> None:
        self._engine, self._reader = engine, for_reading(engine)
        self._table = table = jobs_table(engine)
        jobs, parts = table.c, table.alias("parts").c
        enqueued = jobs.status == "ENQUEUED"
        in_flow = (jobs.authenticated_user == sa.bindparam("owner")) & (
            jobs.name == sa.bindparam("workflow")
        )
        self._bounds = sa.select(
            sa.func.max(jobs.priority).filter(~enqueued),
            sa.func.min(jobs.priority).filter(enqueued),
            sa.func.max(jobs.priority).filter(enqueued, in_flow),
        ).where(IN_FLIGHT)
        own = sa.exists().where(parts.parent_workflow_id == jobs.workflow_uuid)
        failed = own.where(parts.status.in_(ENDED), parts.status != "SUCCESS")
        # Written out, so that both databases use their index of delayed workflows.
        self._is_waiting = sa.text("workflow_status.status = 'DELAYED'")
        self._joinable = sa.select(jobs.workflow_uuid).where(
            self._is_waiting, jobs.name == JOB, failed | ~own.where(parts.status != "SUCCESS")
        )

    def priorities(self, owner: str, workflow: str, count: int) -> list[int]:
        """Those of the next entries of a flow. The lowest is taken first."""
        with self._reader.connect() as connection:
            row = connection.execute(self._bounds, {"owner": owner, "workflow": workflow}).one()
        running, first_waiting, last_of_flow = (each or 0 for each in row)
        now = max(running, first_waiting - _TURN)
        first = max(now + 1, last_of_flow + _TURN)
        return [min(first + _TURN * number, _LAST_PRIORITY) for number in range(count)]

    def set_aside(self, job_id: str, worker_id: str) -> None:
        """Take a job from its worker until `resume_joinable` finds that its parts have ended."""
        jobs = self._table.c
        held = jobs.workflow_uuid == job_id, jobs.status == "PENDING", jobs.executor_id == worker_id
        aside = {"status": "DELAYED", "delay_until_epoch_ms": _NEVER, "owner_xid": None}
        with self._engine.begin() as connection:
            connection.execute(self._table.update().where(*held).values(aside))

    def resume_joinable(self) -> bool:
        """Queue the jobs whose parts are all done, or one of whose parts has failed."""
        with self._reader.connect() as connection:
            joinable = connection.scalars(self._joinable).all()
        if joinable:
            among = self._table.c.workflow_uuid.in_(joinable)
            update = self._table.update().where(among, self._is_waiting)
            with self._engine.begin() as connection:
                connection.execute(update.values(status="ENQUEUED", delay_until_epoch_ms=None))
        return bool(joinable)
