"""Where the files of jobs and models are kept.

Every file gets a key of its own and is written once. The database names it only after it is safely
stored, so a half-written file is never read and a late writer overwrites nothing.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from pathlib import Path

CHUNK_BYTES = 1 << 20


class MissingFileError(LookupError):
    """The store answers, and has no such file. A store that does not answer raises OSError."""


class Store(ABC):
    @abstractmethod
    def put(self, files: Mapping[str, Path]) -> None:
        """Store local files under these keys, durably. The files may be moved away."""

    @abstractmethod
    def size(self, key: str) -> int: ...

    @abstractmethod
    def read(self, key: str, start: int, end: int) -> Iterator[bytes]:
        """These bytes of a file, piece by piece."""

    @abstractmethod
    def remove(self, key: str) -> None:
        """Remove a file, or a folder with all in it, if it is there."""

    @abstractmethod
    def entries(self, folder: str) -> dict[str, float]:
        """What has a name of ours in a folder, each with the time of the last change within it."""

    def copy_to(self, key: str, path: Path) -> Path:
        with path.open("wb") as file:
            file.writelines(self.read(key, 0, self.size(key)))
        return path

    def local_path(self, key: str, scratch: Path) -> Path:
        """A file on this machine with these contents, to be read only."""
        return self.copy_to(key, scratch / key.rpartition("/")[2])
