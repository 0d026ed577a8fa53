"""Local temporary space for incoming uploads and for the files of running jobs."""

import errno
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from service.storage.locks import abandoned, claim
from service.storage.names import PROCESS_FOLDER, token

# Uploads must leave this much disk free, so that the database can still write.
_RESERVE_BYTES = 4 << 20


class Scratch:
    """One process's scratch folder. The folders of dead processes are removed by the others."""

    def __init__(self, data_dir: Path) -> None:
        self._root = data_dir / "scratch"
        self._root.mkdir(parents=True, exist_ok=True)
        self._own = self._root / f"{token()}.process"
        self._lock = claim(self._own, as_folder=True)
        self.sweep()

    @contextmanager
    def folder(self) -> Iterator[Path]:
        path = self._own / token()
        path.mkdir()
        try:
            yield path
        finally:
            shutil.rmtree(path, ignore_errors=True)

    def check_room(self, size: int = 0) -> None:
        if shutil.disk_usage(self._own).free < size + _RESERVE_BYTES:
            raise OSError(errno.ENOSPC, "Too little room is left", str(self._root))

    def sweep(self) -> None:
        for path in abandoned(self._root, PROCESS_FOLDER):
            shutil.rmtree(path, ignore_errors=True)
