"""The routes of stored models."""

import asyncio
from pathlib import Path

from fastapi import APIRouter, Request, Response
from pydantic import Field

import deeprest
from deeprest import Model, Options
from service.api import openapi
from service.api.context import Context
from service.api.forms import collect_fields, read_query, receive
from service.api.schemas import Page, Paging, as_json
from service.jobs.task import BINARY, FileField
from service.storage.models import ModelStore, StoredModel

router = APIRouter(prefix="/v1/models", tags=["models"])

_FILES = {"model": FileField("A model file, from this server or any other.")}
_MAX_MODEL_BYTES = 128 << 20


class ModelPage(Page):
    models: list[StoredModel]


class AtomsQuery(Options):
    channel: int = Field(0, ge=0, le=1023, description="Which channel's transform to draw.")
    pass_index: int = Field(0, ge=0, le=7, description="Which pass of a stacked model to draw.")


def _store(models: ModelStore, path: Path) -> StoredModel:
    model = Model.load(path)
    models.keep(model)
    return models.describe(model.id)


@router.post(
    "",
    status_code=201,
    response_model=StoredModel,
    responses=openapi.problems(413, 507),
    openapi_extra={"requestBody": openapi.form_body(_FILES, Options)},
)
async def upload_model(request: Request, context: Context) -> Response:
    """Store a model until it is deleted. The same model always gets the same id."""
    data = context.backend.data
    limit = min(context.backend.settings.max_upload_bytes, _MAX_MODEL_BYTES)
    folder = data.jobs.create("model")
    try:
        upload = await receive(request, data.jobs.path(folder), _FILES, Options, limit)
        collect_fields(Options, upload.texts)
        stored = await asyncio.to_thread(_store, data.models, upload.files["model"][0])
    finally:
        data.jobs.remove(folder)
    return as_json(stored, 201, {"Location": f"{router.prefix}/{stored.id}"})


@router.get(
    "",
    response_model=ModelPage,
    responses=openapi.problems(),
    openapi_extra={"parameters": openapi.query_parameters(Paging)},
)
def list_models(request: Request, context: Context) -> Response:
    """The permanent models, newest first."""
    query = read_query(request, Paging)
    found = context.backend.data.models.list_kept(query.limit + 1, query.offset)
    return as_json(
        ModelPage(models=found[: query.limit], next_offset=query.next_offset(len(found)))
    )


@router.get("/{id}", responses=openapi.problems(404))
def get_model(id: str, context: Context) -> StoredModel:
    """A permanent model, or that of a job which has not expired."""
    return context.backend.data.models.describe(id)


@router.delete("/{id}", status_code=204, responses=openapi.problems(404))
def delete_model(id: str, context: Context) -> None:
    """Remove a model. Jobs already accepted still run, but codes that only name it need it."""
    context.backend.data.models.delete(id)


@router.get(
    "/{id}/file",
    response_class=Response,
    responses={200: {"content": openapi.binary([BINARY])}, **openapi.problems(404)},
)
def download_model(id: str, context: Context) -> Response:
    """The model as a safetensors file."""
    data = context.backend.data.models.read(id)
    headers = {"Content-Disposition": f'attachment; filename="model-{id[:8]}.safetensors"'}
    return Response(data, headers=headers, media_type=BINARY)


@router.get(
    "/{id}/atoms.png",
    response_class=Response,
    responses={200: {"content": openapi.binary(["image/png"])}, **openapi.problems(404)},
    openapi_extra={"parameters": openapi.query_parameters(AtomsQuery)},
)
def draw_model(id: str, request: Request, context: Context) -> Response:
    """The model's filters as tiles, layer by layer."""
    query = read_query(request, AtomsQuery)
    model = Model.from_bytes(context.backend.data.models.read(id))
    picture = deeprest.draw_atoms(model, channel=query.channel, pass_index=query.pass_index)
    return Response(picture, media_type="image/png")
