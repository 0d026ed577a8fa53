"""Removing expired jobs, and orphaned files left by a crash."""

import time
from datetime import UTC, datetime, timedelta

from service.jobs.backend import Backend
from service.storage.names import JOBS, MODELS, job_of_folder

# Files are stored just before the database refers to them, so a recent file may not be an orphan.
_ORPHAN_SECONDS = 3600
_BATCH = 200


def expiry_interval(backend: Backend) -> float:
    """The seconds between two sweeps for expired jobs."""
    return min(max(backend.retention.total_seconds() / 4, 0.5), 60)


def sweep_expired(backend: Backend) -> None:
    backend.scratch.sweep()
    # A retried submission can return a job that is about to expire, so allow a grace period.
    age = backend.retention + timedelta(seconds=expiry_interval(backend))
    while expired := backend.queue.ended_before(datetime.now(UTC) - age, _BATCH):
        for record in expired:
            backend.delete_job(record)


def _old(backend: Backend, folder: str, seconds: float) -> list[str]:
    moment = time.time() - seconds
    entries = backend.installation.own_entries(folder)
    return [name for name, changed in entries.items() if changed < moment]


def sweep_orphans(backend: Backend, older_than: float = _ORPHAN_SECONDS) -> None:
    if not backend.installation.owns_store():
        return
    folders = _old(backend, JOBS, older_than)
    for start in range(0, len(folders), _BATCH):
        batch = folders[start : start + _BATCH]
        records = backend.queue.find_all([*map(job_of_folder, batch)])
        for folder in set(batch) - {record.spec.folder for record in records}:
            backend.remove_folder(folder)
    stored = {f"{MODELS}/{name}" for name in _old(backend, MODELS, older_than)}
    for key in stored - backend.models.kept_keys():
        backend.store.remove(key)
