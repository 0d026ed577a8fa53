import re
import socket
import sys
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import psutil
import psycopg
import pytest

from benchmarks import faults
from benchmarks.backends import POSTGRES
from benchmarks.serving import peak_bytes
from tests import samples
from tests.system.proxy import Relay
from tests.system.server import (
    LARGE,
    SLOW,
    SMALL,
    files_under,
    problem,
    until,
    with_small_disk,
)
from tests.system.tools import need

pytestmark = pytest.mark.slow

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits")


def tiled_png(count):
    tile = samples.noisy_bytes(samples.colour(64, 64), 15)
    return samples.saved(np.tile(tile, (count, count, 1)))


@pytest.fixture(scope="module")
def huge():
    """A PNG, which is decoded whole: 150 MB."""
    return tiled_png(110)


@pytest.fixture(scope="module")
def calm_results():
    """A digest of each job's artifacts, which no back end may change."""
    results = faults._run("sqlite", jobs=30, seed=1, calm=True).results
    assert all(re.fullmatch("[0-9a-f]{64}", each) for each in results), results
    return results


@pytest.mark.parametrize("name", faults.BACKENDS)
def test_no_job_is_lost_among_faults(name, calm_results):
    if name == "postgresql":
        need(POSTGRES or "pg_ctl")
    run = faults._run(name, jobs=30, seed=1, calm=False)
    assert run.results == calm_results
    # A fault that ends after the last job is counted as zero, and the plus drops it.
    assert len(+run.faults) == 5
    assert run.requeued
    assert run.parts >= 30


@pytest.fixture
def small_disk(tmp_path):
    """A wrapper that gives the server a data folder of 24 MB, which only it sees."""
    (data := tmp_path / "server/data").mkdir(parents=True)
    return with_small_disk(data)


def fill(disk):
    with suppress(OSError), (disk / "filler").open("ab", buffering=0) as filler:
        while filler.write(bytes(1 << 12)):
            pass


@linux
def test_on_a_full_disk_jobs_and_models_can_be_deleted(start, small_disk):
    server = start("--workers=1", wrapper=small_disk)
    data = Path(f"/proc/{server.process.pid}/root{server.data}")
    job = server.finish(server.submit(LARGE))
    model = server.run("learn", {"images": LARGE}, preset="paper", iterations=1)
    for path in (f"/v1/jobs/{job['id']}", f"/v1/models/{model['result']['model_id']}"):
        fill(data)
        assert server.http.delete(path).status_code == 204
        assert server.http.get(path).status_code == 404


@linux
def test_a_full_disk_is_507_and_leaves_nothing_half_written(start, small_disk):
    server = start("--workers=1", wrapper=small_disk)
    data = Path(f"/proc/{server.process.pid}/root{server.data}")

    def files(folder):
        return files_under(data / folder)

    done = server.finish(server.submit())
    before, large = files("jobs"), samples.saved(np.zeros((5000, 6000), np.uint8), "npy")
    problem(server.http.post("/v1/jobs/denoise", content=large), 507, "disk_full")
    problem(server.http.post("/v1/jobs/denoise", content=iter([large])), 507, "disk_full")
    assert (files("jobs"), files("scratch")) == (before, set())

    # The upload fits, and its result does not.
    flat = samples.saved(np.zeros((5000, 6000), np.uint8))
    job = server.job(
        server.submit(flat, output_format="npy", preset="fast", layers=1, stride=8), wait=150
    )
    assert (job["status"], job["error"]["status"]) == ("failed", 507)
    assert [path.stem for path in files("jobs") - before] == ["input"]

    fill(data)
    problem(server.post("/v1/denoise", {"image": SMALL}), 507, "disk_full")
    problem(server.http.get("/readyz"), 503, "storage_unavailable")
    (data / "filler").unlink()
    assert server.post("/v1/denoise", {"image": SMALL}).content == server.artifact(done)


@pytest.fixture(params=["s3", "folder"])
def fickle_storage(request, tmp_path):
    """Its settings, and how to take it away and bring it back."""
    if request.param == "folder":
        share, gone = tmp_path / "share", tmp_path / "gone"
        yield (
            {"DEEPREST_STORAGE_URL": str(share)},
            lambda: share.rename(gone),
            lambda: gone.rename(share),
        )
        return
    s3 = request.getfixturevalue("s3")
    with closing(Relay(s3.port)) as relay:
        yield s3.new_bucket(relay.port), relay.cut, lambda: setattr(relay, "connected", True)


def test_storage_that_is_away_gives_503_and_jobs_wait_for_it(start, fickle_storage):
    environment, take_away, bring_back = fickle_storage
    server = start("--workers=1", environment=environment)
    done = server.finish(server.submit())
    running, waiting = server.submit(LARGE, **SLOW), server.submit()
    server.await_progress(running)
    take_away()
    for reply in (
        server.post("/v1/denoise", {"image": SMALL}),
        server.http.get(done["artifacts"]["image"]),
        server.http.get("/readyz"),
    ):
        assert "storage" in problem(reply, 503, "storage_unavailable")
        assert reply.headers["retry-after"]
    until(lambda: server.job(running)["progress"]["stage"] == "waiting for storage")
    bring_back()
    assert server.artifact(server.finish(running)).startswith(b"\x89PNG")
    assert server.artifact(server.finish(waiting)) == server.artifact(done)
    assert server.http.get("/readyz").status_code == 200


