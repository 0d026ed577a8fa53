"""A server for benchmarks to call, and timing."""

import io
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import httpx
import numpy as np
import psutil

from deeprest._runtime.arrays import Array

COMMAND = str(Path(sys.executable).with_name("deeprest"))


def npy(image: Array) -> bytes:
    file = io.BytesIO()
    np.save(file, image)
    return file.getvalue()


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def side_by_side(repeats: int, *works: Callable[[], object]) -> list[float]:
    """Median seconds of each. They take turns, so that a drift in the machine falls on all."""
    rounds = [[seconds(work) for work in works] for _ in range(repeats)]
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def peak_bytes(process: psutil.Process) -> int:
    """The most memory that it has held. Linux only."""
    status = Path(f"/proc/{process.pid}/status").read_text()
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", status)[0])


@dataclass(frozen=True)
class Service:
    http: httpx.Client
    process: psutil.Process

    def denoise(self, file: bytes, **fields: str | float) -> bytes:
        return self.http.post("/v1/denoise", content=file, params=fields).raise_for_status().content

    def submit(self, file: bytes | BinaryIO, **fields: str | float) -> str:
        reply = self.http.post("/v1/jobs/denoise", content=file, params=fields)
        return str(reply.raise_for_status().json()["id"])

    def job(self, job_id: str, wait: float = 0) -> Any:
        return self.http.get(f"/v1/jobs/{job_id}", params={"wait": wait}).raise_for_status().json()

    def finish(self, job_id: str) -> Any:
        if (job := self.job(job_id, wait=3600))["status"] != "succeeded":
            sys.exit(f"The job did not succeed: {job}")
        return job

    def resident_bytes(self) -> tuple[int, int]:
        """What the API holds now, and what its workers do together."""
        workers = sum(each.memory_info().rss for each in self.process.children())
        return self.process.memory_info().rss, workers

    def peak_worker_bytes(self) -> int:
        return max(map(peak_bytes, self.process.children()))


def _has_started(log: str, workers: int) -> bool:
    return "Listening on" in log and log.count("is ready") >= workers


@contextmanager
def serving(workers: int = 2, settings: dict[str, str] | None = None) -> Iterator[Service]:
    """A warm, idle server on a loopback port, with a data folder of its own."""
    command = [COMMAND, "serve", "--port=0"]
    with tempfile.TemporaryDirectory() as folder, open(Path(folder, "log"), "w") as log:
        environment = {**os.environ, "DEEPREST_DATA_DIR": f"{folder}/data", **(settings or {})}
        process = subprocess.Popen([*command, f"--workers={workers}"], env=environment, stderr=log)
        try:
            while not _has_started(text := Path(log.name).read_text(), workers):
                if process.poll() is not None:
                    sys.exit(text)
                time.sleep(0.1)
            url = re.findall(r"Listening on (\S+)", text)[0]
            with httpx.Client(base_url=url, timeout=None, trust_env=False) as http:
                yield Service(http, psutil.Process(process.pid))
        finally:
            process.terminate()
            process.wait()
