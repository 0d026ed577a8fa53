"""Validating a submission and storing it durably as a job."""

import asyncio
import hashlib
import json
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fastapi import Request
from sqlalchemy.exc import SQLAlchemyError

from deeprest import InvalidOptionError, hosting
from service.api.context import AppContext
from service.api.fields import collect_fields
from service.api.forms import Upload, receive
from service.api.handling import Handling, form_of, handling_of
from service.jobs.backend import Backend
from service.jobs.file_names import base_name, stem_of
from service.jobs.records import JobRecord, JobSpec, UserPaths
from service.jobs.task import MODEL_INPUT, Task
from service.jobs.user_paths import JobFiles, home_of
from service.logs import add_to_log_context
from service.problems import ServiceError, about, is_disk_full
from service.storage.names import file_key, new_folder
from service.storage.schema import ANONYMOUS

_RETRY_SECONDS = 5
_MAX_NAME_LENGTH = 255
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
    context: AppContext
    job_id: str
    keyed: bool
    owner: str
    request_id: str
    traceparent: str
    tracestate: str

    @property
    def backend(self) -> Backend:
        return self.context.backend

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
        room = limit - self.backend.queue.table.queued()
        if room <= 0 and self._earlier() is None:
            detail = f"The queue is full, at {limit} jobs. Try again shortly."
            raise ServiceError(429, "queue_full", detail, {"Retry-After": str(_RETRY_SECONDS)})
        return room

    def _enqueue(self, spec: JobSpec, callback_url: str | None) -> None:
        try:
            with _turn if self.room_in_queue() < _NEARLY_FULL else nullcontext() as taking_turns:
                if taking_turns:
                    self.room_in_queue()
                self.backend.submit(self.job_id, spec, callback_url)
        except Exception as error:
            # After any other error the job may be committed, so its files are left to the sweeper.
            if isinstance(error, ServiceError) or is_disk_full(error):
                self._discard(spec)
            raise

    def _discard(self, spec: JobSpec) -> None:
        try:
            self.backend.remove_folder(spec.folder)
        except SQLAlchemyError:
            # With the disk full, the rows can be removed only after the files.
            with suppress(OSError):
                self.backend.store.remove(file_key(spec.folder, "").rstrip("/"))

    def _user_paths(self, task: Task[Any], upload: Upload, handling: Handling) -> UserPaths | None:
        """Check them, and give the task its source if that can be read from here."""
        source, destination, first = handling.source, handling.destination, task.first
        if not (source or destination):
            return None
        paths = UserPaths(
            part=home_of(self.owner),
            source=source,
            destination=destination,
            overwrite=handling.overwrite,
        )
        files = JobFiles(self.backend, paths)
        if destination:
            files.check_destination(destination)
            task.check_destination(destination.rpartition("/")[2])
        if not task.may_replace_input() and files.replaces_any_of_source():
            raise InvalidOptionError(
                "destination: it is the source, and a preview, a crop, codes or a model could not "
                "stand in for that. Give the result another name."
            )
        if source and first in upload.files:
            raise InvalidOptionError(
                f"source: it takes the place of {first}. Send only one of them."
            )
        if source and (path := files.accept_source(source, upload.folder, task.kind)):
            task.inputs[first] = [path]
        return paths

    def _accept(
        self,
        task: Task[Any],
        upload: Upload,
        fields: dict[str, Any],
        handling: Handling,
        fingerprint: str,
    ) -> JobRecord:
        backend, first = self.backend, task.first
        if handling.callback_url:
            self.context.webhooks.check(handling.callback_url)
        user_paths = self._user_paths(task, upload, handling)
        if model_id := task.needed_model():
            # The job gets its own copy, so deleting the model cannot break an accepted job.
            copy = backend.models.copy_to(self.owner, model_id, upload.folder / "input.model")
            task.inputs[MODEL_INPUT] = [copy]
        if first in task.inputs:
            task.check()
            if user_paths and (destination := user_paths.destination):
                JobFiles(backend, user_paths).check_result(destination, task.extension())
        if user_paths and user_paths.source and not user_paths.copied:
            task.inputs.pop(first, None)
        file_name = (handling.source or upload.file_name).rstrip("/")
        spec = JobSpec(
            kind=task.kind,
            folder=new_folder(self.job_id),
            fields=fields,
            inputs={name: [path.name for path in paths] for name, paths in task.inputs.items()},
            fingerprint=fingerprint,
            stem=stem_of(file_name),
            owner=self.owner,
            request_id=self.request_id,
            traceparent=self.traceparent,
            tracestate=self.tracestate,
            label=handling.label,
            input_name=base_name(file_name)[:_MAX_NAME_LENGTH] or None,
            model_name=getattr(handling, "name", None),
            files=user_paths,
            calls_back=bool(handling.callback_url),
        )
        paths = (path for paths in task.inputs.values() for path in paths)
        files = {file_key(spec.folder, path.name): path for path in paths}
        if not files:
            # The sweeper finds the rows of a job that was never committed by its folder.
            (empty := upload.folder / "input.0").touch()
            files = {file_key(spec.folder, empty.name): empty}
        backend.store.put(files)
        with _in_turn():
            self._enqueue(spec, handling.callback_url)
            self.context.pool.wake()
            record = backend.queue.get(self.owner, self.job_id)
        if record.spec.folder != spec.folder:
            self._discard(spec)
        return record

    def commit(self, task_type: type[Task[Any]], upload: Upload) -> JobRecord:
        values, handling_type = (
            collect_fields(form_of(task_type), upload.texts),
            handling_of(task_type),
        )
        handling = handling_type.parse({x: values.pop(x, None) for x in handling_type.model_fields})
        destination = handling.destination or "/"
        if "output_format" in task_type.fields_type.model_fields and not destination.endswith("/"):
            with about("destination"):
                values["output_format"] = hosting.format_of_path(
                    Path(destination), values.get("output_format")
                )
        task = task_type(values, dict(upload.files), self.backend.settings)
        fields = task.fields.model_dump(mode="json", exclude_defaults=True)
        fingerprint = _hash(
            [task.kind, fields | handling.model_dump(exclude_defaults=True), upload.digests]
        )
        record = self._earlier() or self._accept(task, upload, fields, handling, fingerprint)
        if record.spec.fingerprint != fingerprint:
            detail = "This Idempotency-Key was used for a different request. Use a new key."
            raise ServiceError(409, "idempotency_conflict", detail)
        return record