def test_a_database_that_is_away_gives_503_and_jobs_go_on_afterwards(start, shared, postgres):
    server = start("--workers=1", environment=shared)
    job_id = server.submit(LARGE, **SLOW)
    server.await_progress(job_id)
    postgres.crash()
    try:
        for reply in (server.post("/v1/denoise", {"image": SMALL}), server.http.get("/readyz")):
            assert "database" in problem(reply, 503, "storage_unavailable")
        assert server.http.get("/healthz").status_code == 200
        assert server.metric("deeprest_database_up") == 0
    finally:
        postgres.start()
    server.finish(job_id)
    server.await_workers(1)


def test_a_read_only_database_gives_503_and_jobs_go_on_afterwards(start, shared, postgres):
    server = start("--workers=1", environment=shared)
    job_id = server.submit(LARGE, **SLOW)
    server.await_progress(job_id)
    name = shared["DEEPREST_DATABASE_URL"].rpartition("/")[2]
    with psycopg.connect(postgres.url("postgres"), autocommit=True) as admin:
        admin.execute(f"ALTER DATABASE {name} SET default_transaction_read_only = on")
        admin.execute(
            "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = %s",
            [name],
        )
        for reply in (server.post("/v1/denoise", {"image": SMALL}), server.http.get("/readyz")):
            assert "database" in problem(reply, 503, "storage_unavailable")
        assert server.job(job_id)["status"] == "running"
        # Open connections stay read-only, as those to a former primary do.
        admin.execute(f"ALTER DATABASE {name} RESET default_transaction_read_only")
    server.finish(job_id)
    until(lambda: server.post("/v1/denoise", {"image": SMALL}).status_code == 200)


def test_a_silent_database_gives_503_and_does_not_hold_up_a_stop(start, shared, postgres):
    server = start("--workers=1", environment=shared)
    server.await_workers(1)
    leader = psutil.Process(postgres.pid())
    leader.suspend()
    frozen = [leader, *leader.children()]
    try:
        for process in frozen:
            with suppress(psutil.NoSuchProcess):
                process.suspend()
        problem(server.http.get("/v1/jobs"), 503, "storage_unavailable")
        server.process.terminate()
        assert server.process.wait(60) == 0
    finally:
        for process in frozen:
            with suppress(psutil.NoSuchProcess):
                process.resume()


def test_a_worker_killed_for_memory_fails_only_the_job_that_needs_it(start, huge):
    server = start("--workers=1")
    server.await_workers(1)
    cap = server.family()[1].memory_info().rss + (150 << 20)
    greedy, modest = server.submit(huge), server.submit()

    def kill_as_the_kernel_would():
        for worker in server.family()[1:]:
            with suppress(psutil.NoSuchProcess):
                if worker.memory_info().rss > cap:
                    worker.kill()
        return server.job(greedy).get("error")

    assert "too little memory" in until(kill_as_the_kernel_would)["detail"]
    server.finish(modest)


@linux
def test_a_worker_that_is_refused_memory_says_so_and_goes_on(start, huge):
    server = start("--workers=1")
    server.finish(server.submit())
    worker = server.family()[1]
    worker.rlimit(psutil.RLIMIT_DATA, (worker.memory_info().data + (150 << 20),) * 2)
    assert server.job(server.submit(huge), wait=120)["error"]["code"] == "out_of_memory"
    server.finish(server.submit())


@linux
def test_a_worker_gives_memory_back_after_a_large_job(start):
    server = start("--workers=1")
    server.finish(server.submit())
    worker = server.family()[1]
    before = worker.memory_info().rss
    server.finish(server.submit(tiled_png(50), preset="fast", layers=1, stride=4))
    assert peak_bytes(worker) > before + (80 << 20)
    until(lambda: worker.memory_info().rss < before + (40 << 20), 30)


@pytest.mark.parametrize("leaves", [True, False], ids=["leaves", "stalls"])
def test_an_upload_that_breaks_off_leaves_no_job_and_no_file(start, leaves):
    server = start("--workers=0", upload_pause_seconds=2)

    def files():
        return files_under(server.data / "scratch") | files_under(server.data / "jobs")

    with socket.create_connection(("127.0.0.1", server.http.base_url.port)) as client:
        head = f"POST /v1/denoise HTTP/1.1\r\nHost: x\r\nContent-Length: {len(LARGE)}\r\n\r\n"
        client.sendall(head.encode() + LARGE[:50_000])
        until(files)
        if not leaves:
            assert client.recv(100).startswith(b"HTTP/1.1 408")
    until(lambda: not files())
    assert server.http.get("/v1/jobs").json()["jobs"] == []
    assert "Traceback" not in server.log.read_text()
