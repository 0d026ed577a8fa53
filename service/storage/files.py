"""Files that are on the disk before anything refers to them.

Every file gets a name of its own and is written once. The database names it only after it has been
synced, so a half-written file is never read.
"""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def sync(path: Path) -> None:
    """Force a file, or a folder's list of names, to the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write_new(folder: Path, stem: str, data: bytes) -> Path:
    """Write and sync a file under a fresh name. The caller syncs the folder."""
    path = folder / f"{stem}.{secrets.token_hex(6)}"
    try:
        path.write_bytes(data)
        sync(path)
    except OSError:
        path.unlink(missing_ok=True)
        raise
    return path


class JobFolders:
    """A folder for each submission, named for its job, holding its inputs and artifacts."""

    def __init__(self, root: Path) -> None:
        self._root = root
        root.mkdir(exist_ok=True)

    def path(self, folder: str) -> Path:
        return self._root / folder

    def create(self, job_id: str) -> str:
        # Two submissions with one idempotency key share a job id, but never a folder.
        folder = f"{job_id}.{secrets.token_hex(6)}"
        self.path(folder).mkdir()
        return folder

    @staticmethod
    def job_id(folder: str) -> str:
        return folder.partition(".")[0]

    def make_durable(self, folder: str) -> None:
        for path in (*self.path(folder).iterdir(), self.path(folder), self._root):
            sync(path)

    def remove(self, folder: str) -> None:
        shutil.rmtree(self.path(folder), ignore_errors=True)

    def untouched_since(self, moment: float) -> Iterator[str]:
        for path in self._root.iterdir():
            with suppress(FileNotFoundError, NotADirectoryError):
                if all(each.stat().st_mtime < moment for each in (path, *path.iterdir())):
                    yield path.name
