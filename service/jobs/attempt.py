"""One attempt at a job, inside a worker."""

import logging
import secrets
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import TypeVar

from service.jobs.backend import Backend, file_key
from service.jobs.kinds import TASKS
from service.jobs.records import Artifact, Attempt, Outcome, Progress
from service.jobs.task import Output, Product
from service.logs import log_context
from service.problems import ServiceError, cause_of, is_disk_full, is_outage, problem_for
from service.storage.store import MissingFileError

_log = logging.getLogger(__name__)

Value = TypeVar("Value")

# A job fails once this many workers have died under it while the service stayed up.
MAX_CRASHES = 4
_REPORT_SECONDS = 0.2
_RETRY_SECONDS = 1.0
_RUNAWAY_SECONDS = 30
# The rest is for writing the result.
_COMPUTING_SHARE = 0.98

# Tasks that were told to stop and have not yet, with when they were told.
_abandoned: dict[Future[Product], float] = {}


def has_runaway_task() -> bool:
    return any(time.monotonic() - since > _RUNAWAY_SECONDS for since in list(_abandoned.values()))


def _despite_outages(work: Callable[[], Value], attempt: Attempt, fraction: float) -> Value:
    """An outage is never the job's fault, so it waits however long that takes."""
    while True:
        try:
            return work()
        except Exception as error:
            if is_disk_full(error) or not is_outage(error):
                raise
            _log.warning("Waiting for the storage: %s", cause_of(error))
        attempt.report(Progress(fraction=fraction, stage="waiting for storage"))
        time.sleep(_RETRY_SECONDS)


def _fetch_inputs(backend: Backend, attempt: Attempt, scratch: Path) -> dict[str, list[Path]]:
    spec = attempt.spec
    try:
        return {
            name: [backend.store.local_path(file_key(spec.folder, file), scratch) for file in files]
            for name, files in spec.inputs.items()
        }
    except MissingFileError:
        backend.installation.check_store()
        attempt.report(Progress(fraction=0, stage="reading"))  # raises if the job was deleted
        detail = "The job's input has been removed from the server's storage. Send it again."
        raise ServiceError(500, "input_lost", detail) from None


def _compute(backend: Backend, attempt: Attempt, scratch: Path) -> Product:
    """Run the task on another thread while this one reports, and watches for a cancel.

    Decoders and encoders cannot be interrupted, so a stopped task is left to end at its next
    progress call, and the worker is free at once.
    """
    settings, spec = backend.settings, attempt.spec
    inputs = _despite_outages(lambda: _fetch_inputs(backend, attempt, scratch), attempt, 0)
    task = TASKS[spec.kind](spec.fields, inputs, settings)
    latest = Progress(fraction=0, stage="reading")
    stop = threading.Event()

    def note_progress(fraction: float, stage: str) -> bool:
        nonlocal latest
        latest = Progress(fraction=round(fraction * _COMPUTING_SHARE, 4), stage=stage)
        return not stop.is_set()

    thread = ThreadPoolExecutor(1, thread_name_prefix="task")
    running = thread.submit(task.run, scratch, note_progress)
    deadline = time.monotonic() + settings.job_timeout_seconds
    try:
        while not wait([running], _REPORT_SECONDS).done:
            attempt.report(latest)
            if time.monotonic() > deadline and not running.done():
                raise ServiceError(
                    422,
                    "job_timeout",
                    f"The job ran past the limit of {settings.job_timeout_seconds:g} seconds. "
                    "Use a faster preset or a smaller image.",
                )
        return running.result()
    finally:
        stop.set()
        _abandoned[running] = time.monotonic()
        running.add_done_callback(_abandoned.pop)
        thread.shutdown(wait=False)


def _publish(
    backend: Backend, attempt: Attempt, product: Product, scratch: Path
) -> dict[str, Artifact]:
    """Store the files under names of this attempt's own. Only the recorded outcome counts."""
    spec, outputs, model = attempt.spec, dict(product.outputs), product.model
    if model is not None:
        outputs["model"] = Output(scratch / "model")
        model_bytes = outputs["model"].path.write_bytes(model.to_bytes())
    suffix = secrets.token_hex(6)
    keys = {name: file_key(spec.folder, f"{name}.{suffix}") for name in outputs}

    def store() -> None:
        backend.store.put({keys[name]: output.path for name, output in outputs.items()})
        if model is not None and product.keep_model:
            backend.models.keep(spec.owner, model, scratch)
        elif model is not None:
            backend.models.lend(spec.owner, model, spec.folder, keys["model"], model_bytes)

    # This raises if the job has been cancelled, or handed to another worker.
    attempt.report(Progress(fraction=_COMPUTING_SHARE, stage="storing"))
    _despite_outages(store, attempt, _COMPUTING_SHARE)
    return {
        name: Artifact(file=f"{name}.{suffix}", media_type=out.media_type, extension=out.extension)
        for name, out in outputs.items()
    }


def _run(backend: Backend, attempt: Attempt) -> Outcome:
    if len(attempt.crashes) >= MAX_CRASHES:
        raise ServiceError(
            500,
            "worker_crashed",
            f"{len(attempt.crashes)} workers died while running this job; the last "
            f"{attempt.crashes[-1]}. The usual cause is too little memory for the image.",
        )
    started = time.monotonic()
    with backend.scratch.folder() as scratch:
        product = _compute(backend, attempt, scratch)
        artifacts = _publish(backend, attempt, product, scratch)
    if product.model is not None:
        product.result.model_id = product.model.id
    product.result.seconds = round(time.monotonic() - started, 3)
    return Outcome(result=product.result, artifacts=artifacts)


def run_attempt(backend: Backend, attempt: Attempt) -> Outcome:
    """Run the job, and log and count how it ends. A failure is raised as a ServiceError."""
    spec, started = attempt.spec, time.monotonic()
    waited = max(0, (datetime.now(UTC) - attempt.created_at).total_seconds())

    def ended(outcome: str, **fields: object) -> None:
        seconds = time.monotonic() - started
        fields |= {"kind": spec.kind, "waited": round(waited, 3), "seconds": round(seconds, 3)}
        _log.info("Job %s", outcome, extra={"fields": fields})
        with suppress(Exception):  # a count is not worth a job
            backend.tallies.count(spec.kind, outcome, (waited, seconds))

    with log_context(job_id=attempt.job_id, request_id=spec.request_id):
        try:
            outcome = _run(backend, attempt)
        except Exception as error:
            problem = problem_for(error)
            ended("failed", code=problem.code)
            raise ServiceError(problem.status, problem.code, problem.detail) from None
        ended("succeeded")
        return outcome
