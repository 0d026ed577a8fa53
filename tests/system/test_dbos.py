"""What `service.jobs.dbos_internals` takes from DBOS's private table and names still holds."""

import ast
import inspect
from datetime import timedelta

import pytest
import sqlalchemy as sa
from dbos import WorkflowStatusString

from service.jobs import dbos_internals
from service.jobs.backend import Backend
from service.jobs.records import JobSpec
from service.settings import Settings
from tests.samples import ROOT

JOB_ID = "a" * 32


@pytest.fixture
def installed(backend, tmp_path, monkeypatch):
    for name, value in backend.items():
        monkeypatch.setenv(name, value)
    prepared = Backend.prepare(Settings(data_dir=tmp_path))
    spec = JobSpec(kind="denoise", folder="f", fields={}, inputs={}, fingerprint="", owner="anna")
    prepared.queue.submit(JOB_ID, spec)
    yield prepared
    prepared.engine.dispose()


def test_every_state_has_a_meaning():
    known = [state for states in dbos_internals.STATES.values() for state in states]
    # Only a workflow that waits for a message is ever suspended, and ours never do.
    assert sorted([*known, "SUSPENDED"]) == sorted(each.value for each in WorkflowStatusString)


def test_the_table_has_the_columns_and_the_index_that_queries_name(installed):
    table, found = installed.queue.table.table, sa.inspect(installed.engine)
    stored = {x["name"]: x["type"].python_type for x in found.get_columns(table.name, table.schema)}
    assert {x.name: x.type.python_type for x in table.c}.items() <= stored.items()
    assert found.has_table(dbos_internals.MIGRATIONS_TABLE, table.schema)
    options = [x.get("dialect_options", {}) for x in found.get_indexes(table.name, table.schema)]
    conditions = [
        str(condition).replace('"', "") for each in options for condition in each.values()
    ]
    if table.schema is None:
        assert str(dbos_internals.IN_FLIGHT) in conditions
    assert any("DELAYED" in each for each in conditions)


def test_the_client_and_the_table_see_one_anothers_changes(installed):
    queue, table = installed.queue, installed.queue.table
    assert (table.queued(), table.newest("anna", "queued", None)) == (1, [JOB_ID])
    assert table.priority_bounds("anna", dbos_internals.JOB)[2] > 0
    taken = {"status": "PENDING", "executor_id": "worker", "started_at_epoch_ms": 1}
    with installed.engine.begin() as connection:
        connection.execute(table.table.update().values(taken))
        assert table.hand_over(connection, "anna", "boris")
    table.set_aside(JOB_ID, "worker")
    assert (table.busy_workers(), table.running()) == ([], 1)
    assert table.resume_joinable()
    (record,) = queue.find_all([JOB_ID])
    assert (record.status, record.spec.owner) == ("running", "boris")

    queue.delete(type(record)(**vars(record) | {"created_at": record.created_at - timedelta(1)}))
    assert queue.find(JOB_ID)
    queue.delete(record)
    assert queue.find_all([JOB_ID]) == []


def test_deleting_can_still_join_a_transaction(installed):
    method = installed.queue._client._sys_db.delete_workflows
    assert {"delete_children", "conn"} <= inspect.signature(method).parameters.keys()


def test_no_other_module_names_what_is_private():
    def names_it(path):
        tree = ast.parse(path.read_text())
        words = (getattr(x, name, None) for x in ast.walk(tree) for name in ("attr", "module"))
        return any(x in ("_sys_db", "workflow_uuid") or str(x).startswith("dbos._") for x in words)

    assert [x.name for x in (ROOT / "service").rglob("*.py") if names_it(x)] == [
        "dbos_internals.py"
    ]
