"""Opening the installation that is copied, and keeping every service out of it meanwhile."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import sqlalchemy as sa

from service.jobs.backend import Backend
from service.settings import Settings, SetupError
from service.storage import database

_PATIENCE_MS = 1000


@contextmanager
def _alone(engine: sa.Engine) -> Iterator[sa.Connection]:
    """The only connection to an SQLite database.

    Even an idle connection to a write-ahead log holds a shared lock. So the exclusive lock finds
    a running service of any release, whatever its data folder and number of workers.
    """
    engine.dispose()
    try:
        with engine.connect() as connection:
            connection.exec_driver_sql(f"PRAGMA busy_timeout={_PATIENCE_MS}")
            connection.exec_driver_sql("PRAGMA locking_mode=EXCLUSIVE")
            connection.exec_driver_sql("BEGIN EXCLUSIVE")
            yield connection
    except sa.exc.OperationalError as error:
        if getattr(error.orig, "sqlite_errorname", None) != "SQLITE_BUSY":
            raise
        raise SetupError(
            f"A running service or another program is using {engine.url.database}. Stop every "
            "`deeprest serve` and `deeprest worker` that uses it, and then copy."
        ) from None
    finally:
        # The lock lasts until the connection is closed.
        engine.dispose()


@contextmanager
def open_source(settings: Settings) -> Iterator[tuple[Backend, sa.Connection]]:
    """Yield the source, migrated to this release, and the one connection that can read it."""
    engine = database.connect(settings, patient=True)
    if not database.is_sqlite(engine):
        raise SetupError(
            "Only an installation on SQLite can be copied, and DEEPREST_DATABASE_URL names "
            "PostgreSQL. The settings give the source, and --to-database gives the target."
        )
    if not Path(engine.url.database or "").is_file():
        raise SetupError(
            f"There is nothing to copy: {engine.url.database} does not exist. Run the command "
            "with the service's DEEPREST_DATA_DIR and other settings."
        )
    # An earlier release that is still running must not have its tables migrated.
    with _alone(engine):
        pass
    # Adopting an unmounted share would give a copy that has no files.
    backend = Backend.prepare(settings.model_copy(update={"adopt_storage": False}))
    with _alone(backend.engine) as connection:
        yield backend, connection
