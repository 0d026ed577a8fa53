"""From a request to a job that is on disk."""

import asyncio
import hashlib
import json
import uuid
from typing import Any

from fastapi import Request

from service.api.context import AppContext
from service.api.forms import Upload, collect_fields, receive
from service.api.names import stem_of
from service.jobs.backend import Backend
from service.jobs.records import JobRecord, JobSpec
from service.jobs.task import MODEL_INPUT, Task
from service.problems import ServiceError

_RETRY_SECONDS = 5


def _hash(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def _admit(backend: Backend, task: Task[Any], upload: Upload) -> None:
    """Refuse a new job, or complete its inputs."""
    if model_id := task.needed_model():
        # The job's own copy: deleting the model cannot break a job that was accepted.
        copy = upload.folder / "input.model"
        copy.write_bytes(backend.data.models.read(model_id))
        task.inputs[MODEL_INPUT] = [copy]
    task.check()
    if backend.queue.has_queued(limit := backend.settings.max_queued_jobs):
        detail = f"The queue is full, at {limit} jobs. Try again shortly."
        raise ServiceError(429, "queue_full", detail, {"Retry-After": str(_RETRY_SECONDS)})


def _commit(
    backend: Backend, task_type: type[Task[Any]], upload: Upload, job_id: str, keyed: bool
) -> JobRecord:
    folder = upload.folder.name
    try:
        values = collect_fields(task_type.fields_type, upload.texts)
        task = task_type(values, upload.files, backend.settings.max_pixels)
        fields = task.fields.model_dump(mode="json", exclude_defaults=True)
        fingerprint = _hash([task.kind, fields, upload.digests])
        record = backend.queue.find(job_id) if keyed else None
        if record is None:
            _admit(backend, task, upload)
            backend.data.jobs.make_durable(folder)
    except Exception:
        backend.data.jobs.remove(folder)
        raise
    if record is None:
        # From here an error may leave the job committed, so its folder is left to the sweeper.
        inputs = {name: [path.name for path in paths] for name, paths in task.inputs.items()}
        spec = JobSpec(
            kind=task.kind,
            folder=folder,
            fields=fields,
            inputs=inputs,
            fingerprint=fingerprint,
            stem=stem_of(upload.file_name),
        )
        backend.queue.submit(job_id, spec)
        record = backend.queue.get(job_id)
    if record.spec.folder != folder:
        backend.data.jobs.remove(folder)
    if record.spec.fingerprint != fingerprint:
        detail = "This Idempotency-Key was used for a different request. Use a new key."
        raise ServiceError(409, "idempotency_conflict", detail)
    return record


async def submit(context: AppContext, request: Request, task_type: type[Task[Any]]) -> JobRecord:
    """Accept a job, or find the one that this request's idempotency key already made."""
    backend = context.backend
    key = request.headers.get("idempotency-key", "").strip()
    job_id = _hash(["idempotency", key])[:32] if key else uuid.uuid4().hex
    folder = backend.data.jobs.create(job_id)
    try:
        upload = await receive(
            request,
            backend.data.jobs.path(folder),
            task_type.files,
            task_type.fields_type,
            backend.settings.max_upload_bytes,
        )
    except BaseException:
        backend.data.jobs.remove(folder)
        raise
    record = await asyncio.to_thread(_commit, backend, task_type, upload, job_id, bool(key))
    context.pool.wake()
    return record
