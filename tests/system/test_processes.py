"""Jobs and processes when things are killed, stopped and restarted."""

import os
import signal
import sqlite3
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import pytest

from benchmarks.backends import free_port
from service.jobs.attempt import MAX_CRASHES
from tests.system.server import (
    ENDLESS,
    LARGE,
    SLOW,
    SMALL,
    Server,
    is_running,
    problem,
    refusal,
    until,
    with_small_disk,
)

pytestmark = pytest.mark.slow


def test_accepted_jobs_survive_kill_9_with_the_same_results(start, server):
    requests = [(LARGE, SLOW), (LARGE, {**SLOW, "sigma": 9}), (SMALL, {}), (SMALL, {"sigma": 5})]
    victim = start("--workers=2")
    done = victim.finish(victim.submit())
    before = victim.artifact(done)
    ids = [victim.submit(image, **fields) for image, fields in requests]
    victim.await_progress(ids[0])
    victim.kill()

    victim.start("--workers=1")  # so that no worker has the place of the one that died
    assert victim.artifact(done) == before
    jobs = [victim.finish(job_id) for job_id in ids]
    for job, (image, fields) in zip(jobs, requests, strict=True):
        calm = server.run("denoise", {"image": image}, **fields)
        for name in ("image", "model"):
            assert victim.artifact(job, name) == server.artifact(calm, name)


def test_restarts_are_not_held_against_a_job(start):
    server = start("--workers=1")
    job_id, seen = server.submit(LARGE, **ENDLESS), set()
    for _ in range(MAX_CRASHES + 1):
        seen.add(until(lambda: (pid := server.worker_of(job_id)) not in seen and pid))
        server.kill()
        server.start()
    until(lambda: server.worker_of(job_id) not in {None, *seen})
    assert server.job(job_id, wait=1)["status"] == "running"


@pytest.mark.skipif(sys.platform != "linux", reason="it needs control groups")
def test_a_job_that_keeps_killing_its_whole_container_fails(start):
    server = start("--workers=0")
    job_id, seen = server.submit(LARGE, **ENDLESS), set()
    *server.wrapper, script, group = with_small_disk("/sys/fs/cgroup")
    files = {"oom.group": "1", "max": "1000", "stat": "anon 900\\nshmem 0"}
    writing = "".join(f"printf '{text}' > $0/memory.{name} && " for name, text in files.items())
    server.wrapper += [script.replace("exec", f"{writing}exec"), group]
    noted = "SELECT json_array_length(attributes, '$.shortages') FROM workflow_status"
    for count in range(1, MAX_CRASHES + 1):
        server.kill()
        server.start("--workers=1")
        seen.add(until(lambda: (pid := server.worker_of(job_id)) not in seen and pid))
        until(lambda n=count: server.rows(noted) == [(n,)])
    server.kill()
    error = server.start("--workers=1").job(job_id, wait=150)["error"]
    assert (error["code"], "short of memory" in error["detail"]) == ("worker_crashed", True)


def test_a_job_that_keeps_killing_its_worker_fails_and_others_go_on(start):
    server = start("--workers=2")
    poison, others, killed = server.submit(LARGE, **ENDLESS), [], set()

    def kill_its_worker():
        job = server.job(poison)
        if len(killed) < MAX_CRASHES and (pid := server.worker_of(poison)) and pid not in killed:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
            killed.add(pid)
            others.append(server.submit())
        return job.get("error")

    error = until(kill_its_worker)
    assert (server.job(poison)["status"], error["code"]) == ("failed", "worker_crashed")
    assert "signal 9" in error["detail"]
    assert len(killed) == MAX_CRASHES
    for job_id in others:
        server.finish(job_id)
    server.await_workers(2)


@pytest.mark.parametrize(
    ("send", "number", "status"),
    [(os.killpg, signal.SIGINT, 0), (os.kill, signal.SIGTERM, 0), (os.kill, signal.SIGKILL, -9)],
    ids=["ctrl-c", "sigterm", "kill -9 of the server alone"],
)
def test_stopping_leaves_no_process_behind(start, send, number, status):
    server = start()
    job_id = server.submit(LARGE, **ENDLESS)
    server.await_progress(job_id)
    family = server.family()
    assert len(family) >= 3
    with ThreadPoolExecutor(1) as client:
        client.submit(server.job, job_id, 100)
        server.job(job_id, wait=0.3)
        send(server.process.pid, number)
        assert server.process.wait(60) == status
    until(lambda: not any(map(is_running, family)), 20)
    assert "Traceback" not in server.log.read_text()


def test_the_api_and_the_workers_run_apart(start):
    server = start("--workers=0")
    problem(server.http.get("/readyz"), 503, "no_workers")
    job_id = server.submit()
    pool = server.launch("worker", "--workers=1")
    try:
        server.finish(job_id)
        server.await_workers(1)
    finally:
        pool.terminate()
    assert pool.wait(60) == 0
    problem(server.http.get("/readyz"), 503, "no_workers")


def only_line(server, port=0):
    lines = refusal(server, f"serve --port={port}").splitlines()
    assert len(lines) == 1, lines
    return lines[0]


def test_a_server_that_cannot_start_says_why_in_a_line(start, tmp_path):
    running = start("--workers=0")
    assert "in use" in only_line(Server(tmp_path), running.http.base_url.port)
    assert "DEEPREST_MAX_PIXELS" in only_line(Server(tmp_path, max_pixels="many"))
    for name, value in {
        "api_keys": " , ",
        "database_url": "mysql://x",
        "storage_url": "ftp://x",
    }.items():
        assert name.upper() in only_line(Server(tmp_path, **{name: value}))
    away = only_line(Server(tmp_path, database_url=f"postgres://me:hush@127.0.0.1:{free_port()}/d"))
    assert "database is unusable" in away
    assert "hush" not in away
    running.kill()
    with closing(sqlite3.connect(running.data / "deeprest.sqlite")) as database, database:
        database.execute("UPDATE deeprest_version SET version = 99")
    assert "version 99, newer" in only_line(running)
