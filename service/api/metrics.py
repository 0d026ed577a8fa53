"""Prometheus metrics for this process's requests, and for jobs and workers on all machines."""

import logging
import time
from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Histogram,
    ProcessCollector,
    generate_latest,
)
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from service.jobs.backend import Backend
from service.jobs.kinds import TASKS
from service.problems import cause_of, is_outage
from service.storage import tallies

_log = logging.getLogger(__name__)

MEDIA_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_TIMES = {
    tallies.WAITS: ("deeprest_job_wait_seconds", "From submission to the last attempt's start."),
    tallies.RUNS: ("deeprest_job_run_seconds", "From the last attempt's start to its end."),
}


def _totals(counts: Mapping[Sequence[str], float]) -> Iterator[Metric]:
    outcomes = CounterMetricFamily("deeprest_jobs", "Jobs that ended.", labels=["kind", "outcome"])
    for kind in TASKS:
        for outcome in ("succeeded", "failed", "cancelled"):
            outcomes.add_metric([kind, outcome], counts.get((tallies.OUTCOMES, kind, outcome), 0))
    yield outcomes
    for status, text in (
        ("delivered", "Calls that got a 2xx."),
        ("given_up", "Calls that never did."),
    ):
        total = counts.get((tallies.CALLS, "", status), 0)
        yield CounterMetricFamily(f"deeprest_webhooks_{status}", text, total)
    for tally, (name, text) in _TIMES.items():
        times = HistogramMetricFamily(name, text, labels=["kind"])
        for kind in TASKS:
            within = accumulate(counts.get((tally, kind, str(each)), 0) for each in tallies.BOUNDS)
            buckets = list(zip(map(floatToGoString, tallies.BOUNDS), within, strict=True))
            times.add_metric([kind], buckets, counts.get((tally, kind, tallies.SUM), 0))
        yield times


class _FromDatabase(Collector):
    def __init__(self, backend: Backend) -> None:
        self._backend = backend

    def _read(self) -> Iterator[Metric]:
        counts, workers = self._backend.queue.table, self._backend.presence.beating()
        oldest = counts.oldest_queued()
        age = 0 if oldest is None else max(0, time.time() - oldest / 1000)
        # A dead worker's job counts as waiting, until another worker requeues it.
        orphans = sum(each not in workers for each in counts.busy_workers(with_parts=False))
        waiting, running = counts.queued() + orphans, max(0, counts.running() - orphans)
        yield GaugeMetricFamily("deeprest_queue_depth", "Jobs that wait.", waiting)
        yield GaugeMetricFamily("deeprest_queue_oldest_seconds", "The longest of their waits.", age)
        yield GaugeMetricFamily("deeprest_parts_waiting", "Parts that wait.", counts.queued_parts())
        yield GaugeMetricFamily("deeprest_jobs_running", "Jobs that run.", running)
        yield GaugeMetricFamily(
            "deeprest_workers_live", "Workers that are ready.", sum(workers.values())
        )
        owed = self._backend.callbacks.owed()
        yield GaugeMetricFamily("deeprest_webhooks_owed", "Calls for jobs that have ended.", owed)
        yield from _totals(self._backend.tallies.read())

    def collect(self) -> list[Metric]:
        try:
            found = list(self._read())
        except Exception as error:
            if not is_outage(error):
                raise
            _log.warning("Could not read the metrics of jobs: %s", cause_of(error))
            found = []
        return [
            GaugeMetricFamily("deeprest_database_up", "Whether it answers.", bool(found)),
            *found,
        ]


class Metrics:
    def __init__(self, backend: Backend) -> None:
        self._registry = registry = CollectorRegistry()
        registry.register(_FromDatabase(backend))
        ProcessCollector(namespace="deeprest", registry=registry)
        labels = ["method", "route"]
        self._requests = Counter(
            "deeprest_http_requests", "Requests answered.", [*labels, "status"], registry=registry
        )
        self._seconds = Histogram(
            "deeprest_http_request_seconds", "Time to answer.", labels, registry=registry
        )

    def count_request(self, method: str, route: str, status: int, seconds: float) -> None:
        self._requests.labels(method, route, status).inc()
        self._seconds.labels(method, route).observe(seconds)

    def text(self) -> bytes:
        return generate_latest(self._registry)
