"""Validating a submission and storing it durably as a job."""

import asyncio
import hashlib
import json
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from typing import Any

from fastapi import Request

from service.api.context import AppContext
from service.api.fields import collect_fields
from service.api.forms import Upload, receive
from service.api.names import stem_of
from service.jobs.backend import Backend
from service.jobs.records import JobRecord, JobSpec
from service.jobs.task import MODEL_INPUT, Task
from service.logs import add_to_log_context
from service.problems import ServiceError, is_disk_full
from service.storage.names import file_key, new_folder
from service.storage.schema import ANONYMOUS

_RETRY_SECONDS = 5
# Within this many jobs of the queue limit, submissions are serialised so they cannot overshoot it.
_NEARLY_FULL = 100
_turn = threading.Lock()
# Limits concurrent submissions, so that a burst does not starve other requests of the GIL.
_slots = threading.BoundedSemaphore(3)
_SLOT_SECONDS = 1.0


@contextmanager
def _in_turn() -> Iterator[None]:
    """A soft limit: when the database is slow, waiting longer for a slot would only add delay."""
    taken = _slots.acquire(timeout=_SLOT_SECONDS)
    try:
        yield
    finally:
        if taken:
            _slots.release()


def _hash(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


@dataclass(frozen=True)
class _Submission:
    backend: Backend
    job_id: str
    keyed: bool
    owner: str
    request_id: str
    wake_workers: Callable[[], None]

    def _earlier(self) -> JobRecord | None:
        """The job with this idempotency key. An expired one is deleted now, to free its id."""
        record = self.backend.queue.find(self.job_id) if self.keyed else None
        if record and self.backend.has_expired(record):
            self.backend.delete_job(record)
            return None
        return record

    def room_in_queue(self) -> int:
        """Return the number of free places. A new job is refused if the queue is full."""
        limit = self.backend.settings.max_queued_jobs
        room = limit - self.backend.queue.counts.queued()
        if room <= 0 and self._earlier() is None:
            detail = f"The queue is full, at {limit} jobs. Try again shortly."
            raise ServiceError(429, "queue_full", detail, {"Retry-After": str(_RETRY_SECONDS)})
        return room

    def _enqueue(self, spec: JobSpec) -> None:
        try:
            with _turn if self.room_in_queue() < _NEARLY_FULL else nullcontext() as taking_turns:
                if taking_turns:
                    self.room_in_queue()
                self.backend.queue.submit(self.job_id, spec)
        except Exception as error:
            # After any other error the job may be committed, so its files are left to the sweeper.
            if isinstance(error, ServiceError) or is_disk_full(error):
                self._discard(spec)
            raise

    def _discard(self, spec: JobSpec) -> None:
        with suppress(OSError):
            self.backend.store.remove(file_key(spec.folder, "").rstrip("/"))

    def _accept(
        self, task: Task[Any], upload: Upload, fields: dict[str, Any], fingerprint: str
    ) -> JobRecord:
        backend = self.backend
        if model_id := task.needed_model():
            # The job gets its own copy, so deleting the model cannot break an accepted job.
            copy = backend.models.copy_to(self.owner, model_id, upload.folder / "input.model")
            task.inputs[MODEL_INPUT] = [copy]
        task.check()
        spec = JobSpec(
            kind=task.kind,
            folder=new_folder(self.job_id),
            fields=fields,
            inputs={name: [path.name for path in paths] for name, paths in task.inputs.items()},
            fingerprint=fingerprint,
            stem=stem_of(upload.file_name),
            owner=self.owner,
            request_id=self.request_id,
        )
        paths = (path for paths in task.inputs.values() for path in paths)
        backend.store.put({file_key(spec.folder, path.name): path for path in paths})
        with _in_turn():
            self._enqueue(spec)
            self.wake_workers()
            record = backend.queue.get(self.owner, self.job_id)
        if record.spec.folder != spec.folder:
            self._discard(spec)
        return record

    def commit(self, task_type: type[Task[Any]], upload: Upload) -> JobRecord:
        values = collect_fields(task_type.fields_type, upload.texts)
        task = task_type(values, upload.files, self.backend.settings)
        fields = task.fields.model_dump(mode="json", exclude_defaults=True)
        fingerprint = _hash([task.kind, fields, upload.digests])
        record = self._earlier() or self._accept(task, upload, fields, fingerprint)
        if record.spec.fingerprint != fingerprint:
            detail = "This Idempotency-Key was used for a different request. Use a new key."
            raise ServiceError(409, "idempotency_conflict", detail)
        return record


async def submit(
    context: AppContext, owner: str, request: Request, task_type: type[Task[Any]]
) -> JobRecord:
    """Accept a job, or find the one that this request's idempotency key already made."""
    backend = context.backend
    key = request.headers.get("idempotency-key", "").strip()
    scoped = ["idempotency", key, *[owner] * (owner != ANONYMOUS)]
    job_id = _hash(scoped)[:32] if key else uuid.uuid4().hex
    submission = _Submission(
        backend, job_id, bool(key), owner, request.state.request_id, context.pool.wake
    )
    await asyncio.to_thread(submission.room_in_queue)
    limit = backend.settings.max_upload_bytes
    async with receive(request, backend, task_type.files, task_type.fields_type, limit) as upload:
        record = await asyncio.to_thread(submission.commit, task_type, upload)
    add_to_log_context(job_id=job_id)
    return record
