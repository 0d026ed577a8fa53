"""Running totals of job outcomes, kept in the database so that every process reports the same."""

import math
from collections.abc import Sequence

import sqlalchemy as sa

from service.storage.database import upsert
from service.storage.schema import tallies

BOUNDS = (0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 300.0, 1000.0, 3600.0, math.inf)
OUTCOMES, WAITS, RUNS, CALLS = "outcomes", "waits", "runs", "calls"
SUM = "sum"


class Tallies:
    def __init__(self, engine: sa.Engine) -> None:
        self._engine = engine
        insert = upsert(engine, tallies)
        self._add = insert.on_conflict_do_update(
            index_elements=list(tallies.primary_key),
            set_={"value": tallies.c.value + insert.excluded.value},
        )

    def count(self, kind: str, outcome: str, seconds: tuple[float, float] | None = None) -> None:
        """Count a job that ended. If it ran, `seconds` is its waiting and running time."""
        rows = [(OUTCOMES, outcome, 1.0)]
        for name, value in zip((WAITS, RUNS), seconds or (), strict=False):
            bound = next(bound for bound in BOUNDS if value <= bound)
            rows += [(name, str(bound), 1.0), (name, SUM, value)]
        values = [{"name": n, "kind": kind, "label": label, "value": v} for n, label, v in rows]
        with self._engine.begin() as connection:
            connection.execute(self._add, values)

    def count_call(self, status: str) -> None:
        with self._engine.begin() as connection:
            connection.execute(self._add, {"name": CALLS, "kind": "", "label": status, "value": 1})

    def read(self) -> dict[Sequence[str], float]:
        """The totals, keyed by (name, kind, label)."""
        with self._engine.connect() as connection:
            return {row[:3]: row.value for row in connection.execute(tallies.select())}
