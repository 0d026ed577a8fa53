"""One attempt at a job, inside a worker."""

import secrets
import threading
import time
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

from service.jobs.backend import Backend
from service.jobs.engine import Report
from service.jobs.kinds import TASKS
from service.jobs.records import Artifact, JobSpec, Outcome, Progress
from service.jobs.task import Output, Product
from service.problems import ServiceError
from service.storage.files import sync

_REPORT_SECONDS = 0.2
# The rest is for writing the result.
_COMPUTING_SHARE = 0.98


def _compute(backend: Backend, spec: JobSpec, scratch: Path, report: Report) -> Product:
    """Run the task on another thread while this one reports, and watches for a cancel.

    Decoders and encoders cannot be interrupted, so a stopped task is left to end at its next
    progress call, and the worker is free at once.
    """
    settings, folder = backend.settings, backend.data.jobs.path(spec.folder)
    inputs = {name: [folder / file for file in files] for name, files in spec.inputs.items()}
    task = TASKS[spec.kind](spec.fields, inputs, settings.max_pixels)
    latest = Progress(fraction=0, stage="reading")
    abandoned = threading.Event()

    def note_progress(fraction: float, stage: str) -> bool:
        nonlocal latest
        latest = Progress(fraction=round(fraction * _COMPUTING_SHARE, 4), stage=stage)
        return not abandoned.is_set()

    deadline = time.monotonic() + settings.job_timeout_seconds
    thread = ThreadPoolExecutor(1, thread_name_prefix="task")
    try:
        running = thread.submit(task.run, scratch, note_progress)
        while not wait([running], _REPORT_SECONDS).done:
            if time.monotonic() > deadline:
                raise ServiceError(
                    422,
                    "job_timeout",
                    f"The job ran past the limit of {settings.job_timeout_seconds:g} seconds. "
                    "Use a faster preset or a smaller image.",
                )
            report(latest)
        return running.result()
    finally:
        abandoned.set()
        thread.shutdown(wait=False)


def run_attempt(backend: Backend, spec: JobSpec, report: Report) -> Outcome:
    started = time.monotonic()
    folder = backend.data.jobs.path(spec.folder)
    scratch = folder / secrets.token_hex(6)
    scratch.mkdir()
    product = _compute(backend, spec, scratch, report)
    result, outputs, model = product.result, dict(product.outputs), product.model
    if model is not None:
        outputs["model"] = Output(scratch / "model")
        model.save(scratch / "model")

    paths = {n: out.path.rename(folder / f"{n}.{scratch.name}") for n, out in outputs.items()}
    scratch.rmdir()
    for path in paths.values():
        sync(path)
    sync(folder)
    if model is not None:
        result.model_id = model.id
        if product.keep_model:
            report(Progress(fraction=_COMPUTING_SHARE, stage="storing"))  # raises if cancelled
            backend.data.models.keep(model)
        else:
            backend.data.models.lend(model, paths["model"])
    result.seconds = round(time.monotonic() - started, 3)
    artifacts = {
        name: Artifact(file=paths[name].name, media_type=out.media_type, extension=out.extension)
        for name, out in outputs.items()
    }
    return Outcome(result=result, artifacts=artifacts)
