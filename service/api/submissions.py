"""The routes that submit jobs."""

import asyncio
import re
import textwrap
from dataclasses import replace
from typing import Any

from fastapi import APIRouter, Request, Response

from deeprest.hosting import MEDIA_TYPES
from service.api import openapi
from service.api.access import Owner
from service.api.artifacts import artifact_reply
from service.api.context import Context
from service.api.errors import problem_reply
from service.api.handling import form_of
from service.api.intake import submit
from service.api.schemas import Job, as_json, job_address
from service.jobs.kinds import TASKS
from service.jobs.records import JobRecord, JobResult
from service.jobs.restoration import RestorationTask
from service.jobs.task import Task
from service.problems import Problem

router = APIRouter(prefix="/v1", tags=["submit"])

_REFUSALS = (
    *openapi.UPLOAD_PROBLEMS,
    *("idempotency_conflict", "queue_full", "unsupported_image", "invalid_image"),
    *("model_not_found", "invalid_model", "reference_mismatch"),
    *("source_not_found", "destination_exists"),
)
_OF_DECODING = ("invalid_codes", "model_mismatch")
_OF_WAITING = (
    *("still_running", "job_cancelled", "job_not_found", "job_timeout"),
    *("out_of_memory", "worker_crashed", "input_lost", "source_changed"),
)
_ACCEPTED = {
    "description": "The job, which is safely stored.",
    "headers": {"Location": {"description": "The job's address.", "schema": {"type": "string"}}},
}
# By default nginx answers 502 to a reply whose headers pass 4 kB.
_MAX_WARNING_BYTES = 2000
RESULT_HEADERS = {
    "X-Job-Id": "The job that did the work.",
    "X-Sigma": "The noise level used, in sample units.",
    "X-PSNR": "In dB, if a reference was sent.",
    "X-Warning": "The result's warnings, if it has any.",
}


def _result_headers(result: JobResult) -> dict[str, str]:
    headers = {"X-Sigma": f"{result.sigma:.6g}"}
    if result.psnr is not None:
        headers["X-PSNR"] = f"{result.psnr:.4f}"
    if result.warnings:
        text = re.sub("[^ -~]", "?", " ".join(result.warnings).replace("×", "x"))
        headers["X-Warning"] = textwrap.shorten(text, _MAX_WARNING_BYTES, placeholder=" [...]")
    return headers


def _why_no_image(record: JobRecord, address: str) -> Problem:
    if record.error is not None:
        return record.error
    if record.status == "cancelled":
        return Problem.of(409, "job_cancelled", "The job was cancelled before it ended.")
    detail = f"The job has not ended yet, and goes on. Follow it at {address}."
    return Problem.of(504, "still_running", detail)


def _form_body(task_type: type[Task[Any]], raw: bool = False) -> openapi.Document:
    # `source` can take the place of the one file that is needed.
    files = {name: replace(rules, required=False) for name, rules in task_type.files.items()}
    return openapi.form_body(files, form_of(task_type), raw)


def _add_waiting_route(task_type: type[Task[Any]]) -> None:
    @router.post(
        f"/{task_type.kind}",
        name=task_type.kind,
        summary=f"{task_type.kind.capitalize()} an image and wait for it",
        response_class=Response,
        responses={
            200: {
                "description": "The resulting image.",
                "content": openapi.binary(MEDIA_TYPES.values()),
                "headers": {
                    name: {"description": text, "schema": {"type": "string"}}
                    for name, text in RESULT_HEADERS.items()
                },
            },
            **openapi.problems(*_REFUSALS, *_OF_WAITING),
        },
        openapi_extra={
            "requestBody": _form_body(task_type, raw=True),
            "parameters": [openapi.IDEMPOTENCY_KEY],
        },
    )
    async def restore(request: Request, context: Context, owner: Owner) -> Response:
        """Send a multipart form, or send the image as the body and the fields in the query.

        The request runs as an ordinary job. If it outlasts the wait limit, the response is 504 with
        the job's address, and the job keeps running.
        """
        backend = context.backend
        record = await submit(context, owner, request, task_type)
        if not record.ended:
            await context.watcher.wait(record.id, backend.settings.sync_wait_seconds)
            record = await asyncio.to_thread(backend.queue.get, owner, record.id)
        headers = {"X-Job-Id": record.id}
        if record.outcome is None:
            address = job_address(context, record.id)
            problem = _why_no_image(record, address).model_copy(update={"job": address})
            return problem_reply(problem, {**headers, "Location": address})
        reply = await asyncio.to_thread(artifact_reply, backend, record, "image", request)
        reply.headers.update(headers | _result_headers(record.outcome.result))
        return reply


def _add_submission_route(task_type: type[Task[Any]]) -> None:
    async def submit_job(request: Request, context: Context, owner: Owner) -> Response:
        record = await submit(context, owner, request, task_type)
        job = await Job.soon(record, context)
        return as_json(job, 202, {"Location": job_address(context, job.id)})

    router.post(
        f"/jobs/{task_type.kind}",
        name=f"submit_{task_type.kind}",
        summary=f"Submit a job to {task_type.kind}",
        description=f"{task_type.__doc__} Follow the job with `get_job`.",
        status_code=202,
        response_model=Job,
        responses={
            202: _ACCEPTED,
            **openapi.problems(*_REFUSALS, *_OF_DECODING * (task_type.kind == "decode")),
        },
        openapi_extra={
            "requestBody": _form_body(task_type),
            "parameters": [openapi.IDEMPOTENCY_KEY],
        },
    )(submit_job)


for each in TASKS.values():
    if issubclass(each, RestorationTask):
        _add_waiting_route(each)
    _add_submission_route(each)
