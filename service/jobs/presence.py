"""Which workers are alive.

Each holds a lock on a file of its own in the data folder. The kernel drops the lock however the
process ends, so a death shows at once, and a slow worker is never taken for a dead one.
"""

import fcntl
import os
from contextlib import suppress
from pathlib import Path


class Presence:
    def __init__(self, data_dir: Path) -> None:
        self._folder = data_dir / "workers"
        self._folder.mkdir(exist_ok=True)

    def claim(self, worker_id: str) -> int:
        """Lock a worker's file. It counts as alive until every copy of the descriptor is closed."""
        # Locked before it gets its name, or it could be found unlocked and cleared away.
        unnamed = self._folder / f"{worker_id}.new"
        descriptor = os.open(unnamed, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o644)
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        unnamed.rename(unnamed.with_suffix(".lock"))
        return descriptor

    @staticmethod
    def announce_ready(descriptor: int) -> None:
        """Say that this process can take jobs, by writing its process id."""
        os.write(descriptor, str(os.getpid()).encode())

    def alive(self) -> dict[str, bool]:
        """Each living worker, and whether it is ready. The files of the dead are cleared away."""
        workers = {}
        for path in self._folder.glob("*.lock"):
            with suppress(FileNotFoundError), path.open("rb") as file:
                try:
                    fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
                except BlockingIOError:
                    workers[path.stem] = bool(file.read(1))
                else:
                    path.unlink()
        return workers
