"""Tracking which workers are alive.

A pool writes a heartbeat to the database for each of its workers; a worker without one is dead.
Each worker also holds a file lock, so processes on the same machine see its death at once.
"""

from collections.abc import Collection, Mapping

import sqlalchemy as sa

from service.settings import Settings
from service.storage.database import now_ms, upsert
from service.storage.locks import abandoned, claim
from service.storage.names import WORKER_LOCK
from service.storage.schema import workers


class Presence:
    def __init__(self, engine: sa.Engine, settings: Settings) -> None:
        self._engine = engine
        self._timeout_ms = round(1000 * settings.worker_timeout_seconds)
        self.beat_seconds = settings.worker_timeout_seconds / 10
        self._folder = settings.data_dir.resolve() / "workers"
        self._folder.mkdir(exist_ok=True)

    def claim(self, worker_id: str) -> int:
        return claim(self._folder / f"{worker_id}.lock")

    def beat(self, readiness: Mapping[str, bool]) -> None:
        """Record a heartbeat for these workers, and whether each can take jobs."""
        rows = [
            {"id": worker_id, "ready": int(ready), "beat_ms": now_ms(self._engine)}
            for worker_id, ready in readiness.items()
        ]
        insert = upsert(self._engine, workers).values(rows)
        fresh = {"ready": insert.excluded.ready, "beat_ms": insert.excluded.beat_ms}
        with self._engine.begin() as connection:
            connection.execute(insert.on_conflict_do_update(index_elements=["id"], set_=fresh))

    def retire(self, worker_ids: Collection[str]) -> None:
        with self._engine.begin() as connection:
            connection.execute(workers.delete().where(workers.c.id.in_(worker_ids)))

    def _retire_the_dead_here(self) -> None:
        if dead := list(abandoned(self._folder, WORKER_LOCK)):
            self.retire([path.stem for path in dead])
            for path in dead:
                path.unlink(missing_ok=True)

    def _registered(self) -> list[tuple[str, bool, bool]]:
        self._retire_the_dead_here()
        beating = workers.c.beat_ms > now_ms(self._engine) - self._timeout_ms
        with self._engine.connect() as connection:
            rows = connection.execute(sa.select(workers.c.id, workers.c.ready, beating))
            return [(worker_id, bool(ready), bool(beats)) for worker_id, ready, beats in rows]

    def beating(self) -> dict[str, bool]:
        """Map each worker with a recent heartbeat to whether it is ready."""
        return {worker_id: ready for worker_id, ready, beats in self._registered() if beats}

    def alive(self, judge_silence: bool) -> set[str]:
        """The registered workers. `judge_silence` first retires those with overdue heartbeats."""
        registered = self._registered()
        silent = {worker_id for worker_id, _, beats in registered if judge_silence and not beats}
        if silent:
            self.retire(silent)
        return {worker_id for worker_id, _, _ in registered} - silent
