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
    """Make and lock a path. It is claimed until every copy of the descriptor is closed."""
    # Locked before it gets its name, or it could be found unlocked and cleared away.
    unnamed = path.with_suffix(".new")
    if as_folder:
        unnamed.mkdir()
    descriptor = os.open(unnamed, os.O_RDONLY if as_folder else os.O_CREAT | os.O_WRONLY, 0o644)
    fcntl.flock(descriptor, fcntl.LOCK_EX)
    unnamed.rename(path)
    return descriptor


def abandoned(folder: Path, names: re.Pattern[str]) -> Iterator[Path]:
    """The paths in a folder that have such a name, and whose owner has died."""
    for path in (each for each in folder.glob("*") if names.fullmatch(each.name)):
        with suppress(FileNotFoundError, BlockingIOError):
            descriptor = os.open(path, os.O_RDONLY)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
            finally:
                os.close(descriptor)
            yield path
