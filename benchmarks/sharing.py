"""One long job on one worker and on two, each held to its own core, with PostgreSQL and S3."""

import hashlib
import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime
from functools import partial
from typing import Any

from benchmarks.backends import running_postgres, running_s3
from benchmarks.common import photograph, print_table
from benchmarks.serving import COMMAND, Service, npy, serving


@contextmanager
def _machine(service: Service, settings: dict[str, str], core: int) -> Iterator[None]:
    before = service.http.get("/readyz").json().get("workers", 0)
    with tempfile.TemporaryDirectory() as folder:
        process = subprocess.Popen(
            [COMMAND, "worker", "--workers=1"],
            env=os.environ | settings | {"DEEPREST_DATA_DIR": folder},
            stderr=subprocess.DEVNULL,
            preexec_fn=partial(os.sched_setaffinity, 0, {core}),
        )
        try:
            while service.http.get("/readyz").json().get("workers", 0) == before:
                time.sleep(0.1)
            yield
        finally:
            process.terminate()
            process.wait()


def _from_creation(job: dict[str, Any], moment: str) -> float:
    then, created = (datetime.fromisoformat(job[each]) for each in (moment, "created_at"))
    return (then - created).total_seconds()


def _run(service: Service, large: bytes) -> tuple[float, int, float, str]:
    """The job's seconds and parts, the longest wait of small jobs behind it, and its digest."""
    job_id, small, waits = service.submit(large), npy(photograph(64, 64, 25)), []
    while "finished_at" not in (job := service.job(job_id, wait=5)):
        waits.append(_from_creation(service.finish(service.submit(small)), "started_at"))
    digest = hashlib.sha256(service.http.get(job["artifacts"]["image"]).content).hexdigest()
    return _from_creation(job, "finished_at"), job["parts"]["total"], max(waits), digest[:8]


def main() -> None:
    large, cores = npy(photograph(6000, 6000, 25)), sorted(os.sched_getaffinity(0))[:2]
    with running_postgres() as postgres, running_s3() as s3, ExitStack() as running:
        settings = {"DEEPREST_DATABASE_URL": postgres.new_database(), **s3.new_bucket()}
        service, runs = running.enter_context(serving(0, settings)), []
        for core in cores:
            running.enter_context(_machine(service, settings, core))
            runs.append(_run(service, large))
    print_table(
        ["workers", "speed", "seconds", "parts", "a small job's longest wait, s", "result's hash"],
        ([count, runs[0][0] / run[0], *run] for count, run in enumerate(runs, start=1)),
    )


if __name__ == "__main__":
    main()