def _keyed_id(context: AppContext, owner: str, key: str) -> str:
    """The id that an idempotency key gives, or gave before the owner's API key had a name."""
    owners = owner, *context.owners.formers.get(owner, ())
    scopes = ([] if each == ANONYMOUS else [each] for each in owners)
    own, *earlier = (_hash(["idempotency", key, *scope])[:32] for scope in scopes)
    found = context.backend.queue.find_all(earlier)
    return next((record.id for record in found if record.spec.owner == owner), own)


async def submit(
    context: AppContext, owner: str, request: Request, task_type: type[Task[Any]]
) -> JobRecord:
    """Accept a job, or find the one that this request's idempotency key already made."""
    backend = context.backend
    key = request.headers.get("idempotency-key", "").strip()
    job_id = await asyncio.to_thread(_keyed_id, context, owner, key) if key else uuid.uuid4().hex
    state = request.state
    submission = _Submission(
        context, job_id, bool(key), owner, state.request_id, state.traceparent, state.tracestate
    )
    await asyncio.to_thread(submission.room_in_queue)
    limit = backend.settings.max_upload_bytes
    async with receive(request, backend, task_type.files, form_of(task_type), limit) as upload:
        record = await asyncio.to_thread(submission.commit, task_type, upload)
    add_to_log_context(job_id=job_id)
    return record
