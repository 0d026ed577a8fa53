"""`deeprest copy`, from SQLite and a folder to PostgreSQL and a bucket."""

import json
import os
import re
import shlex
import sqlite3
import subprocess
import sys
from contextlib import closing

import psycopg
import pytest

from benchmarks.backends import Postgres
from tests.system.proxy import Relay
from tests.system.server import (
    ANNA,
    BORIS,
    LARGE,
    SLOW,
    SMALL,
    Server,
    files_under,
    refusal,
    unpack_data_folder,
    until,
)
from tests.system.test_parts import EAGER, LONG, LONG_STACK, await_parts, logged

pytestmark = pytest.mark.slow

DATABASE, STORAGE = "DEEPREST_DATABASE_URL", "DEEPREST_STORAGE_URL"
KEY = {"Idempotency-Key": "k"}
# This runs a command, and prints the most memory that it held, in kB on Linux.
MEASURED = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def launch(source, target):
    source.environment |= {k: v for k, v in target.items() if k not in (DATABASE, STORAGE)}
    flags = "--to-database", target[DATABASE], "--to-storage", target[STORAGE]
    return source.launch("copy", *flags, log=subprocess.PIPE)


def copy(source, target, status=0):
    """Everything that the command prints."""
    text = b"".join((process := launch(source, target)).communicate(timeout=120)).decode()
    assert process.returncode == status, text
    assert Postgres.PASSWORD not in text
    assert "Traceback" not in text
    return text


def stored(folder, version):
    """A stopped server with the stored data folder of this version."""
    server = Server(folder)
    unpack_data_folder(version, server.data)
    return server


def contents(root):
    paths = files_under(root / "jobs") | files_under(root / "models")
    return {str(path.relative_to(root)): path.read_bytes() for path in paths}


def query(target, statement):
    with psycopg.connect(target[DATABASE]) as connection:
        cursor = connection.execute(statement)
        return cursor.fetchall() if cursor.description else None


def test_everything_arrives_and_unfinished_jobs_finish(start, shared):
    keys = f"{ANNA},{BORIS}"
    old = start("--workers=1", api_keys=keys)
    old.http.headers["Authorization"] = f"Bearer {ANNA}"
    done = old.finish(old.post("/v1/jobs/denoise", {"image": SMALL}, KEY).json()["id"])
    ended = [done, old.run("learn", {"images": SMALL}, iterations=2)]
    ended.append(old.run("encode", {"image": SMALL}))
    paths = [path for job in ended for path in job["artifacts"].values()]
    for model in (job["result"]["model_id"] for job in ended):
        paths += [f"/v1/models/{model}", f"/v1/models/{model}/file"]
    paths += ["/v1/models", *(f"/v1/jobs/{job['id']}" for job in ended)]
    replies = [old.http.get(path).raise_for_status().content for path in paths]
    running, queued = old.submit(LARGE, **SLOW), old.submit()
    until(lambda: old.worker_of(running))
    old.kill()
    files = contents(old.data)

    text = copy(old, shared)
    assert f"5 job(s), 3 model(s) and {len(files)} file(s)" in text
    assert query(shared, "SELECT * FROM deeprest_workers") == []
    assert query(shared, "SELECT 1 FROM dbos.workflow_status WHERE status = 'PENDING'") == [(1,)]
    printed = shlex.split(text.partition(":\n")[2].replace("PASSWORD", Postgres.PASSWORD))
    assert printed[1::2] == [f"{name}={shared[name]}" for name in (DATABASE, STORAGE)]

    new = start("--workers=1", folder="new", environment=shared, api_keys=keys)
    new.http.headers["Authorization"] = f"Bearer {ANNA}"
    assert [new.http.get(path).content for path in paths] == replies
    assert new.post("/v1/jobs/denoise", {"image": SMALL}, KEY).json()["id"] == done["id"]
    assert (
        new.http.get("/v1/jobs", headers={"Authorization": f"Bearer {BORIS}"}).json()["jobs"] == []
    )
    new.finish(running)
    assert new.artifact(new.finish(queued)) == new.artifact(done)
    assert new.metric('deeprest_jobs_total{kind="denoise",outcome="succeeded"}') == 3
    assert new.http.get("/readyz").status_code == 200
    assert "finished copy" in copy(old, shared, status=1)

    # With only one of the two new settings, a service would delete the other's files.
    for name in (DATABASE, STORAGE):
        mixed = Server(old.folder, environment={**old.environment, name: shared[name]})
        assert "not the one that the database has been used with" in refusal(mixed)
    assert contents(old.data) == files
    old.start("--workers=0").http.headers["Authorization"] = f"Bearer {ANNA}"
    assert [old.http.get(path).content for path in paths] == replies


