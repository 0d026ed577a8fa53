"""The database and store that receive a copy: checking that they are unused, and claiming them."""

import secrets

import sqlalchemy as sa
from pydantic import SecretStr

from service.jobs.dbos_internals import WorkflowTable
from service.jobs.queue import migrate_queue
from service.settings import Settings, SetupError
from service.storage import database, schema
from service.storage.folder_store import FolderStore
from service.storage.installation import entries_if_any, mark_name, open_store
from service.storage.names import JOBS, MARKS, MODELS
from service.storage.schema import installation
from service.storage.store import Store

_TAKEN = "The target database already belongs to another installation. Give an unused one."


def _connect(url: str) -> sa.Engine:
    advice = (
        "--to-database: give postgresql://USER:PASSWORD@HOST/DATABASE, and write an @ in the "
        "password as %40."
    )
    try:
        engine = database.connect(Settings(database_url=SecretStr(url)), patient=True)
    except SetupError:
        raise SetupError(advice) from None
    # A bare @ turns the rest of a password into a host and a database, which errors would show.
    if database.is_sqlite(engine) or "@" in (engine.url.database or ""):
        raise SetupError(advice)
    return engine


def _open_store(url: str) -> Store:
    # An unset shell variable would otherwise name the working folder.
    if not url.strip():
        raise SetupError("--to-storage: give s3://BUCKET/PREFIX or file:///FOLDER.")
    try:
        return open_store(Settings(storage_url=url))
    except SetupError as error:
        raise SetupError(str(error).replace("DEEPREST_STORAGE_URL", "--to-storage")) from None


def _first_row(connection: sa.Connection, table: sa.TableClause) -> sa.RowMapping | None:
    if not sa.inspect(connection).has_table(table.name, table.schema):
        return None
    return connection.execute(table.select().limit(1)).mappings().first()


class Target:
    def __init__(self, database_url: str, storage_url: str) -> None:
        self.engine, self.store = _connect(database_url), _open_store(storage_url)

    def _check_database(self, source_id: str) -> int:
        """Return the `has_store` of an unfinished copy of the source, or 0 if there is none."""
        with self.engine.connect() as connection:
            row = _first_row(connection, installation)
            job = _first_row(connection, WorkflowTable(self.engine).table)
        has_store: int = row["has_store"] if row else 0
        if row and has_store and row["id"] != source_id:
            raise SetupError(_TAKEN)
        if has_store > 0:
            raise SetupError(
                "The target database already holds a finished copy of this installation. Start "
                "the service on it, or give an unused database."
            )
        if job:
            raise SetupError("The target database already holds jobs. Give an unused one.")
        return has_store

    def _check_store(self, own_mark: str) -> None:
        marks = entries_if_any(self.store, MARKS)
        if others := marks - {own_mark}:
            raise SetupError(
                "The target storage already belongs to another installation, whose mark is "
                f"{MARKS}/{min(others)}. Give an unused prefix or folder."
            )
        if not marks and any(entries_if_any(self.store, folder) for folder in (JOBS, MODELS)):
            raise SetupError(
                "The target storage already holds jobs or models. Give an unused prefix or folder."
            )

    def claim(self, source_id: str) -> str:
        """Record that a copy is under way, and return its mark's name. A refusal writes nothing."""
        found = self._check_database(source_id)
        has_store = found or -2 - secrets.randbelow(1 << 30)
        self._check_store(mark := mark_name(source_id, has_store))
        schema.migrate(self.engine)
        migrate_queue(self.engine)
        # A service or another copy may have taken the database since it was checked.
        update = installation.update().where(installation.c.has_store == found)
        with self.engine.begin() as connection:
            if not connection.execute(update.values(id=source_id, has_store=has_store)).rowcount:
                raise SetupError(_TAKEN)
        if isinstance(self.store, FolderStore):
            self.store.create()
        return mark

    @staticmethod
    def finish(connection: sa.Connection) -> None:
        """Let services start on the database once this transaction commits."""
        whole = sa.func.abs(installation.c.has_store)
        connection.execute(installation.update().values(has_store=whole))
