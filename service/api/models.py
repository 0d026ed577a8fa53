"""The routes that upload, list, download and delete models."""

import asyncio
from pathlib import Path
from typing import Annotated

import fastapi
from fastapi import APIRouter, Request, Response
from pydantic import Field

import deeprest
from deeprest import InvalidOptionError, Model
from deeprest.hosting import Options
from service.api import openapi
from service.api.access import Owner
from service.api.context import Context
from service.api.downloads import download
from service.api.fields import collect_fields, read_query
from service.api.forms import receive
from service.api.handling import Naming
from service.api.schemas import Page, Paging, as_json
from service.jobs.task import BINARY, FileField
from service.storage.models import ModelStore, StoredModel

router = APIRouter(prefix="/v1/models", tags=["models"])

_FILES = {"model": FileField("A model file, from this server or any other.")}
_MAX_MODEL_BYTES = 128 << 20
_ModelId = Annotated[str, fastapi.Path(description="The model's id or name.")]


class ModelPage(Page):
    models: list[StoredModel]


class AtomsQuery(Options):
    channel: int = Field(0, ge=0, le=1023, description="Which channel's transform to draw.")
    pass_index: int = Field(0, ge=0, le=7, description="Which pass of a stacked model to draw.")


def _store(models: ModelStore, owner: str, path: Path, name: str | None) -> StoredModel:
    model = Model.load(path)
    models.keep(owner, model, path.parent, name)
    return models.describe(owner, model.id)


@router.post(
    "",
    status_code=201,
    response_model=StoredModel,
    responses=openapi.problems(*openapi.UPLOAD_PROBLEMS, "invalid_model"),
    openapi_extra={"requestBody": openapi.form_body(_FILES, Naming)},
)
async def upload_model(request: Request, context: Context, owner: Owner) -> Response:
    """Store a model until it is deleted. The same model always gets the same id."""
    backend = context.backend
    limit = min(backend.settings.max_upload_bytes, _MAX_MODEL_BYTES)
    async with receive(request, backend, _FILES, Naming, limit) as upload:
        name = Naming.parse(collect_fields(Naming, upload.texts)).name
        stored = await asyncio.to_thread(
            _store, backend.models, owner, upload.files["model"][0], name
        )
    return as_json(stored, 201, {"Location": f"{context.root_path}{router.prefix}/{stored.id}"})


@router.get(
    "",
    response_model=ModelPage,
    responses=openapi.problems(),
    openapi_extra={"parameters": openapi.query_parameters(Paging)},
)
def list_models(request: Request, context: Context, owner: Owner) -> Response:
    """List the permanent models, newest first."""
    query = read_query(request, Paging)
    found = context.backend.models.list_kept(owner, query.limit + 1, query.offset)
    return as_json(
        ModelPage(models=found[: query.limit], next_offset=query.next_offset(len(found)))
    )


@router.head("/{id}", include_in_schema=False)
@router.get(
    "/{id}", responses=openapi.problems("model_not_found"), response_model_exclude_none=True
)
def get_model(id: _ModelId, context: Context, owner: Owner) -> StoredModel:
    """Describe a permanent model, or the model of a job that has not expired."""
    return context.backend.models.describe(owner, id)


@router.post(
    "/{id}/name",
    response_model=StoredModel,
    responses=openapi.problems("model_not_found"),
    openapi_extra={"parameters": openapi.query_parameters(Naming)},
)
def name_model(id: _ModelId, request: Request, context: Context, owner: Owner) -> Response:
    """Name a model. One that a job made is then kept until it is deleted."""
    if (name := read_query(request, Naming).name) is None:
        raise InvalidOptionError("name: give the model's new name.")
    models = context.backend.models
    with context.backend.scratch.folder() as folder:
        return as_json(_store(models, owner, models.copy_to(owner, id, folder / "model"), name))


@router.delete("/{id}", status_code=204, responses=openapi.problems("model_not_found"))
def delete_model(id: _ModelId, context: Context, owner: Owner) -> None:
    """Remove a model. Accepted jobs still run, but codes that do not embed it need it to decode."""
    context.backend.models.delete(owner, id)


@router.head("/{id}/file", include_in_schema=False)
@router.get(
    "/{id}/file",
    response_class=Response,
    responses=openapi.file_replies([BINARY])
    | openapi.problems("model_not_found", "artifact_not_found"),
    openapi_extra={"parameters": [openapi.RANGE]},
)
def download_model(id: _ModelId, request: Request, context: Context, owner: Owner) -> Response:
    """The model as a safetensors file."""
    models = context.backend.models
    key, name = models.key(owner, id), f"model-{models.describe(owner, id).id[:8]}.safetensors"
    return download(context.backend.store, key, request, BINARY, name)


@router.head("/{id}/atoms.png", include_in_schema=False)
@router.get(
    "/{id}/atoms.png",
    response_class=Response,
    responses={
        200: {"content": openapi.binary(["image/png"])},
        **openapi.problems("model_not_found"),
    },
    openapi_extra={"parameters": openapi.query_parameters(AtomsQuery)},
)
def draw_model(id: _ModelId, request: Request, context: Context, owner: Owner) -> Response:
    """The model's filters as tiles, layer by layer."""
    query = read_query(request, AtomsQuery)
    with context.backend.scratch.folder() as folder:
        model = Model.load(context.backend.models.copy_to(owner, id, folder / "model"))
    picture = deeprest.draw_atoms(model, channel=query.channel, pass_index=query.pass_index)
    return Response(picture, media_type="image/png")
