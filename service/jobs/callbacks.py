"""The calls that are owed to clients when their jobs end. Any API process may make one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import sqlalchemy as sa
from pydantic import BaseModel, Field

from service.jobs.dbos_internals import WorkflowTable
from service.storage.database import for_reading, now_ms
from service.storage.schema import callbacks, deliveries

Ending = Literal["delivered", "given_up"]


class Delivery(BaseModel):
    """What has become of the call to a job's `callback_url`."""

    status: Literal["owed", "delivered", "given_up"]
    tries: int = Field(description="How often it has been tried so far.")


@dataclass(frozen=True)
class Callback:
    folder: str
    job_id: str
    url: str
    traceparent: str
    tries: int = 0
    due_ms: int = 0
    body: str | None = None


class Callbacks:
    def __init__(self, engine: sa.Engine) -> None:
        self._engine = engine
        ended = WorkflowTable(engine).has_ended(callbacks.c.job_id)
        self._ready = callbacks.select().where(callbacks.c.body.is_not(None) | ended)

    def owed(self) -> int:
        """The number of calls that are still to be made for jobs that have ended."""
        with for_reading(self._engine).connect() as connection:
            count = sa.select(sa.func.count()).select_from(self._ready.subquery())
            return int(connection.scalar(count) or 0)

    def status_of(self, folder: str) -> Delivery | None:
        owed = sa.select(sa.literal("owed").label("status"), callbacks.c.tries)
        ended = sa.select(deliveries.c.status, deliveries.c.tries)
        query = owed.where(callbacks.c.folder == folder).union_all(
            ended.where(deliveries.c.folder == folder)
        )
        with for_reading(self._engine).connect() as connection:
            row = connection.execute(query).mappings().first()
        return Delivery(**row) if row else None

    def due(self, limit: int) -> list[Callback]:
        """Those that have not yet been tried come first."""
        query = self._ready.where(callbacks.c.due_ms <= now_ms(self._engine))
        with for_reading(self._engine).connect() as connection:
            rows = connection.execute(query.order_by(callbacks.c.due_ms).limit(limit))
            return [Callback(**row) for row in rows.mappings()]

    def _change(self, call: Callback, made: int, seconds: float, **values: object) -> bool:
        own = callbacks.update().where(callbacks.c.folder == call.folder, callbacks.c.tries == made)
        update = own.values(due_ms=now_ms(self._engine) + round(1000 * seconds), **values)
        with self._engine.begin() as connection:
            return bool(connection.execute(update).rowcount)

    def claim(self, call: Callback, body: str, seconds: float) -> bool:
        """False if another process was first. If this one dies, the call is due after `seconds`."""
        return self._change(call, call.tries, seconds, tries=call.tries + 1, body=body)

    def postpone(self, call: Callback, seconds: float) -> None:
        """For a call that was claimed."""
        self._change(call, call.tries + 1, seconds)

    def send_to_back(self, calls: Sequence[Callback], seconds: float) -> None:
        """For calls that were not claimed. Any that another process has claimed is left alone."""
        now, folders = now_ms(self._engine), [call.folder for call in calls]
        own = callbacks.update().where(callbacks.c.folder.in_(folders), callbacks.c.due_ms <= now)
        with self._engine.begin() as connection:
            connection.execute(own.values(due_ms=now + round(1000 * seconds)))

    def remove(self, call: Callback) -> None:
        with self._engine.begin() as connection:
            connection.execute(callbacks.delete().where(callbacks.c.folder == call.folder))

    def end(self, call: Callback, status: Ending) -> bool:
        """For a call that was claimed. False if another process has ended it already."""
        with self._engine.begin() as connection:
            own = callbacks.delete().where(callbacks.c.folder == call.folder)
            if ended := bool(connection.execute(own).rowcount):
                row = {"folder": call.folder, "status": status, "tries": call.tries + 1}
                connection.execute(deliveries.insert(), row)
        return ended

    def forget(self, connection: sa.Connection, folder: str) -> None:
        """For a job that has been deleted. A call that has been tried goes on without it."""
        connection.execute(deliveries.delete().where(deliveries.c.folder == folder))
        connection.execute(
            callbacks.delete().where(callbacks.c.folder == folder, callbacks.c.tries == 0)
        )
