"""Files and folders that belong to a living process.

Their owner holds a lock on them, which the kernel drops however the process ends.
"""

import fcntl
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def claim(path: Path, as_folder: bool = False) -> int:
    """Create and lock a path. The lock is held until every copy of the descriptor is closed."""
    # Lock it under a temporary name, or another process could find it unlocked and remove it.
    unnamed = path.with_suffix(".new")
    if as_folder:
        unnamed.mkdir()
    descriptor = os.open(unnamed, os.O_RDONLY if as_folder else os.O_CREAT | os.O_WRONLY, 0o644)
    fcntl.flock(descriptor, fcntl.LOCK_EX)
    unnamed.rename(path)
    return descriptor


def abandoned(folder: Path, names: re.Pattern[str]) -> Iterator[Path]:
    """The paths in a folder that match `names` and whose owner has died."""
    for path in (each for each in folder.glob("*") if names.fullmatch(each.name)):
        with suppress(FileNotFoundError, BlockingIOError):
            descriptor = os.open(path, os.O_RDONLY)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
            finally:
                os.close(descriptor)
            yield path
