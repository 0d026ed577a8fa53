"""A real `deeprest serve` on a loopback port, for tests to use and to kill."""

import os
import re
import signal
import sqlite3
import subprocess
import tarfile
import time
from contextlib import closing, suppress
from pathlib import Path

import httpx
import psutil
import pytest

from benchmarks.serving import COMMAND
from tests import samples

SMALL = samples.saved(samples.noisy_bytes(samples.grey(64, 64), 15))
LARGE = samples.saved(samples.noisy_bytes(samples.grey(400, 340), 15))
# Its header is whole, so it is accepted, and only a worker finds the damage.
DAMAGED = SMALL[:-500] + bytes(100) + SMALL[-400:]
# The keys and the allowed origin of the shared server that has them.
ANNA, BORIS, LAB = "first-key-3f9a", "second-key-77c1", "https://lab.example"
# With LARGE: minutes of work, and about a second of it.
ENDLESS = {"preset": "paper", "iterations": 1000, "layers": 16, "keep": 81}
SLOW = {"preset": "paper", "iterations": 40}
# ENDLESS runs past so many seconds, and SMALL ends within them even on a busy machine.
TIME_LIMIT = 8


def until(condition, seconds=120):
    """Wait for a true value. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.03)
    return value


def files_under(folder):
    """Unlike rglob, it bears with folders that a running server removes meanwhile."""
    return {Path(parent, name) for parent, _, names in os.walk(folder) for name in names}


def unpack_data_folder(version, folder):
    """The stored one has a model, four jobs that ended, a running one and a queued."""
    with tarfile.open(samples.STORED / f"data-folder-v{version}.tar.xz") as archive:
        for member in archive:
            (path := folder / member.name).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(archive.extractfile(member).read())


def is_running(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def refusal(server, command="serve --port=0"):
    """What a process says that must not start."""
    with server.launch(*command.split(), log=subprocess.PIPE) as process:
        try:
            text = process.communicate(timeout=60)[1].decode()
        finally:
            process.kill()
    assert process.returncode == 1
    return text


def with_small_disk(folder, megabytes=24):
    """A wrapper that mounts a small disk on the folder, which only the wrapped process sees."""
    unshare = ["unshare", "--mount", *["--map-root-user"] * (os.geteuid() != 0)]
    mount = f'mount -t tmpfs -o size={megabytes}m disk "$0" && exec "$@"'
    wrapper = [*unshare, "sh", "-c", mount, folder]
    if subprocess.run([*wrapper, "true"], capture_output=True).returncode:
        pytest.skip("mounting a small disk is not allowed here")
    return wrapper


class Server:
    def __init__(self, folder, *arguments, command=COMMAND, environment=(), wrapper=(), **settings):
        folder.mkdir(exist_ok=True)
        self.folder, self.data, self.log = folder, folder / "data", folder / "server.log"
        self.command, self.arguments, self.wrapper = command, arguments, wrapper
        self.pools = []
        inherited = {
            k: v for k, v in os.environ.items() if not k.startswith(("DEEPREST", "PYTHON"))
        }
        own = {f"DEEPREST_{name.upper()}": str(value) for name, value in settings.items()}
        self.environment = {**inherited, "DEEPREST_DATA_DIR": str(self.data), **own}
        self.environment.update(environment)

    def launch(self, *arguments, log=None):
        return subprocess.Popen(
            [*self.wrapper, self.command, *arguments],
            env=self.environment,
            cwd=self.folder,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )

    def start(self, *arguments):
        with self.log.open("w") as log:
            self.process = self.launch("serve", "--port=0", *(arguments or self.arguments), log=log)

        def address():
            assert self.process.poll() is None, self.log.read_text()
            return re.search(r"Listening on (\S+)", self.log.read_text())

        self.url = until(address)[1].replace("0.0.0.0", "127.0.0.1")
        self.http = httpx.Client(base_url=self.url, timeout=180, trust_env=False)
        self.http.get("/healthz").raise_for_status()
        return self

    def add_machine(self, name, **settings):
        """A pool of one worker that shares only the database and the storage."""
        own = {f"DEEPREST_{key.upper()}": str(value) for key, value in settings.items()}
        environment = {**self.environment, "DEEPREST_DATA_DIR": str(self.folder / name), **own}
        log = self.folder / f"{name}.log"
        with log.open("w") as file:
            command = [self.command, "worker", "--workers=1"]
            pool = subprocess.Popen(command, env=environment, stderr=file, start_new_session=True)
        self.pools.append(pool)
        until(lambda: "is ready" in log.read_text())
        return pool

    def kill(self):
        """kill -9 of everything."""
        for pool in self.pools:
            with suppress(ProcessLookupError):
                os.killpg(pool.pid, signal.SIGKILL)
            pool.wait()
        family = self.family()
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
        until(lambda: not any(map(is_running, family)))
        self.http.close()

    def family(self):
        with suppress(psutil.NoSuchProcess):
            leader = psutil.Process(self.process.pid)
            return [leader, *leader.children(recursive=True)]
        return []

    def await_workers(self, count=2):
        until(lambda: self.http.get("/readyz").json().get("workers") == count)

    def metric(self, name):
        return float(
            re.search(rf"^{re.escape(name)} (.*)", self.http.get("/metrics").text, re.M)[1]
        )

    def post(self, path, files, headers=None, **fields):
        pairs = files.items() if isinstance(files, dict) else files
        parts = [(name, ("upload", data)) for name, data in pairs]
        return self.http.post(path, files=parts, data=fields, headers=headers)

    def submit(self, image=SMALL, **fields):
        reply = self.post("/v1/jobs/denoise", {"image": image}, **fields)
        assert reply.status_code == 202, reply.text
        return reply.json()["id"]

    def job(self, job_id, wait=0):
        return self.http.get(f"/v1/jobs/{job_id}", params={"wait": wait}).raise_for_status().json()

    def finish(self, job_id):
        job = self.job(job_id, wait=150)
        assert job["status"] == "succeeded", job
        return job

    def run(self, kind, files, **fields):
        reply = self.post(f"/v1/jobs/{kind}", files, **fields)
        assert reply.status_code == 202, reply.text
        return self.finish(reply.json()["id"])

    def artifact(self, job, name="image"):
        return self.http.get(job["artifacts"][name]).raise_for_status().content

    def notices(self, reply):
        """The codes of a waiting route's warnings. Its header must have each message."""
        notices = self.job(reply.headers["x-job-id"])["result"]["notices"]
        assert all(each["message"] in reply.headers["x-warning"] for each in notices)
        return [each["code"] for each in notices]

    def await_progress(self, job_id):
        until(lambda: self.job(job_id)["progress"]["fraction"] > 0)

    def rows(self, query, *values):
        with closing(sqlite3.connect(self.data / "deeprest.sqlite")) as database:
            return database.execute(query, values).fetchall()

    def worker_of(self, job_id):
        """The id of the process that is running the job, if one is."""
        query = "SELECT executor_id FROM workflow_status WHERE workflow_uuid=? AND status='PENDING'"
        row = next(iter(self.rows(query, job_id)), None)
        with suppress(TypeError, FileNotFoundError, ValueError):
            return int((self.data / "workers" / f"{row[0]}.lock").read_text())
        return None


def problem(reply, status, code):
    """Check that a reply is this problem, and return its detail."""
    assert (reply.status_code, reply.json().get("code")) == (status, code), reply.text
    assert reply.headers["content-type"] == "application/problem+json"
    assert reply.json()["status"] == status
    return reply.json()["detail"]
