"""The schemas of the API's JSON responses."""

from datetime import datetime
from functools import cache
from typing import Any

from fastapi import Response
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel, Field

from deeprest.hosting import Options
from service.api.context import AppContext
from service.jobs.callbacks import Delivery
from service.jobs.kinds import TASKS
from service.jobs.previews import PREVIEWS
from service.jobs.records import JobRecord, JobResult, KindName, Parts, Progress, Status
from service.problems import Problem


def job_address(context: AppContext, job_id: str) -> str:
    return f"{context.root_path}/v1/jobs/{job_id}"


@cache
def _defaults(kind: KindName) -> dict[str, Any]:
    fields: Options = TASKS[kind].fields_type()
    return fields.model_dump(mode="json", exclude_none=True)


class Job(BaseModel):
    """A submitted job and its current state."""

    id: str = Field(description="Its address is /v1/jobs/ and this.")
    kind: KindName = Field(description="The route that it was submitted to.")
    status: Status = Field(description="succeeded has `result`, failed `error`, cancelled neither.")
    label: str | None = None
    input_name: str | None = Field(
        None, description="The name of the first file, or of the source."
    )
    source: str | None = Field(None, description="The source's whole path, if one was given.")
    options: dict[str, Any] = Field({}, description="Those that it runs with, defaults included.")
    progress: Progress
    parts: Parts | None = None
    result: JobResult | None = None
    artifacts: dict[str, str] = Field(description="The address of each file the job made.")
    error: Problem | None = None
    webhook: Delivery | None = None
    created_at: datetime
    started_at: datetime | None = None
    finished_at: datetime | None = None
    expires_at: datetime | None = Field(description="When the job and its files will be deleted.")

    @classmethod
    def of(cls, record: JobRecord, context: AppContext) -> "Job":
        names = [n for n in record.outcome.artifacts if n != PREVIEWS] if record.outcome else []
        address, retention = job_address(context, record.id), context.backend.retention
        return cls(
            id=record.id,
            kind=record.spec.kind,
            status=record.status,
            label=record.spec.label,
            input_name=record.spec.input_name,
            source=record.spec.files.source if record.spec.files else None,
            options=_defaults(record.spec.kind) | record.spec.fields,
            progress=record.progress,
            parts=record.parts,
            result=record.outcome.result if record.outcome else None,
            artifacts={name: f"{address}/artifacts/{name}" for name in names},
            error=record.error,
            webhook=context.backend.callbacks.status_of(record.spec.folder)
            if record.spec.calls_back
            else None,
            created_at=record.created_at,
            started_at=record.started_at,
            finished_at=record.finished_at,
            expires_at=record.finished_at + retention if record.finished_at else None,
        )

    @classmethod
    async def soon(cls, record: JobRecord, context: AppContext) -> "Job":
        """For the event loop, which must not wait while the database is asked about a webhook."""
        if record.spec.calls_back:
            return await run_in_threadpool(cls.of, record, context)
        return cls.of(record, context)


class Paging(Options):
    limit: int = Field(50, ge=1, le=1000, description="The most entries to give.")
    offset: int = Field(0, ge=0, le=2**31 - 1, description="How many of the newest to skip.")

    def next_offset(self, found: int) -> int | None:
        """The next page's offset. `found` is the row count of a query for `limit` + 1 rows."""
        return self.offset + self.limit if found > self.limit else None


class Page(BaseModel):
    next_offset: int | None = Field(None, description="The next page's offset; absent on the last.")


def as_json(
    body: BaseModel,
    status: int = 200,
    headers: dict[str, str] | None = None,
    media_type: str = "application/json",
) -> Response:
    """A JSON response that omits absent fields instead of sending null."""
    return Response(body.model_dump_json(exclude_none=True), status, headers, media_type)
