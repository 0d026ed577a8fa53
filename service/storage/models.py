"""The models that can be named by id."""

import time
from datetime import UTC, datetime
from pathlib import Path

import sqlalchemy as sa
from pydantic import BaseModel, Field
from sqlalchemy.exc import IntegrityError

from deeprest import Model
from service.problems import ServiceError
from service.storage.database import models
from service.storage.files import sync, write_new

_KEPT = ""


class LayerShape(BaseModel):
    filters: int
    height: int
    width: int
    depth: int = Field(description="The residual maps that the layer reads; 1 for the first.")


class ModelSummary(BaseModel):
    channels: int
    passes: int
    patch_size: int
    stride: int
    shrinkage: str
    layers: list[LayerShape] = Field(description="Those of the first pass.")
    bytes: int


class StoredModel(ModelSummary):
    """A model that jobs can name."""

    id: str = Field(description="A hash of the contents, the same on every server.")
    created_at: datetime
    permanent: bool = Field(description="False for a model that expires with the job that made it.")


def _summary(model: Model, size: int) -> ModelSummary:
    scheme = model.passes[0].scheme
    return ModelSummary(
        channels=model.channels,
        passes=len(model.passes),
        patch_size=model.layers[0].window[0],
        stride=scheme.stride,
        shrinkage=scheme.shrinkage,
        layers=[
            LayerShape(**dict(zip(LayerShape.model_fields, layer.filters.shape, strict=True)))
            for layer in model.layers
        ],
        bytes=size,
    )


def _stored(row: sa.RowMapping) -> StoredModel:
    return StoredModel(
        id=row["id"],
        created_at=datetime.fromtimestamp(row["created_ms"] / 1000, UTC),
        permanent=row["holder"] == _KEPT,
        **dict(ModelSummary.model_validate_json(row["summary"])),
    )


def _unknown(model_id: str) -> ServiceError:
    return ServiceError(
        404,
        "model_not_found",
        f"There is no model {model_id[:80]!r}: it was never here, was deleted, or expired with its "
        "job. Upload it to /v1/models.",
    )


class ModelStore:
    def __init__(self, engine: sa.Engine, data_dir: Path) -> None:
        self._engine = engine
        self._data_dir = data_dir
        self._folder = data_dir / "models"
        self._folder.mkdir(exist_ok=True)

    def _insert(self, model: Model, holder: str, path: Path) -> bool:
        row = {
            "id": model.id,
            "holder": holder,
            "path": path.relative_to(self._data_dir).as_posix(),
            "created_ms": round(time.time() * 1000),
            "summary": _summary(model, path.stat().st_size).model_dump_json(),
        }
        try:
            with self._engine.begin() as connection:
                connection.execute(models.insert().values(row))
        except IntegrityError:
            return False
        return True

    def keep(self, model: Model) -> None:
        """Store a model until it is deleted. Storing it again changes nothing."""
        path = write_new(self._folder, model.id, model.to_bytes())
        sync(self._folder)
        if not self._insert(model, _KEPT, path):
            path.unlink()

    def lend(self, model: Model, path: Path) -> None:
        """Let a job's model artifact be named by id for as long as the job's folder lasts."""
        self._insert(model, path.parent.name, path)

    def forget_folder(self, folder: str) -> None:
        with self._engine.begin() as connection:
            connection.execute(models.delete().where(models.c.holder == folder))

    def _row(self, model_id: str) -> sa.RowMapping:
        query = models.select().where(models.c.id == model_id).order_by(models.c.holder).limit(1)
        with self._engine.connect() as connection:
            row = connection.execute(query).mappings().first()
        if row is None:
            raise _unknown(model_id)
        return row

    def describe(self, model_id: str) -> StoredModel:
        return _stored(self._row(model_id))

    def read(self, model_id: str) -> bytes:
        path: Path = self._data_dir / self._row(model_id)["path"]
        try:
            return path.read_bytes()
        except FileNotFoundError:
            raise _unknown(model_id) from None

    def list_kept(self, limit: int, offset: int) -> list[StoredModel]:
        query = models.select().where(models.c.holder == _KEPT)
        query = query.order_by(models.c.created_ms.desc(), models.c.id).limit(limit).offset(offset)
        with self._engine.connect() as connection:
            return [_stored(row) for row in connection.execute(query).mappings()]

    def delete(self, model_id: str) -> None:
        """Forget the id. Jobs keep their own copies, as inputs and as artifacts."""
        query = models.delete().where(models.c.id == model_id).returning(models)
        with self._engine.begin() as connection:
            rows = connection.execute(query).mappings().all()
        if not rows:
            raise _unknown(model_id)
        for row in rows:
            if row["holder"] == _KEPT:
                (self._data_dir / row["path"]).unlink(missing_ok=True)
