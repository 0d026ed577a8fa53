"""Copying rows from SQLite to PostgreSQL. Tables are found by reflection, so none is missed."""

import json
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql

from service.jobs.dbos_internals import MIGRATIONS_TABLE, WorkflowTable
from service.settings import SetupError

# These describe a database or its processes, and the target has its own.
_LEFT_OUT = {MIGRATIONS_TABLE, "deeprest_installation", "deeprest_version", "deeprest_workers"}
_BATCH_ROWS = 200


def _converted(value: Any, column: sa.Column[Any]) -> Any:
    """SQLite keeps booleans as integers, and JSON and arrays as JSON text."""
    if value is None:
        return None
    if isinstance(column.type, sa.Boolean):
        return bool(value)
    if isinstance(column.type, sa.JSON | sa.ARRAY):
        return json.loads(value)
    return value


def _copy_rows(source: sa.Connection, target: sa.Connection, table: sa.Table) -> None:
    names = [column["name"] for column in sa.inspect(source).get_columns(table.name)]
    if unknown := set(names) - set(table.c.keys()):
        raise SetupError(
            f"The source has a column, {table.name}.{min(unknown)}, that this release does not "
            "know. Upgrade DeepResT."
        )
    for column in table.c:
        if isinstance(column.type, sa.JSON):
            # Otherwise NULL would arrive as JSON's null.
            column.type = sa.JSON(none_as_null=True)
    # A service that failed to start on the target has already registered the queue.
    insert = postgresql.insert(table).on_conflict_do_nothing()
    # Columns without types give the values as they are stored.
    rows = source.execute(sa.table(table.name, *map(sa.column, names)).select())
    for batch in rows.mappings().partitions(_BATCH_ROWS):
        values = [{name: _converted(row[name], table.c[name]) for name in names} for row in batch]
        target.execute(insert, values)


def copy_tables(source: sa.Connection, target: sa.Connection) -> None:
    """Copy the service's tables and the queue's. Both databases must have been migrated."""
    names = set(sa.inspect(source).get_table_names()) - _LEFT_OUT
    found = sa.MetaData()
    found.reflect(target, only=lambda name, _: name in names and name.startswith("deeprest_"))
    found.reflect(target, WorkflowTable(target.engine).schema, only=lambda name, _: name in names)
    # This order puts each table after those that it refers to.
    for table in found.sorted_tables:
        _copy_rows(source, target, table)
