"""The interface of the store that holds the files of jobs and models.

Every file has a unique key and is written once. The database refers to it only after it is durably
stored, so a half-written file is never read and a late writer overwrites nothing.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from pathlib import Path

CHUNK_BYTES = 1 << 20


class MissingFileError(LookupError):
    """The store is reachable but has no such file. An unreachable store raises OSError."""


class Store(ABC):
    @abstractmethod
    def put(self, files: Mapping[str, Path]) -> None:
        """Store local files under these keys, durably. The files may be moved away."""

    @abstractmethod
    def size(self, key: str) -> int: ...

    @abstractmethod
    def read(self, key: str, start: int, end: int) -> Iterator[bytes]:
        """Yield a file's bytes from `start` up to `end`, in chunks."""

    @abstractmethod
    def remove(self, key: str) -> None:
        """Remove a file, or a folder and its contents, if it exists."""

    @abstractmethod
    def entries(self, folder: str) -> dict[str, float]:
        """The entries that match OWN_NAMES, each with the time of the last change within it."""

    @abstractmethod
    def files(self, folder: str) -> Iterator[tuple[str, int]]:
        """The key and size of every file in the entries that match OWN_NAMES, at any depth."""

    def copy_to(self, key: str, path: Path) -> Path:
        with path.open("wb") as file:
            file.writelines(self.read(key, 0, self.size(key)))
        return path

    def local_path(self, key: str, scratch: Path) -> Path:
        """A local path to the file's contents. The caller must not modify it."""
        return self.copy_to(key, scratch / key.rpartition("/")[2])
