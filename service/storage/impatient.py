"""A PostgreSQL connection that times out when the server is reachable but does not respond.

TCP keepalives miss that case, as the server's kernel answers them; psycopg has no query timeout.
"""

import time
from collections.abc import Generator
from typing import Any

import psycopg

_SECONDS = 10


class ImpatientConnection(psycopg.Connection[Any]):
    def _until_deadline(self, steps: Generator[Any, Any, Any]) -> Generator[Any, Any, Any]:
        """psycopg resumes an operation several times a second, whether or not data has come."""
        deadline, ready = time.monotonic() + _SECONDS, None
        try:
            while ready or time.monotonic() < deadline:
                ready = yield steps.send(ready)
        except StopIteration as finished:
            return finished.value
        self.pgconn.finish()
        raise psycopg.OperationalError(f"The database did not answer for {_SECONDS} seconds.")

    def wait(self, gen: Generator[Any, Any, Any], *arguments: Any, **options: Any) -> Any:
        return super().wait(self._until_deadline(gen), *arguments, **options)
