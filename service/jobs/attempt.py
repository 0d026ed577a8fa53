"""One attempt at a job, inside a worker."""

import logging
import threading
import time
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from service.jobs.backend import Backend
from service.jobs.kinds import TASKS
from service.jobs.oversight import Overseer
from service.jobs.records import Artifact, Attempt, JobSpec, Outcome, Progress
from service.jobs.task import Output, Product
from service.logs import log_context
from service.problems import ServiceError, problem_for
from service.storage.names import file_key, token
from service.storage.store import MissingFileError

_log = logging.getLogger(__name__)

# A job fails after this many workers have crashed while running it. Service restarts do not count.
MAX_CRASHES = 4
# The share of a job's progress given to computing. The rest is for writing the result.
_COMPUTING_SHARE = 0.98


def _fetch_inputs(backend: Backend, spec: JobSpec, scratch: Path) -> dict[str, list[Path]]:
    try:
        return {
            name: [backend.store.local_path(file_key(spec.folder, file), scratch) for file in files]
            for name, files in spec.inputs.items()
        }
    except MissingFileError:
        backend.installation.check_store()
        raise


def _compute(backend: Backend, attempt: Attempt, overseer: Overseer, scratch: Path) -> Product:
    spec, stop = attempt.spec, threading.Event()
    try:
        inputs = overseer.transfer(lambda: _fetch_inputs(backend, spec, scratch))
    except MissingFileError:
        attempt.report(overseer.progress)  # raises if the job was deleted
        detail = "The job's input has been removed from the server's storage. Send it again."
        raise ServiceError(500, "input_lost", detail) from None
    task = TASKS[spec.kind](spec.fields, inputs, backend.settings)

    def note_progress(fraction: float, stage: str) -> bool:
        overseer.progress = Progress(fraction=round(fraction * _COMPUTING_SHARE, 4), stage=stage)
        return not stop.is_set()

    try:
        note_progress(0, "reading")
        return overseer.compute(lambda: task.run(scratch, note_progress))
    finally:
        stop.set()


def _publish(
    backend: Backend, attempt: Attempt, overseer: Overseer, product: Product, scratch: Path
) -> dict[str, Artifact]:
    """Store the files under names unique to this attempt. Only the recorded outcome's are used."""
    spec, outputs, model = attempt.spec, dict(product.outputs), product.model
    if model is not None:
        outputs["model"] = Output(scratch / "model")
        model_bytes = outputs["model"].path.write_bytes(model.to_bytes())
    suffix = token()
    keys = {name: file_key(spec.folder, f"{name}.{suffix}") for name in outputs}

    overseer.progress = Progress(fraction=_COMPUTING_SHARE, stage="storing")
    # This raises if the job has been cancelled, or handed to another worker.
    attempt.report(overseer.progress)
    overseer.transfer(lambda: backend.store.put({keys[x]: outputs[x].path for x in outputs}))
    if model is not None and product.keep_model:
        overseer.transfer(lambda: backend.models.keep(spec.owner, model, scratch))
    elif model is not None:
        lent = spec.owner, model, spec.folder, keys["model"], model_bytes
        overseer.transfer(lambda: backend.models.lend(*lent))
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
    started, overseer = time.monotonic(), Overseer(backend, attempt)
    with backend.scratch.folder() as scratch:
        product = _compute(backend, attempt, overseer, scratch)
        artifacts = _publish(backend, attempt, overseer, product, scratch)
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
        with suppress(Exception):  # a failure to record metrics must not fail the job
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
