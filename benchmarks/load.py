"""The service under 50 clients on loopback, and the rate of jobs that a database sustains."""

import http.client
import io
import json
import random
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial

import numpy as np
import psutil
from PIL import Image

import deeprest
from benchmarks.backends import Postgres, running_postgres
from benchmarks.common import add_noise, load, print_table
from benchmarks.serving import Service, seconds, serving
from deeprest._runtime.arrays import Array

_CLIENTS, _JOBS = 50, 300
_POLL_SECONDS, _WAIT_SECONDS, _PROBE_SECONDS = 1, 60, 0.1
_TRIVIAL = "?preset=fast&layers=1&iterations=0&sigma=10"


def _png(side: int) -> bytes:
    (truth,) = load("grey/set12/10.png").values()
    noisy = np.clip(add_noise(truth[:side, :side], 25, 0), 0, 255).astype(np.uint8)
    Image.fromarray(noisy).save(file := io.BytesIO(), "png")
    return file.getvalue()


def _call(line: http.client.HTTPConnection, path: str, body: bytes | None = None) -> bytes:
    """The standard library's client, because the clients share the cores and it is the lightest."""
    line.request("GET" if body is None else "POST", path, body)
    reply = line.getresponse()
    if reply.status >= 300:
        raise RuntimeError(reply.read())
    return reply.read()


def _crowd(
    service: Service, jobs: int, one_job: Callable[[http.client.HTTPConnection], object]
) -> float:
    """Jobs a second."""

    def client(_: int) -> None:
        with closing(http.client.HTTPConnection("127.0.0.1", service.http.base_url.port)) as line:
            one_job(line)

    with ThreadPoolExecutor(_CLIENTS) as clients:
        return jobs / seconds(lambda: list(clients.map(client, range(jobs))))


def _library_rates(image: bytes, jobs: int) -> list[float]:
    """From file to file: with one job on all cores, and with one job on each."""

    def rate(at_once: int) -> float:
        def one_job(_: int) -> None:
            threads = deeprest.available_cores() // at_once
            result = deeprest.denoise_with_details(deeprest.read_image(image), threads=threads)
            deeprest.write_image(result.file)

        one_job(0)
        with ThreadPoolExecutor(at_once) as pool:
            return jobs / seconds(lambda: list(pool.map(one_job, range(jobs))))

    return [rate(1), rate(deeprest.available_cores())]


def _processor_seconds(postgres: Postgres) -> float:
    server = psutil.Process(postgres.pid())
    return sum(sum(each.cpu_times()[:4]) for each in (server, *server.children()))


def _used_seconds(service: Service, postgres: Postgres) -> Array:
    """The processor time so far of the workers, the API and the database."""
    workers = sum(sum(each.cpu_times()[:2]) for each in service.process.children())
    return np.array([workers, sum(service.process.cpu_times()[:2]), _processor_seconds(postgres)])


def _throughput(
    settings: dict[str, str], image: bytes, polling: bool, postgres: Postgres
) -> list[object]:
    latencies: list[float] = []
    addresses: list[str] = []
    ended = threading.Event()

    def submit_wait_download(line: http.client.HTTPConnection) -> None:
        job = json.loads(_call(line, "/v1/jobs/denoise", image))
        addresses.append(address := f"/v1/jobs/{job['id']}")
        while "finished_at" not in job:
            time.sleep(_POLL_SECONDS * polling)
            job = json.loads(_call(line, address if polling else f"{address}?wait={_WAIT_SECONDS}"))
        _call(line, job["artifacts"]["image"])

    def probe(line: http.client.HTTPConnection) -> None:
        """Ask for a recent job at a steady rate, from the first submission to the last result."""
        rng = random.Random(0)
        while not ended.wait(_PROBE_SECONDS):
            if addresses:
                latencies.append(seconds(partial(_call, line, rng.choice(addresses[-_CLIENTS:]))))

    before = _library_rates(image, 24)
    with serving(settings=settings) as service, ThreadPoolExecutor(1) as prober:
        _crowd(service, _CLIENTS, partial(_call, path=f"/v1/denoise{_TRIVIAL}", body=_png(16)))
        probing = prober.submit(_crowd, service, 1, probe)
        start = _used_seconds(service, postgres)
        try:
            rate = _crowd(service, _JOBS, submit_wait_download)
            used = _used_seconds(service, postgres) - start
        finally:
            ended.set()
        probing.result()
    library = np.mean([before, _library_rates(image, 24)], axis=0).max()
    shares = used[: 3 if settings else 2] * rate / _JOBS / deeprest.available_cores()
    cores = ", ".join(f"{share:.0%}" for share in shares)
    return [library, rate, rate / library, cores, *(1000 * np.quantile(latencies, [0.5, 0.99, 1]))]


def _memory() -> Iterator[list[object]]:
    with serving() as service:
        job = partial(_call, path=f"/v1/denoise{_TRIVIAL}", body=_png(128))
        for done in range(500, 3001, 500):
            _crowd(service, 500, job)
            yield [done, *(each / 1e6 for each in service.resident_bytes())]


def _database_rates(postgres: Postgres, settings: dict[str, str]) -> None:
    job, jobs = partial(_call, path=f"/v1/denoise{_TRIVIAL}", body=_png(16)), 600
    with serving() as service:
        on_sqlite = _crowd(service, jobs, job)
    with serving(settings=settings) as service:
        start = _processor_seconds(postgres)
        on_postgres = _crowd(service, jobs, job)
        busy = _processor_seconds(postgres)
        time.sleep(20)
        idle = (_processor_seconds(postgres) - busy) / 20 / 2
        with ThreadPoolExecutor(2) as clients:
            slow = partial(service.denoise, _png(512), preset="paper", iterations=400)
            start_slow = _processor_seconds(postgres)
            taken = seconds(
                lambda: [each.result() for each in [clients.submit(slow) for _ in range(2)]]
            )
            running = (_processor_seconds(postgres) - start_slow) / taken / 2
    print_table(
        ["trivial jobs", "measured"],
        [
            ["a second on SQLite", on_sqlite],
            ["a second on PostgreSQL", on_postgres],
            ["PostgreSQL's processor time for each, ms", 1000 * (busy - start) / jobs],
            ["and for each second of an idle worker, ms", 1000 * idle],
            ["and of a worker in a long job, ms", 1000 * running],
        ],
    )


def main() -> None:
    with running_postgres() as postgres, tempfile.TemporaryDirectory() as share:

        def shared(name: str) -> dict[str, str]:
            return {
                "DEEPREST_DATABASE_URL": postgres.new_database(),
                "DEEPREST_STORAGE_URL": f"{share}/{name}",
            }

        backends = {"SQLite": {}, "PostgreSQL": shared("load")}
        print_table(
            [
                "50 clients",
                "library, jobs/s",
                "service, jobs/s",
                "ratio",
                "share of the cores: workers, API, database",
                "GET job, median ms",
                "p99 ms",
                "worst ms",
            ],
            (
                [f"{name}, {way}", *_throughput(settings, _png(512), way == "polling", postgres)]
                for name, settings in backends.items()
                for way in ("waiting", "polling")
            ),
        )
        print_table(["after jobs", "API, MB", "two workers, MB"], _memory())
        _database_rates(postgres, shared("rate"))


if __name__ == "__main__":
    main()
