"""Who owns a job or a model: a key's name if it has one, and otherwise the key itself."""

import hashlib
from collections import defaultdict

import sqlalchemy as sa

from service.jobs.dbos_internals import WorkflowTable
from service.settings import Settings
from service.storage.database import upsert
from service.storage.models import hand_over_models
from service.storage.schema import former_owners

_NAMED = "name:"


def _owner_of_key(key: str, salt: str) -> str:
    """A slow hash keeps a leaked database from revealing keys."""
    return hashlib.scrypt(key.encode(), salt=salt.encode(), n=1 << 14, r=8, p=1, dklen=16).hex()


def name_of(owner: str) -> str | None:
    return owner.removeprefix(_NAMED) if owner.startswith(_NAMED) else None


class Owners:
    """On being made, it gives each name all that its keys owned before they had one."""

    def __init__(self, engine: sa.Engine, settings: Settings, salt: str) -> None:
        self.by_key = {key: _owner_of_key(key, salt) for key in settings.keys}
        # Idempotency keys that were used under a former owner still find their jobs.
        self.formers = defaultdict[str, list[str]](list)
        jobs = WorkflowTable(engine)
        with engine.begin() as connection:
            for key, name in settings.key_names.items():
                former, owner = self.by_key[key], _NAMED + name
                self.by_key[key] = owner
                hand_over_models(connection, former, owner)
                if jobs.hand_over(connection, former, owner):
                    row = upsert(engine, former_owners).values(former=former, owner=owner)
                    connection.execute(row.on_conflict_do_nothing())
            for former, owner in connection.execute(former_owners.select()):
                self.formers[owner].append(former)
