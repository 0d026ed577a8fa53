"""Everything the service keeps, opened together."""

from pathlib import Path

from service.storage.database import connect
from service.storage.files import JobFolders
from service.storage.models import ModelStore


class DataFolder:
    def __init__(self, path: Path, sync_every_commit: bool = True) -> None:
        self.path = path.resolve()
        self.path.mkdir(parents=True, exist_ok=True)
        self.engine = connect(self.path, sync_every_commit)
        self.jobs = JobFolders(self.path / "jobs")
        self.models = ModelStore(self.engine, self.path)

    def remove_job_folder(self, folder: str) -> None:
        self.models.forget_folder(folder)
        self.jobs.remove(folder)
