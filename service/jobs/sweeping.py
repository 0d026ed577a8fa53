"""Removing jobs that have expired, and files that a crash left without an owner."""

import time
from datetime import UTC, datetime

from service.jobs.backend import JOBS, Backend, job_of_folder
from service.storage import models

# Files are stored just before the database names them.
_ORPHAN_SECONDS = 3600
_BATCH = 200


def sweep_expired(backend: Backend) -> None:
    backend.scratch.sweep()
    while expired := backend.queue.ended_before(datetime.now(UTC) - backend.retention, _BATCH):
        for record in expired:
            backend.delete_job(record)


def _old(backend: Backend, folder: str) -> list[str]:
    moment = time.time() - _ORPHAN_SECONDS
    return [name for name, changed in backend.store.entries(folder).items() if changed < moment]


def sweep_orphans(backend: Backend) -> None:
    if not backend.installation.owns_store():
        return
    folders = _old(backend, JOBS)
    for start in range(0, len(folders), _BATCH):
        batch = folders[start : start + _BATCH]
        records = backend.queue.find_all([*map(job_of_folder, batch)])
        for folder in set(batch) - {record.spec.folder for record in records}:
            backend.remove_folder(folder)
    stored = {f"{models.FOLDER}/{name}" for name in _old(backend, models.FOLDER)}
    for key in stored - backend.models.kept_keys():
        backend.store.remove(key)
