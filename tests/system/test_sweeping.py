"""What is deleted without being asked for, and what never is."""

import os
import re
import time
from contextlib import closing, contextmanager
from datetime import UTC, datetime

import pytest

from service.jobs import sweeping
from service.jobs.backend import Backend
from service.settings import Settings
from service.storage.installation import open_store
from tests.system.proxy import Relay
from tests.system.server import SMALL, problem, until

pytestmark = pytest.mark.slow

OUR_FORM = f"{'0' * 32}.{'1' * 12}"
KEY = {"Idempotency-Key": "nightly"}


@pytest.fixture
def opened(monkeypatch):
    """Open a server's database and storage in this process, as another API process would."""

    @contextmanager
    def open_backend(server, **settings):
        for name, value in server.environment.items():
            monkeypatch.setenv(name, value)
        backend = Backend(Settings(**settings))
        try:
            yield backend
        finally:
            backend.engine.dispose()

    return open_backend


def test_expired_jobs_are_swept_with_their_files_and_models(start):
    server = start("--workers=1", retention_hours=2 / 3600)
    job = server.finish(server.submit())
    until(lambda: not list((server.data / "jobs").iterdir()))
    problem(server.http.get(f"/v1/jobs/{job['id']}"), 404, "job_not_found")
    again = server.post("/v1/denoise", {"image": SMALL}, model_id=job["result"]["model_id"])
    problem(again, 404, "model_not_found")


def test_only_our_own_orphans_are_swept(start, backend, opened, monkeypatch, tmp_path):
    data = tmp_path / "server/data"
    for name, value in backend.items():
        monkeypatch.setenv(name, value)
    store = open_store(Settings(data_dir=data))

    def plant(*keys):
        for key in keys:
            (data / key).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / "file").write_bytes(b"left")
            store.put({key: tmp_path / "file"})
        return keys

    # Those of our form stand for a copy of another server's files.
    theirs = plant("models/best.pt", "jobs/2024/run.log", "installations/notes.txt")
    theirs += plant(f"models/{OUR_FORM}", f"jobs/{OUR_FORM}/input.1")
    server = start("--workers=1", environment=backend)
    job = server.run("learn", {"images": SMALL})
    theirs += plant("models/later.onnx", "jobs/later/list.txt")
    plant(f"jobs/{'a' * 32}.{'b' * 12}/input.1", f"models/{'a' * 32}.{'b' * 12}")

    def counts():
        return [len(store.entries(folder)) for folder in ("jobs", "models")]

    with opened(server) as own:
        sweeping.sweep_orphans(own)
        assert counts() == [3, 3]  # they may be uploads that the database is about to name
        sweeping.sweep_orphans(own, older_than=-5)
    assert counts() == [2, 2]
    assert [store.size(key) for key in theirs] == [4] * len(theirs)
    kept = server.http.get(f"/v1/models/{job['result']['model_id']}/file")
    assert kept.content == server.artifact(job, "model")


def test_a_first_start_leaves_the_files_in_the_data_folder_alone(start, tmp_path):
    names = "scratch/a.process/notes", "workers/poetry.lock", "setup.lock", "models/a", "jobs/a/b"
    paths = [tmp_path / "server/data" / name for name in names]
    for path in paths:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("mine")
        for each in (path, path.parent):
            os.utime(each, (0, 0))
    server = start("--workers=1")
    server.finish(server.submit())
    server.await_workers(1)
    assert [path.read_text() for path in paths] == ["mine"] * len(paths)


def test_a_late_sweep_spares_a_new_job_with_the_same_key(start, backend, opened):
    server = start("--workers=1", environment=backend)
    job_id = server.post("/v1/jobs/denoise", {"image": SMALL}, KEY).json()["id"]
    server.finish(job_id)
    with opened(server) as slow:
        (listed,) = slow.queue.ended_before(datetime.now(UTC).replace(year=9000), 10)
        server.http.delete(f"/v1/jobs/{job_id}")
        assert server.post("/v1/jobs/denoise", {"image": SMALL}, KEY).json()["id"] == job_id
        slow.delete_job(listed)
    assert server.artifact(server.finish(job_id)).startswith(b"\x89PNG")


def test_an_expired_job_is_not_given_to_a_new_submission(start):
    server = start("--workers=1", retention_hours=4 / 3600)
    first = server.finish(server.post("/v1/jobs/denoise", {"image": SMALL}, KEY).json()["id"])
    # For a second from now it has expired, and has not been swept.
    time.sleep(max(0, datetime.fromisoformat(first["expires_at"]).timestamp() - time.time() + 0.01))
    again = server.post("/v1/jobs/denoise", {"image": SMALL}, KEY, preset="fast")
    assert again.status_code == 202
    assert server.finish(first["id"])["created_at"] != first["created_at"]


def test_files_are_deleted_from_a_store_without_bulk_deletion(start, s3, opened):
    with closing(Relay(s3.port)) as relay:
        relay.refused = re.compile(rb"POST \S*\?delete")
        server = start("--workers=1", environment=s3.new_bucket(relay.port))
        job = server.finish(server.submit())
        server.await_workers(1)
        assert server.http.delete(f"/v1/jobs/{job['id']}").status_code == 204
        with opened(server) as own:
            assert own.store.entries("jobs") == own.store.entries("models") == {}
