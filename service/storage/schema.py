"""The service's tables and migrations. DBOS keeps and migrates its own in the same database."""

import uuid
from collections.abc import Callable

import sqlalchemy as sa

from service.settings import SetupError
from service.storage.database import is_sqlite

# The owner of all jobs and models on a server that has no API keys.
ANONYMOUS = "anonymous"

_schema = sa.MetaData()
_version = sa.Table("deeprest_version", _schema, sa.Column("version", sa.Integer, nullable=False))
installation = sa.Table(
    "deeprest_installation",
    _schema,
    sa.Column("id", sa.Text),
    # 0 until a store is marked with the id, and then 1. A copy of an installation has a larger,
    # random number that names its own mark. That number is negative until the copy is whole.
    sa.Column("has_store", sa.Integer),
)
models = sa.Table(
    "deeprest_models",
    _schema,
    sa.Column("id", sa.Text, primary_key=True),
    # The folder of the job that the model expires with; or kept.OWNER, if it stays until deleted.
    sa.Column("holder", sa.Text, primary_key=True),
    sa.Column("owner", sa.Text),
    sa.Column("path", sa.Text),
    sa.Column("created_ms", sa.BigInteger),
    sa.Column("summary", sa.Text),
    sa.Column("name", sa.Text),
    # The name in lower case, which the two databases would not work out alike.
    sa.Column("folded_name", sa.Text),
)
labels = sa.Table(
    "deeprest_labels",
    _schema,
    sa.Column("folder", sa.Text, primary_key=True),
    sa.Column("job_id", sa.Text),
    sa.Column("label", sa.Text),
)
callbacks = sa.Table(
    "deeprest_callbacks",
    _schema,
    sa.Column("folder", sa.Text, primary_key=True),
    sa.Column("job_id", sa.Text),
    sa.Column("url", sa.Text),
    sa.Column("traceparent", sa.Text),
    sa.Column("tries", sa.Integer),
    sa.Column("due_ms", sa.BigInteger),
    # Null until the first try. After that, the call no longer needs its job.
    sa.Column("body", sa.Text),
)
# How each call ended, for as long as its job is kept.
deliveries = sa.Table(
    "deeprest_deliveries",
    _schema,
    sa.Column("folder", sa.Text, primary_key=True),
    sa.Column("status", sa.Text),
    sa.Column("tries", sa.Integer),
)
former_owners = sa.Table(
    "deeprest_former_owners",
    _schema,
    sa.Column("former", sa.Text, primary_key=True),
    sa.Column("owner", sa.Text, primary_key=True),
)
workers = sa.Table(
    "deeprest_workers",
    _schema,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("beat_ms", sa.BigInteger),
    sa.Column("ready", sa.Integer),
)
tallies = sa.Table(
    "deeprest_tallies",
    _schema,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("kind", sa.Text, primary_key=True),
    sa.Column("label", sa.Text, primary_key=True),
    sa.Column("value", sa.Double),
)

_MIGRATION_LOCK = 0x44525354


def _run(connection: sa.Connection, *statements: str) -> None:
    for statement in statements:
        connection.exec_driver_sql(statement)


def _version_1(connection: sa.Connection) -> None:
    _run(
        connection,
        "CREATE TABLE deeprest_models (id TEXT NOT NULL, holder TEXT NOT NULL, path TEXT NOT NULL,"
        " created_ms BIGINT NOT NULL, summary TEXT NOT NULL, PRIMARY KEY (id, holder))",
        "CREATE INDEX ix_deeprest_models_holder ON deeprest_models (holder)",
    )


def _version_2(connection: sa.Connection) -> None:
    """Add owners, heartbeats and metrics."""
    _run(
        connection,
        "ALTER TABLE deeprest_models ADD COLUMN owner TEXT NOT NULL DEFAULT 'anonymous'",
        "UPDATE deeprest_models SET holder = 'kept.anonymous' WHERE holder = ''",
        "CREATE TABLE deeprest_installation (id TEXT NOT NULL, has_store INTEGER NOT NULL)",
        f"INSERT INTO deeprest_installation VALUES ('{uuid.uuid4().hex}', 0)",
        "CREATE TABLE deeprest_workers"
        " (id TEXT PRIMARY KEY, beat_ms BIGINT NOT NULL, ready INTEGER NOT NULL)",
        "CREATE TABLE deeprest_tallies (name TEXT NOT NULL, kind TEXT NOT NULL,"
        " label TEXT NOT NULL, value DOUBLE PRECISION NOT NULL, PRIMARY KEY (name, kind, label))",
    )
    # Version 1 ran on SQLite alone, and its jobs have no owner.
    if is_sqlite(connection.engine) and sa.inspect(connection).has_table("workflow_status"):
        _run(connection, "UPDATE workflow_status SET authenticated_user = 'anonymous'")


def _version_3(connection: sa.Connection) -> None:
    """Add labels, callbacks, and the names of models and keys."""
    _run(
        connection,
        "ALTER TABLE deeprest_models ADD COLUMN name TEXT",
        "ALTER TABLE deeprest_models ADD COLUMN folded_name TEXT",
        "CREATE TABLE deeprest_labels"
        " (folder TEXT PRIMARY KEY, job_id TEXT NOT NULL, label TEXT NOT NULL)",
        "CREATE INDEX ix_deeprest_labels_label ON deeprest_labels (label)",
        "CREATE TABLE deeprest_callbacks (folder TEXT PRIMARY KEY, job_id TEXT NOT NULL,"
        " url TEXT NOT NULL, traceparent TEXT NOT NULL, tries INTEGER NOT NULL,"
        " due_ms BIGINT NOT NULL, body TEXT)",
        "CREATE TABLE deeprest_former_owners"
        " (former TEXT NOT NULL, owner TEXT NOT NULL, PRIMARY KEY (former, owner))",
    )


def _version_4(connection: sa.Connection) -> None:
    """Add the outcomes of callbacks."""
    _run(
        connection,
        "CREATE TABLE deeprest_deliveries"
        " (folder TEXT PRIMARY KEY, status TEXT NOT NULL, tries INTEGER NOT NULL)",
    )


# Entry n takes a database from version n to n + 1. One that has been released never changes.
_MIGRATIONS: list[Callable[[sa.Connection], None]] = [
    _version_1,
    _version_2,
    _version_3,
    _version_4,
]


def migrate(engine: sa.Engine) -> None:
    """Bring the tables up to this release's version, all at once or not at all."""
    with engine.begin() as connection:
        if is_sqlite(engine):
            _run(connection, "PRAGMA journal_mode=WAL", "BEGIN IMMEDIATE")
        else:
            _run(connection, f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})")
        _version.create(connection, checkfirst=True)
        found = connection.scalar(sa.select(_version.c.version)) or 0
        if found > len(_MIGRATIONS):
            raise SetupError(
                f"The database has version {found}, newer than the {len(_MIGRATIONS)} this "
                "release reads. Upgrade DeepResT."
            )
        for migration in _MIGRATIONS[found:]:
            migration(connection)
        connection.execute(_version.delete())
        connection.execute(_version.insert().values(version=len(_MIGRATIONS)))
