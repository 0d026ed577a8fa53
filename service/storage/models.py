"""Stored models, which requests refer to by id. Each owner has a separate set."""

import logging
import re
import time
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import sqlalchemy as sa
from pydantic import BaseModel, Field

from deeprest import Model
from service.problems import ServiceError, freeing_room
from service.storage.database import upsert
from service.storage.names import MODELS, token
from service.storage.schema import models
from service.storage.store import MissingFileError, Store

_log = logging.getLogger(__name__)

_KEPT = "kept."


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
    patch_depth: int = Field(1, description="The frames that a 3-D model's patches span, or 1.")
    keeps_noise: bool = Field(False, description="Whether applying it measures no noise.")
    bytes: int


class StoredModel(ModelSummary):
    """A stored model, which jobs can refer to by id."""

    id: str = Field(description="A hash of the contents, the same on every server.")
    name: str | None = Field(None, description="It can be used wherever the id can.")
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
        patch_depth=model.volume.transforms[0].patch_depth if model.volume else 1,
        keeps_noise=bool(model.noise),
        bytes=size,
    )


def _stored(row: sa.RowMapping) -> StoredModel:
    return StoredModel(
        id=row["id"],
        name=row["name"],
        created_at=datetime.fromtimestamp(row["created_ms"] / 1000, UTC),
        permanent=row["holder"].startswith(_KEPT),
        **dict(ModelSummary.model_validate_json(row["summary"])),
    )


def _unknown(model_id: str) -> ServiceError:
    return ServiceError(
        404,
        "model_not_found",
        f"There is no model {model_id[:80]!r}: it was never here, was deleted, or expired with its "
        "job. Upload it to /v1/models.",
    )


def is_model_id(text: str) -> bool:
    return bool(re.fullmatch("[0-9a-f]{32}", text))


def _called(owner: str, id_or_name: str) -> sa.ColumnElement[bool]:
    if "\0" in id_or_name:
        raise _unknown(id_or_name)
    column = models.c.id if is_model_id(id_or_name) else models.c.folded_name
    return (column == id_or_name.lower()) & (models.c.owner == owner)


def hand_over_models(connection: sa.Connection, former: str, owner: str) -> None:
    """Where both have kept one model, the spare file is left to the sweeper. Names stay unique."""
    kept = models.c.holder == _KEPT + former
    other = models.alias().c
    both = models.c.id.in_(sa.select(other.id).where(other.holder == _KEPT + owner))
    connection.execute(models.delete().where(kept, both))
    taken = sa.select(other.folded_name).where(other.owner == owner)
    clashing = models.update().where(kept, models.c.folded_name.in_(taken))
    for model_id in connection.scalars(
        clashing.values(name=None, folded_name=None).returning(models.c.id)
    ).all():
        _log.warning("The model %s lost its name, which another of its new owner's has", model_id)
    connection.execute(models.update().where(kept).values(holder=_KEPT + owner))
    connection.execute(models.update().where(models.c.owner == former).values(owner=owner))


class ModelStore:
    def __init__(self, engine: sa.Engine, store: Store) -> None:
        self._engine, self._store = engine, store

    def _insert(self, owner: str, model: Model, holder: str, key: str, size: int) -> bool:
        insert = upsert(self._engine, models).values(
            id=model.id,
            holder=holder,
            owner=owner,
            path=key,
            created_ms=round(time.time() * 1000),
            summary=_summary(model, size).model_dump_json(),
        )
        with self._engine.begin() as connection:
            return bool(connection.scalar(insert.on_conflict_do_nothing().returning(models.c.id)))

    def keep(self, owner: str, model: Model, scratch: Path, name: str | None = None) -> None:
        """Store a model until it is deleted. A name is taken from any model that has it."""
        path = scratch / f"{model.id}.{token()}"
        key, size = f"{MODELS}/{path.name}", path.write_bytes(model.to_bytes())
        self._store.put({key: path})
        if not self._insert(owner, model, _KEPT + owner, key, size):
            self._store.remove(key)
        if name:
            kept, folded = models.update().where(models.c.holder == _KEPT + owner), name.lower()
            with self._engine.begin() as connection:
                connection.execute(
                    kept.where(models.c.folded_name == folded).values(name=None, folded_name=None)
                )
                connection.execute(
                    kept.where(models.c.id == model.id).values(name=name, folded_name=folded)
                )

    def lend(self, owner: str, model: Model, folder: str, key: str, size: int) -> None:
        """Make a job's model artifact available by id for as long as the job's folder exists."""
        self._insert(owner, model, folder, key, size)

    @staticmethod
    def forget_folder(connection: sa.Connection, folder: str) -> None:
        connection.execute(models.delete().where(models.c.holder == folder))

    def _row(self, owner: str, model_id: str) -> sa.RowMapping:
        kept_first = models.c.holder != _KEPT + owner
        query = models.select().where(_called(owner, model_id))
        query = query.order_by(kept_first, models.c.created_ms.desc()).limit(1)
        with self._engine.connect() as connection:
            row = connection.execute(query).mappings().first()
        if row is None:
            raise _unknown(model_id)
        return row

    def describe(self, owner: str, model_id: str) -> StoredModel:
        return _stored(self._row(owner, model_id))

    def key(self, owner: str, model_id: str) -> str:
        """The key of the model's file in the store."""
        return str(self._row(owner, model_id)["path"])

    def copy_to(self, owner: str, model_id: str, path: Path) -> Path:
        try:
            return self._store.copy_to(self.key(owner, model_id), path)
        except MissingFileError:
            raise _unknown(model_id) from None

    def list_kept(self, owner: str, limit: int, offset: int) -> list[StoredModel]:
        query = models.select().where(models.c.holder == _KEPT + owner)
        query = query.order_by(models.c.created_ms.desc(), models.c.id).limit(limit).offset(offset)
        with self._engine.connect() as connection:
            return [_stored(row) for row in connection.execute(query).mappings()]

    def kept_keys(self) -> set[str]:
        query = sa.select(models.c.path).where(models.c.holder.startswith(_KEPT))
        with self._engine.connect() as connection:
            return set(connection.scalars(query))

    def delete(self, owner: str, model_id: str) -> None:
        """Delete the model. Jobs keep their own copies, as inputs and as artifacts."""
        own = _called(owner, self._row(owner, model_id)["id"])

        def remove_files(rows: Sequence[sa.RowMapping]) -> None:
            for row in rows:
                if row["holder"].startswith(_KEPT):
                    with suppress(OSError):  # the sweeper finds it later
                        self._store.remove(row["path"])

        def rows_of(query: sa.Executable) -> Sequence[sa.RowMapping]:
            with self._engine.begin() as connection:
                return connection.execute(query).mappings().all()

        deleted = freeing_room(
            lambda: rows_of(models.delete().where(own).returning(models)),
            lambda: remove_files(rows_of(models.select().where(own))),
        )
        if not deleted:
            raise _unknown(model_id)
        remove_files(deleted)