def test_a_split_job_goes_on_from_its_finished_parts(start, shared):
    old = start("--workers=1", **EAGER)
    job_id = old.submit(LONG_STACK, **LONG)
    done = await_parts(old, job_id, 3)["parts"]["done"]
    old.kill()
    assert "1 job(s)" in copy(old, shared)

    new = start("--workers=1", folder="new", environment=shared)
    assert new.finish(job_id)["parts"] == {"done": 8, "total": 8}
    assert len(logged(new, "Part done")) <= 8 - done
    assert "done whole" not in new.log.read_text()


@pytest.mark.parametrize(
    ("version", "key", "storage"), [(1, "", "s3"), (2, "stored", "folder"), (3, "stored", "folder")]
)
def test_a_data_folder_of_each_version_is_copied(start, shared, tmp_path, version, key, storage):
    if storage == "folder":
        shared[STORAGE] = (tmp_path / "a share").as_uri()
    files = contents((old := stored(tmp_path / "old", version)).data)
    copy(old, shared)
    assert contents(old.data) == files

    new = start("--workers=1", environment=shared, retention_hours=876_000, api_keys=key)
    new.http.headers["Authorization"] = f"Bearer {key}".strip()
    jobs = [new.job(job["id"], wait=150) for job in new.http.get("/v1/jobs").json()["jobs"][::-1]]
    assert [job["status"] for job in jobs] == [*["succeeded"] * 3, "failed", *["succeeded"] * 2]
    for job in jobs[:3]:
        assert all(new.artifact(job, name) in files.values() for name in job["artifacts"])
    (model,) = new.http.get("/v1/models").json()["models"]
    assert new.http.get(f"/v1/models/{model['id']}/file").content == new.artifact(jobs[0], "model")


def test_an_interrupted_copy_is_not_served_and_can_be_run_again(postgres, s3, store_of, tmp_path):
    old = stored(tmp_path / "old", 1)
    (parts := min((old.data / "jobs").iterdir()) / "parts/0").mkdir(parents=True)
    (parts / "piece").write_bytes(os.urandom(1000))
    (parts / "empty").touch()
    with closing(Relay(s3.port)) as relay:
        target = {DATABASE: postgres.new_database(), **s3.new_bucket(relay.port)}
        store, relay.refused = store_of(target), re.compile(rb"PUT \S*/models/")
        assert "can be run again" in copy(old, target, status=1)
        arrived = store.entries("jobs")
        assert len(arrived) == 6
        new = Server(tmp_path / "new", environment=target, adopt_storage=True)
        assert "unfinished copy" in refusal(new)
        assert "another installation" in copy(stored(tmp_path / "other", 2), target, status=1)

        # This run is killed while it writes the rows, and it has the source to itself until then.
        relay.refused = re.compile(rb"PUT \S*/jobs/")
        with psycopg.connect(target[DATABASE]) as blocker:
            blocker.execute("LOCK dbos.workflow_events IN SHARE MODE")
            with launch(old, target) as process:
                try:
                    until(lambda: query(target, "SELECT 1 FROM pg_locks WHERE NOT granted"), 30)
                    with (
                        closing(sqlite3.connect(old.data / "deeprest.sqlite", 0)) as database,
                        pytest.raises(sqlite3.OperationalError, match="locked"),
                    ):
                        database.execute("SELECT * FROM workflow_status")
                finally:
                    process.kill()
        assert query(target, "SELECT * FROM dbos.workflow_status") == []
        assert "unfinished copy" in refusal(new, "worker")

        # The types of these columns differ between the databases.
        attributes = {"crashes": ["was ended by signal 9"]}
        with closing(sqlite3.connect(old.data / "deeprest.sqlite")) as database, database:
            database.execute(
                "UPDATE workflow_status SET status = 'DELAYED', name = 'part', priority = 7,"
                " attributes = ?, result_waiter_ids = '[\"a\"]', rate_limited = 1"
                " WHERE status = 'ENQUEUED'",
                [json.dumps(attributes)],
            )
        assert "6 job(s)" in copy(old, target)
        sizes = dict([*store.files("jobs"), *store.files("models")])
        assert {k: b"".join(store.read(k, 0, n)) for k, n in sizes.items()} == contents(old.data)
    columns = "status, name, priority, attributes, result_waiter_ids, rate_limited"
    assert query(
        target, f"SELECT {columns} FROM dbos.workflow_status WHERE attributes IS NOT NULL"
    ) == [("DELAYED", "part", 7, attributes, ["a"], True)]


