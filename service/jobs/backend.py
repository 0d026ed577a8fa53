"""The data folder, the queue and the workers' presence, as each process opens them."""

import fcntl
import time
from datetime import UTC, datetime, timedelta

from sqlalchemy.exc import DatabaseError

from service.jobs.engine import Queue, migrate_queue
from service.jobs.presence import Presence
from service.jobs.records import JobRecord
from service.settings import Settings, SetupError
from service.storage.data_folder import DataFolder
from service.storage.database import migrate

# An upload in progress has a folder and no job yet.
_ORPHAN_SECONDS = 3600
_SWEEP_BATCH = 200


class Backend:
    def __init__(self, settings: Settings, sync_every_commit: bool = True) -> None:
        self.settings = settings
        self.data = DataFolder(settings.data_dir, sync_every_commit)
        self.queue = Queue(self.data.engine)
        self.presence = Presence(self.data.path)

    @classmethod
    def prepare(cls, settings: Settings) -> "Backend":
        """Open the data folder, creating or upgrading it."""
        try:
            backend = cls(settings)
            with (backend.data.path / "setup.lock").open("w") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX)
                migrate(backend.data.engine)
                migrate_queue(backend.data.engine)
                backend.queue.register()
        except (OSError, DatabaseError) as error:
            cause = getattr(error, "orig", error)
            raise SetupError(f"The data folder {settings.data_dir} is unusable: {cause}") from error
        return backend

    @property
    def retention(self) -> timedelta:
        return timedelta(hours=self.settings.retention_hours)

    def delete_job(self, record: JobRecord) -> None:
        """Remove a job and its files. If it is running, its worker stops."""
        self.queue.cancel(record.id)
        self.queue.delete(record.id)
        self.data.remove_job_folder(record.spec.folder)

    def sweep_expired(self) -> None:
        while expired := self.queue.ended_before(datetime.now(UTC) - self.retention, _SWEEP_BATCH):
            for record in expired:
                self.delete_job(record)

    def sweep_orphans(self) -> None:
        """Remove folders that a crash left without a job."""
        for folder in self.data.jobs.untouched_since(time.time() - _ORPHAN_SECONDS):
            record = self.queue.find(self.data.jobs.job_id(folder))
            if record is None or record.spec.folder != folder:
                self.data.remove_job_folder(folder)
