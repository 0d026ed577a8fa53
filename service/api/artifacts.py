"""The routes that download a job's artifacts and previews."""

from email.utils import format_datetime
from typing import Annotated, Literal

from fastapi import APIRouter, Path, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import BeforeValidator, Field

from deeprest.hosting import MEDIA_TYPES, Options
from service.api import openapi
from service.api.access import Owner
from service.api.context import Context
from service.api.downloads import download, file_gone
from service.api.fields import read_query
from service.api.jobs import JobId, find_job
from service.jobs.backend import Backend
from service.jobs.file_names import artifact_name
from service.jobs.previews import PREVIEWS, picture_number, read_preview
from service.jobs.records import JobRecord, Outcome
from service.jobs.task import BINARY
from service.problems import ServiceError
from service.storage.names import file_key
from service.storage.store import MissingFileError

router = APIRouter(prefix="/v1/jobs", tags=["jobs"])

_REFUSALS = ("job_not_found", "artifact_not_found", "job_not_succeeded")
_Name = Annotated[
    str,
    Path(
        description="Which file.",
        json_schema_extra={"enum": ["image", "model", "codes", "noise_map"]},
    ),
]
_View = Literal["before", "after", "removed", "noise", "before16", "after16"]


class PreviewQuery(Options):
    view: Annotated[_View, BeforeValidator(str.lower)] = Field(
        "after",
        description="One of the result's `preview.views`. before and after have 8 bits, and "
        "before16 and after16 have 16. In removed, mid-grey is no change, and a standard deviation "
        "is 32 levels. noise is the noise's standard deviation, and needs noise_map.",
    )
    index: int = Field(0, ge=0, description="Which of the result's `preview.frames`, from 0.")
    channel: int = Field(0, ge=0, description="Which of its `preview.channels`, from 0.")
    tile: int | None = Field(
        None, ge=0, description="Which of its `preview.tiles`, from 0. Absent: the whole plane."
    )


def _outcome(record: JobRecord) -> Outcome:
    if record.outcome is None:
        detail = f"The job's status is {record.status}. Only one that succeeded has artifacts."
        raise ServiceError(409, "job_not_succeeded", detail)
    return record.outcome


def artifact_reply(backend: Backend, record: JobRecord, name: str, request: Request) -> Response:
    artifacts = {n: each for n, each in _outcome(record).artifacts.items() if n != PREVIEWS}
    if name not in artifacts:
        detail = f"The job has no artifact {name[:80]!r}. It has: {', '.join(artifacts)}."
        raise ServiceError(404, "artifact_not_found", detail)
    artifact = artifacts[name]
    file_name = artifact_name(record.spec, name, artifact.extension)
    key = file_key(record.spec.folder, artifact.file)
    reply = download(backend.store, key, request, artifact.media_type, file_name)
    reply.headers["Last-Modified"] = format_datetime(
        record.finished_at or record.created_at, usegmt=True
    )
    return reply


@router.head("/{id}/artifacts/{name}", include_in_schema=False)
@router.get(
    "/{id}/artifacts/{name}",
    response_class=Response,
    responses=openapi.file_replies([BINARY, *MEDIA_TYPES.values()]) | openapi.problems(*_REFUSALS),
    openapi_extra={"parameters": [openapi.RANGE]},
)
def get_artifact(
    id: JobId, name: _Name, request: Request, context: Context, owner: Owner
) -> Response:
    """Download a file that the job made. It is available until the job expires."""
    return artifact_reply(context.backend, find_job(context, owner, id), name, request)


@router.head("/{id}/preview.png", include_in_schema=False)
@router.get(
    "/{id}/preview.png",
    response_class=Response,
    responses={200: {"content": openapi.binary(["image/png"])}, **openapi.problems(*_REFUSALS)},
    openapi_extra={"parameters": openapi.query_parameters(PreviewQuery)},
)
def get_preview(id: JobId, request: Request, context: Context, owner: Owner) -> Response:
    """An upright PNG of one plane, from a job that was sent with `preview`."""
    query, record = read_query(request, PreviewQuery), find_job(context, owner, id)
    outcome = _outcome(record)
    if (report := outcome.result.preview) is None:
        raise ServiceError(404, "artifact_not_found", "The job was not sent with preview=true.")
    if query.index >= len(report.frames) or query.channel >= report.channels:
        detail = (
            f"The previews have {len(report.frames)} frame(s) and {report.channels} channel(s)."
        )
        raise ServiceError(404, "artifact_not_found", detail)
    if query.view not in report.views or (query.tile is not None and query.tile >= report.tiles):
        detail = f"The previews have {report.tiles} tile(s), and show: {', '.join(report.views)}."
        raise ServiceError(404, "artifact_not_found", detail)
    number = picture_number(report, query.channel, query.index, query.tile, query.view)
    key = file_key(record.spec.folder, outcome.artifacts[PREVIEWS].file)
    try:
        chunks = read_preview(context.backend.store, key, number)
    except MissingFileError:
        raise file_gone() from None
    return StreamingResponse(chunks, media_type="image/png")
