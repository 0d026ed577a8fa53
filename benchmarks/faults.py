"""Jobs under faults: none that was accepted may be lost or stuck, or differ from a calm run's.

python -m benchmarks.faults [--jobs 200] [--seed 0] [--backend sqlite|postgresql]
"""

import argparse
import hashlib
import os
import random
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import httpx
import numpy as np
import psutil

from benchmarks.backends import Postgres, free_port, running_postgres, running_s3
from benchmarks.common import print_table
from benchmarks.serving import COMMAND, npy

BACKENDS = ("sqlite", "postgresql")
_WORKER_TIMEOUT = 4
_SECONDS_A_JOB, _SPARE_SECONDS = 3, 240
_JOBS_A_FAULT = 8
_CLIENTS = 8
_REQUESTS: list[tuple[str, str, dict[str, Any]]] = [
    ("denoise", "image", {}),
    ("denoise", "image", {"preset": "best", "output_format": "tiff"}),
    ("denoise", "image", {"preset": "paper", "iterations": 20}),
    ("encode", "image", {"form": "compact", "embed_model": False}),
    ("learn", "images", {"iterations": 60}),
    ("denoise", "image", {"axes": "TYX", "across": "none"}),
]
# The request with axes sends so many frames, and under faults is split into a part for each.
_FRAMES = 6


class Cluster:
    """An API and two machines of workers, each a process group that can be killed or frozen."""

    def __init__(
        self, folder: Path, environment: dict[str, str], postgres: Postgres | None
    ) -> None:
        self._folder, self._environment, self._postgres = folder, environment, postgres
        port = free_port()
        self.url, self._log = f"http://127.0.0.1:{port}", folder / "log"
        self._commands = {"api": ["serve", f"--port={port}", "--workers=0"]}
        self._commands |= {name: ["worker", "--workers=1"] for name in ("east", "west")}
        self._groups = {name: self._launch(name) for name in self._commands}

    def _launch(self, name: str) -> "subprocess.Popen[bytes]":
        # On PostgreSQL each start is a new machine, which knows nothing of the last one's files.
        data = tempfile.mkdtemp(dir=self._folder) if self._postgres else self._folder / "data"
        own = {
            "DEEPREST_DATA_DIR": str(data),
            "DEEPREST_WORKER_TIMEOUT_SECONDS": str(_WORKER_TIMEOUT),
        }
        with self._log.open("a") as log:
            return subprocess.Popen(
                [COMMAND, *self._commands[name]],
                env=os.environ | self._environment | own,
                stderr=log,
                start_new_session=True,
            )

    def _signal(self, name: str, number: int) -> None:
        with suppress(ProcessLookupError):
            os.killpg(self._groups[name].pid, number)

    def kill(self, *names: str) -> None:
        for name in names or self._groups:
            self._signal(name, signal.SIGKILL)
            self._groups[name].wait()

    def revive(self) -> None:
        """Start what has died, as a container's supervisor would."""
        dead = [name for name, process in self._groups.items() if process.poll() is not None]
        self._groups |= {name: self._launch(name) for name in dead}

    def _kill_worker(self, machine: str) -> None:
        with suppress(psutil.NoSuchProcess):
            for worker in psutil.Process(self._groups[machine].pid).children():
                worker.kill()

    def _freeze(self, machine: str) -> None:
        self._signal(machine, signal.SIGSTOP)
        time.sleep(2 * _WORKER_TIMEOUT)
        self._signal(machine, signal.SIGCONT)

    def _restart_database(self, _machine: str) -> None:
        if self._postgres is None:
            # SQLite lives in the processes that use it, and recovers its log when they are back.
            self.kill()
        else:
            self._postgres.crash()
            time.sleep(2)
            self._postgres.start()

    def faults(self) -> dict[str, Callable[[str], None]]:
        return {
            "worker killed": self._kill_worker,
            "machine killed": self.kill,
            "machine frozen": self._freeze,
            "API killed": lambda _: self.kill("api"),
            "database restarted": self._restart_database,
        }

    def logged(self, message: str) -> int:
        return self._log.read_text().count(message)


@contextmanager
def _cluster(backend: str, calm: bool) -> Iterator[Cluster]:
    with ExitStack() as stack:
        folder, environment, postgres = stack.enter_context(tempfile.TemporaryDirectory()), {}, None
        if backend == "postgresql":
            postgres = stack.enter_context(running_postgres())
            environment = stack.enter_context(running_s3()).new_bucket()
            environment["DEEPREST_DATABASE_URL"] = postgres.new_database()
        environment |= {} if calm else {"DEEPREST_SPLIT_SECONDS": "0.001"}
        cluster = Cluster(Path(folder), environment, postgres)
        stack.callback(cluster.kill)
        yield cluster


