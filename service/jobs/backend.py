"""A process's connections to the database, the file store and the queue."""

import fcntl
import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from functools import partial

from sqlalchemy.exc import SQLAlchemyError

from service.jobs.callbacks import Callback, Callbacks, Ending
from service.jobs.presence import Presence
from service.jobs.queue import Queue, migrate_queue
from service.jobs.records import JobRecord, JobSpec
from service.problems import cause_of, freeing_room
from service.settings import Settings, SetupError
from service.storage import database, schema
from service.storage.installation import Installation, open_store
from service.storage.models import ModelStore
from service.storage.names import JOBS, PARTS, file_key
from service.storage.scratch import Scratch
from service.storage.tallies import Tallies
from service.storage.user_files import open_user_files

_log = logging.getLogger(__name__)


@contextmanager
def _needing(what: str) -> Iterator[None]:
    try:
        yield
    except (OSError, SQLAlchemyError) as error:
        raise SetupError(f"{what} is unusable: {cause_of(error)}") from error


def _migrate(settings: Settings) -> None:
    engine = database.connect(settings, patient=True)
    with (settings.data_dir / "setup.lock").open("a") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        schema.migrate(engine)
        migrate_queue(engine)
    engine.dispose()


class Backend:
    def __init__(self, settings: Settings, for_worker: bool = False) -> None:
        self.settings = settings
        self.scratch = Scratch(settings.data_dir.resolve())
        self.engine = database.connect(settings, patient=for_worker, durable=not for_worker)
        self.store = open_store(settings)
        self.installation = Installation(self.engine, self.store)
        self.models = ModelStore(self.engine, self.store)
        self.tallies = Tallies(self.engine)
        self.queue = Queue(self.engine)
        self.callbacks = Callbacks(self.engine)
        self.user_files = open_user_files(settings)
        self.presence = Presence(self.engine, settings)
        # Keeps two concurrent cancellations of one job from being counted twice.
        self._cancelling = threading.Lock()

    @classmethod
    def prepare(cls, settings: Settings, takes_jobs: bool = True) -> "Backend":
        """Open the data folder, database and store, creating or migrating them as needed."""
        with _needing(f"The data folder {settings.data_dir}"):
            settings.data_dir.mkdir(parents=True, exist_ok=True)
            (settings.data_dir / "setup.lock").touch()
        with _needing("The database"):
            _migrate(settings)
            backend = cls(settings)
            backend.queue.register()
        with _needing("The storage"):
            backend.installation.mark_store(settings, backend.scratch, may_share=takes_jobs)
        return backend

    @property
    def retention(self) -> timedelta:
        return timedelta(hours=self.settings.retention_hours)

    def has_expired(self, record: JobRecord) -> bool:
        ended = record.finished_at
        return record.ended and ended is not None and ended + self.retention <= datetime.now(UTC)

    def submit(self, job_id: str, spec: JobSpec, callback_url: str | None) -> None:
        """The job is committed last, so it never lacks its rows. Spare ones go with its folder."""
        if spec.label or callback_url:
            with self.engine.begin() as connection:
                if spec.label:
                    row = {"folder": spec.folder, "job_id": job_id, "label": spec.label}
                    connection.execute(schema.labels.insert(), row)
                if callback_url:
                    call = Callback(spec.folder, job_id, callback_url, spec.traceparent)
                    connection.execute(schema.callbacks.insert(), vars(call))
        self.queue.submit(job_id, spec)

    def end_call(self, call: Callback, status: Ending) -> None:
        if self.callbacks.end(call, status):
            self.tallies.count_call(status)
        # Only now, so that a job that is deleted meanwhile leaves no row behind.
        if not ((record := self.queue.find(call.job_id)) and record.spec.folder == call.folder):
            with self.engine.begin() as connection:
                self.callbacks.forget(connection, call.folder)

    def cancel_job(self, record: JobRecord) -> bool:
        """Cancel a job, and say whether that stopped it. If it is running, its worker moves on."""
        with self._cancelling:
            if (record := self.queue.find(record.id) or record).ended:
                return False
            self.queue.cancel(record.id)
            after = self.queue.find(record.id)
            if stopped := after is not None and after.status == "cancelled":
                self.tallies.count(record.spec.kind, "cancelled")
        if record.status == "running" or record.parts:
            self.remove_parts(record.spec.folder)
        return stopped

    def delete_job(self, record: JobRecord) -> None:
        freeing_room(
            partial(self._delete_job, record), partial(self._remove_files, record.spec.folder)
        )

    def _delete_job(self, record: JobRecord) -> None:
        if not record.ended:
            self.cancel_job(record)
        self.queue.delete(record)
        self.remove_folder(record.spec.folder)

    def _remove(self, key: str) -> None:
        try:
            self.store.remove(key)
        except OSError as error:
            _log.warning("A job's files are left for a later sweep: %s", cause_of(error))

    def _remove_files(self, folder: str) -> None:
        self._remove(f"{JOBS}/{folder}")

    def remove_parts(self, folder: str) -> None:
        self._remove(file_key(folder, PARTS))

    def remove_folder(self, folder: str) -> None:
        labels = schema.labels
        with self.engine.begin() as connection:
            self.models.forget_folder(connection, folder)
            connection.execute(labels.delete().where(labels.c.folder == folder))
            self.callbacks.forget(connection, folder)
        self._remove_files(folder)
