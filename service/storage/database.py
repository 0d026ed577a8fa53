"""The SQLite database, and the versions of the data folder.

The queue keeps its own tables in the same database and migrates them itself.
"""

import sqlite3
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from service.settings import SetupError

_schema = sa.MetaData()
_version = sa.Table("deeprest_version", _schema, sa.Column("version", sa.Integer, nullable=False))
models = sa.Table(
    "deeprest_models",
    _schema,
    sa.Column("id", sa.Text, primary_key=True),
    # The folder of the job that the model expires with; empty if it stays until deleted.
    sa.Column("holder", sa.Text, primary_key=True, index=True),
    sa.Column("path", sa.Text, nullable=False),
    sa.Column("created_ms", sa.BigInteger, nullable=False),
    sa.Column("summary", sa.Text, nullable=False),
)

# Entry n takes a data folder from version n to n + 1.
_MIGRATIONS: list[Callable[[sa.Connection], None]] = [models.create]


def _precise_strftime(pattern: str, moment: str) -> float:
    """Before SQLite 3.42 the queue stamps jobs in whole seconds, which loses their order."""
    if (pattern, moment) != ("%s", "now"):
        raise NotImplementedError(f"strftime({pattern!r}, {moment!r})")
    return round(time.time(), 3)


def connect(data_dir: Path, sync_every_commit: bool = True) -> sa.Engine:
    """Without `sync_every_commit` a power cut can undo the last commits, but never corrupt."""
    url = sa.URL.create("sqlite", database=str(data_dir / "deeprest.sqlite"))
    engine = sa.create_engine(url, max_overflow=-1, connect_args={"timeout": 30})

    @sa.event.listens_for(engine, "connect")
    def configure(connection: Any, _record: Any) -> None:
        connection.isolation_level = "IMMEDIATE"
        connection.execute("PRAGMA foreign_keys=ON")
        connection.execute(f"PRAGMA synchronous={'FULL' if sync_every_commit else 'NORMAL'}")
        if sqlite3.sqlite_version_info < (3, 42):
            connection.create_function("strftime", 2, _precise_strftime)

    return engine


def migrate(engine: sa.Engine) -> None:
    """Bring the data folder up to this release's version."""
    with engine.begin() as connection:
        connection.exec_driver_sql("PRAGMA journal_mode=WAL")
        connection.exec_driver_sql("BEGIN IMMEDIATE")
        _version.create(connection, checkfirst=True)
        found = connection.scalar(sa.select(_version.c.version)) or 0
        if found > len(_MIGRATIONS):
            raise SetupError(
                f"The data folder has version {found}, newer than the {len(_MIGRATIONS)} this "
                "release reads. Upgrade DeepResT."
            )
        for migration in _MIGRATIONS[found:]:
            migration(connection)
        connection.execute(_version.delete())
        connection.execute(_version.insert().values(version=len(_MIGRATIONS)))