class _Client:
    """Repeats a request while the service is away, as a careful program does, but not for ever."""

    def __init__(self, http: httpx.Client, deadline: float) -> None:
        self._http, self._deadline = http, deadline

    def _send(self, method: str, path: str, **request: Any) -> httpx.Response | None:
        while time.monotonic() < self._deadline:
            with suppress(httpx.TransportError):
                if (reply := self._http.request(method, path, **request)).status_code != 503:
                    return reply
            time.sleep(0.2)
        return None

    def run(self, seed: int, number: int) -> str:
        """A digest of the job's artifacts; or what became of it instead."""
        rng = np.random.default_rng([seed, number])
        kind, field, fields = _REQUESTS[number % len(_REQUESTS)]
        truth = np.kron(rng.uniform(0, 255, (12, 12)), np.ones((16, 16)))
        image = truth + rng.normal(0, 15, (_FRAMES,) * ("axes" in fields) + truth.shape)
        request = {
            "files": {field: npy(image)},
            "data": fields,
            "headers": {"Idempotency-Key": str(number)},
        }
        reply = self._send("POST", f"/v1/jobs/{kind}", **request)
        if reply is None or reply.status_code != 202:
            return "refused"
        address = reply.headers["location"]
        while reply is not None and reply.is_success and "finished_at" not in reply.json():
            reply = self._send("GET", address, params={"wait": 10})
        if reply is None or not reply.is_success:
            return "stuck" if reply is None else "lost"
        if reply.json()["status"] != "succeeded":
            return "failed"
        files = [self._send("GET", each) for _, each in sorted(reply.json()["artifacts"].items())]
        contents = [each.content for each in files if each is not None and each.is_success]
        return (
            hashlib.sha256(b"".join(contents)).hexdigest()
            if len(contents) == len(files)
            else "lost"
        )


@dataclass(frozen=True)
class Run:
    results: list[str]
    faults: Counter[str]
    requeued: int
    parts: int


def _run(backend: str, jobs: int, seed: int, calm: bool) -> Run:
    rng, done, faults = random.Random(seed), threading.Semaphore(0), Counter[str]()
    deadline = time.monotonic() + _SPARE_SECONDS + _SECONDS_A_JOB * jobs
    with (
        _cluster(backend, calm) as cluster,
        httpx.Client(base_url=cluster.url, timeout=60, trust_env=False) as http,
        ThreadPoolExecutor(_CLIENTS) as clients,
    ):
        running = [
            clients.submit(_Client(http, deadline).run, seed, number) for number in range(jobs)
        ]
        for each in running:
            each.add_done_callback(lambda _: done.release())
        # Each round has every kind once, so that even a short run meets them all.
        kinds = cluster.faults()
        rounds = 0 if calm else max(1, jobs // _JOBS_A_FAULT // len(kinds))
        plan = [name for _ in range(rounds) for name in rng.sample(list(kinds), len(kinds))]
        for name in plan:
            for _ in range(jobs // (len(plan) + 1)):
                while not done.acquire(timeout=0.5):
                    cluster.revive()
            time.sleep(rng.uniform(0, 0.3))
            faults[name] += not all(each.done() for each in running)
            kinds[name](rng.choice(["east", "west"]))
            cluster.revive()
        while not all(each.done() for each in running):
            time.sleep(0.5)
            cluster.revive()
        counts = cluster.logged("Queueing again"), cluster.logged("Part done")
        return Run([each.result() for each in running], faults, *counts)


def compare_with_calm(backend: str, jobs: int, seed: int) -> tuple[Counter[str], Run]:
    """How many jobs were equal, lost and so on; and the run under faults."""
    calm, rough = (_run(backend, jobs, seed, calm) for calm in (True, False))
    verdicts = Counter(
        found if len(found) < 64 else "equal" if found == expected else "different"
        for found, expected in zip(rough.results, calm.results, strict=True)
    )
    return verdicts, rough


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--backend", choices=BACKENDS)
    options = parser.parse_args()
    rows, wrong = [], 0
    for backend in [options.backend] if options.backend else BACKENDS:
        verdicts, run = compare_with_calm(backend, options.jobs, options.seed)
        equal = verdicts.pop("equal", 0)
        wrong += verdicts.total()
        counts = run.faults.total(), run.requeued, run.parts
        rows.append([backend, *counts, equal, dict(verdicts) or 0])
    header = ["back end", "faults", "requeues", "parts run", "equal to the calm run", "otherwise"]
    print_table(header, rows)
    sys.exit(bool(wrong))


if __name__ == "__main__":
    main()
