"""The routes that act on all the jobs with one label."""

import io
import json
import stat
import struct
import zipfile
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import chain
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, Field

from deeprest import InvalidOptionError, hosting
from deeprest.hosting import Options
from service.api import openapi
from service.api.access import Owner
from service.api.context import AppContext, Context
from service.api.fields import read_query
from service.api.handling import Label
from service.api.schemas import Job
from service.jobs.file_names import artifact_name, attachment, stem_of
from service.jobs.records import JobRecord
from service.jobs.task import RESULTS
from service.problems import ServiceError
from service.storage.names import file_key
from service.storage.store import MissingFileError

router = APIRouter(prefix="/v1", tags=["jobs"])

_ZIP, _MANIFEST = "application/zip", "manifest.json"
_EXTENDED_TIMESTAMP = 0x5455


class LabelQuery(Options):
    label: Label | None = Field(None, description="The label that the jobs were sent with.")


class Cancelled(BaseModel):
    cancelled: int = Field(description="How many jobs were stopped.")


class Deleted(BaseModel):
    deleted: int = Field(description="How many jobs were removed.")


_PARAMETERS = {"parameters": [x | {"required": True} for x in openapi.query_parameters(LabelQuery)]}


def _label(request: Request) -> str:
    if (label := read_query(request, LabelQuery).label) is None:
        raise InvalidOptionError("label: give the label that the jobs were sent with.")
    return label


@router.post("/jobs/cancel", responses=openapi.problems(), openapi_extra=_PARAMETERS)
def cancel_jobs(request: Request, context: Context, owner: Owner) -> Cancelled:
    """Stop every job with this label that is queued or running."""
    backend, label, stopped = context.backend, _label(request), 0
    # The queue is emptied first, or each worker that was freed would start another of them.
    for status in ("queued", "running"):
        for record in list(backend.queue.with_label(owner, label, status))[::-1]:
            stopped += backend.cancel_job(record)
    return Cancelled(cancelled=stopped)


@router.delete("/jobs", responses=openapi.problems(), openapi_extra=_PARAMETERS)
def delete_jobs(request: Request, context: Context, owner: Owner) -> Deleted:
    """Remove every job with this label, and its files. Those that have not ended are cancelled."""
    # The newest go first, or each worker that was freed would start another of them.
    records = list(context.backend.queue.with_label(owner, _label(request)))[::-1]
    for record in records:
        context.backend.delete_job(record)
    return Deleted(deleted=len(records))


class _Sink(io.RawIOBase):
    """It cannot seek, so that zipfile never goes back over what has been sent."""

    def __init__(self) -> None:
        self._parts = list[bytes]()

    def write(self, data: Any) -> int:
        self._parts.append(bytes(data))
        return len(data)

    def drained(self) -> bytes:
        data, self._parts = b"".join(self._parts), []
        return data


def _free_name(name: str, record: JobRecord, used: set[str]) -> str:
    """Many file systems ignore case."""
    if name.casefold() in used:
        stem, extension = hosting.split_name(name)
        plain = stem.removesuffix(".ome")
        name = f"{plain}-{record.id[:12]}{stem.removeprefix(plain)}.{extension}"
    used.add(name.casefold())
    return name


def _entry(name: str, made: datetime) -> zipfile.ZipInfo:
    entry = zipfile.ZipInfo(name, made.astimezone().timetuple()[:6])
    entry.external_attr = (stat.S_IFREG | 0o644) << 16
    # A zip's own times have no zone, so this field gives the moment too.
    entry.extra = struct.pack("<HHBI", _EXTENDED_TIMESTAMP, 5, 1, int(made.timestamp()))
    # Noisy pixels hardly pack, but Java reads a streamed entry only if it is marked as deflated.
    entry.compress_type = zipfile.ZIP_DEFLATED
    # The attribute has a public name only from Python 3.13, which keeps this one.
    entry._compresslevel = 0  # type: ignore[attr-defined]
    return entry


def _zipped(context: AppContext, label: str, records: Iterator[JobRecord]) -> Iterator[bytes]:
    sink, store, jobs, used = _Sink(), context.backend.store, [], {_MANIFEST}
    with zipfile.ZipFile(sink, "w") as archive:
        for record in records:
            jobs.append(Job.of(record, context).model_dump(mode="json", exclude_none=True))
            if record.outcome is None:
                continue
            name = next(each for each in RESULTS if each in record.outcome.artifacts)
            artifact = record.outcome.artifacts[name]
            try:
                size = store.size(key := file_key(record.spec.folder, artifact.file))
                first = next(chunks := store.read(key, 0, size))
            except MissingFileError:  # the job has just been deleted
                continue
            jobs[-1]["file"] = _free_name(
                artifact_name(record.spec, name, artifact.extension), record, used
            )
            stated = _entry(jobs[-1]["file"], record.finished_at or record.created_at)
            with archive.open(stated, "w", force_zip64=size > 1 << 30) as entry:
                for chunk in chain([first], chunks):
                    entry.write(chunk)
                    yield sink.drained()
        manifest = json.dumps({"label": label, "jobs": jobs}, indent=1)
        archive.writestr(_entry(_MANIFEST, datetime.now(UTC)), manifest)
    yield sink.drained()


@router.get(
    "/results.zip",
    response_class=Response,
    responses={200: {"content": openapi.binary([_ZIP])}, **openapi.problems("job_not_found")},
    openapi_extra=_PARAMETERS,
)
def get_results(request: Request, context: Context, owner: Owner) -> Response:
    """A zip with the result of each job with this label that succeeded, and a manifest of all."""
    records = context.backend.queue.with_label(owner, label := _label(request))
    if (first := next(records, None)) is None:
        raise ServiceError(404, "job_not_found", f"No job has the label {label[:80]!r}.")
    name = stem_of(f"{label.replace('/', '_')}.zip") or "results"
    headers = {"Content-Disposition": attachment(f"{name}.zip"), "X-Accel-Buffering": "no"}
    return StreamingResponse(_zipped(context, label, chain([first], records)), 200, headers, _ZIP)
