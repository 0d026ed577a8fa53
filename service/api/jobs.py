"""The routes that list, follow, cancel and delete jobs."""

import asyncio
import time
from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import APIRouter, Path, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse
from pydantic import BeforeValidator, Field
from sqlalchemy.exc import SQLAlchemyError

from deeprest.hosting import Options
from service.api import openapi
from service.api.access import Owner
from service.api.context import AppContext, Context
from service.api.fields import read_query
from service.api.handling import Label
from service.api.schemas import Job, Page, Paging, as_json
from service.jobs.records import JobRecord, Status
from service.logs import add_to_log_context
from service.problems import ServiceError

router = APIRouter(prefix="/v1/jobs", tags=["jobs"])

_EVENT_SECONDS = 0.2
_KEEP_ALIVE_SECONDS = 15
_EVENT_STREAM = "text/event-stream"
JobId = Annotated[str, Path(description="The job's id.")]


class ListQuery(Paging):
    status: Annotated[Status, BeforeValidator(str.lower)] | None = Field(
        None, description="Only jobs in this state."
    )
    label: Label | None = Field(None, description="Only jobs with this label.")


class WaitQuery(Options):
    wait: float = Field(0, ge=0, le=3600, description="Seconds to wait for the job to end.")


class JobPage(Page):
    jobs: list[Job]


def find_job(context: AppContext, owner: str, job_id: str) -> JobRecord:
    record = context.backend.queue.get(owner, job_id)
    add_to_log_context(job_id=record.id)
    return record


@router.get(
    "",
    response_model=JobPage,
    responses=openapi.problems(),
    openapi_extra={"parameters": openapi.query_parameters(ListQuery)},
)
def list_jobs(request: Request, context: Context, owner: Owner) -> Response:
    """List jobs, newest first."""
    query, queue = read_query(request, ListQuery), context.backend.queue
    job_ids = queue.table.newest(owner, query.status, query.label, query.limit + 1, query.offset)
    records = queue.in_order(job_ids)
    jobs = [Job.of(record, context) for record in records[: query.limit]]
    return as_json(JobPage(jobs=jobs, next_offset=query.next_offset(len(records))))


@router.head("/{id}", include_in_schema=False)
@router.get(
    "/{id}",
    response_model=Job,
    responses=openapi.problems("job_not_found"),
    openapi_extra={"parameters": openapi.query_parameters(WaitQuery)},
)
async def get_job(id: JobId, request: Request, context: Context, owner: Owner) -> Response:
    """Get a job. With `wait`, the response comes as soon as the job ends or the time is up."""
    seconds = read_query(request, WaitQuery).wait
    # Avoid asyncio's thread pool, where this would queue behind submissions.
    record = await run_in_threadpool(find_job, context, owner, id)
    if seconds and not record.ended:
        await context.watcher.wait(id, seconds)
        record = await run_in_threadpool(find_job, context, owner, id)
    return as_json(await Job.soon(record, context))


async def _events(context: AppContext, record: JobRecord | None) -> AsyncIterator[str]:
    sent, sent_at = "", time.monotonic()
    while record is not None:
        try:
            text = (await Job.soon(record, context)).model_dump_json(exclude_none=True)
            if text != sent or time.monotonic() - sent_at > _KEEP_ALIVE_SECONDS:
                yield f"data: {text}\n\n" if text != sent else ": waiting\n\n"
                sent, sent_at = text, time.monotonic()
            if record.ended or context.watcher.closing:
                return
            await context.watcher.wait(record.id, _EVENT_SECONDS)
            record = await asyncio.to_thread(context.backend.queue.find, record.id)
        except SQLAlchemyError:
            await asyncio.sleep(1)  # the job survives a database outage, so keep streaming


@router.get(
    "/{id}/events",
    response_class=Response,
    responses={
        200: {
            "content": {_EVENT_STREAM: {"schema": {"description": "Each event's data is a Job."}}}
        },
        **openapi.problems("job_not_found"),
    },
)
def follow_job(id: JobId, context: Context, owner: Owner) -> Response:
    """Server-sent events, each holding the Job, whenever it changes and until it ends."""
    events = _events(context, find_job(context, owner, id))
    headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
    return StreamingResponse(events, media_type=_EVENT_STREAM, headers=headers)


@router.post(
    "/{id}/cancel", response_model=Job, responses=openapi.problems("job_not_found", "job_ended")
)
def cancel_job(id: JobId, context: Context, owner: Owner) -> Response:
    """Stop a job that is queued or running. Cancelling it again changes nothing."""
    context.backend.cancel_job(find_job(context, owner, id))
    record = find_job(context, owner, id)
    if record.status != "cancelled":
        raise ServiceError(409, "job_ended", f"The job has already {record.status}.")
    return as_json(Job.of(record, context))


@router.delete("/{id}", status_code=204, responses=openapi.problems("job_not_found"))
def delete_job(id: JobId, context: Context, owner: Owner) -> None:
    """Remove a job and its files, cancelling it if it has not ended."""
    context.backend.delete_job(find_job(context, owner, id))