def test_a_source_in_use_and_a_used_target_are_refused(start, postgres, s3, store_of):
    unused = {DATABASE: postgres.new_database(), **s3.new_bucket()}
    used = {DATABASE: postgres.new_database(), **s3.new_bucket()}
    old = start("--workers=0")
    assert "running service" in copy(old, unused, status=1)
    old.submit()
    old.kill()

    start("--workers=0", folder="other", environment=used).submit()
    for name, part in ((DATABASE, "database"), (STORAGE, "storage")):
        text = copy(old, unused | {name: used[name]}, status=1)
        assert f"target {part} already belongs to another installation" in text
    store = store_of(used)
    store.remove("installations")
    query(used, "UPDATE deeprest_installation SET has_store = 0")
    for name, part in ((DATABASE, "database"), (STORAGE, "storage")):
        text = copy(old, unused | {name: used[name]}, status=1)
        assert f"target {part} already holds jobs" in text
    assert query(unused, "SELECT * FROM pg_tables WHERE schemaname IN ('public', 'dbos')") == []
    assert store.entries("installations") == store_of(unused).entries("installations") == {}


def test_mistakes_are_named_without_a_password(postgres, shared, tmp_path):
    old, url = stored(tmp_path / "old", 2), shared[DATABASE]
    assert "nothing to copy" in copy(empty := Server(tmp_path / "empty"), shared, status=1)
    assert not empty.data.exists()
    assert "on SQLite" in copy(Server(old.folder, database_url=url), shared, status=1)
    for change, words in (
        ({DATABASE: postgres.url("absent")}, '"absent" does not exist'),
        ({DATABASE: url.replace("deeprest:", "deeprest:a@127.0.0.1/")}, "%40"),
        ({STORAGE: url}, "--to-storage: give"),
        ({STORAGE: "s3://absent/deeprest"}, "storage is unusable"),
    ):
        assert words in copy(old, shared | change, status=1)
    misplaced = subprocess.run([old.command, "--to-database", url, "copy"], capture_output=True)
    assert misplaced.returncode == 2
    assert Postgres.PASSWORD.encode() not in misplaced.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="the unit of ru_maxrss differs")
def test_a_large_file_is_not_held_in_memory(shared, store_of, tmp_path):
    old, size = stored(tmp_path / "old", 2), 300 << 20
    with (path := min((old.data / "jobs").iterdir()) / "large").open("wb") as file:
        file.truncate(size)
    old.wrapper = sys.executable, "-c", MEASURED
    address = shared[DATABASE].replace(f":{Postgres.PASSWORD}", "")
    text = copy(old, shared | {DATABASE: f"{address}?password={Postgres.PASSWORD}"})
    assert int(text.split()[-1]) * 1024 < size
    assert store_of(shared).size(str(path.relative_to(old.data))) == size
    store_of(shared).remove("jobs")
