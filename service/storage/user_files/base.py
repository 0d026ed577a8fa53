"""The interface to the users' files. `home` is a key's name, or empty on a server without keys."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, NamedTuple

from deeprest import InvalidOptionError
from deeprest.hosting import Access
from service.problems import ServiceError

MAX_FILES = 200_000
MAX_DEPTH = 100


class Entry(NamedTuple):
    size: int
    # It changes when the file does.
    version: str


@dataclass(frozen=True)
class Delivery:
    """A result that is to be written among the users' files."""

    content: BinaryIO
    # Whether the content is a zip whose files are to form a folder.
    as_folder: bool
    overwrite: bool
    # It is the same in every attempt at one job, and names what they leave behind.
    mark: str
    # Who may read a new result, if not everyone.
    private: Access | None
    scratch: Path
    # Both raise to call the delivery off. The second comes just before the destination changes.
    check_wanted: Callable[[], None]
    last_check: Callable[[], None]


def segments(path: str) -> list[str]:
    parts = [name for name in path.split("/") if name not in ("", ".")]
    if path.startswith("/") or ".." in parts or "\\" in path:
        raise outside(path)
    if len(parts) > MAX_DEPTH:
        raise unusable(path, f"It is over {MAX_DEPTH} folders deep")
    return parts


def unusable(path: str, reason: str | None) -> InvalidOptionError:
    """Trying again would not help, and the message must not show where the files are."""
    return InvalidOptionError(f"The path {path[:200]!r} cannot be used: {reason}.")


def outside(path: str) -> InvalidOptionError:
    return InvalidOptionError(
        f"The path {path[:200]!r} leads outside your files. Give a relative one, with / between "
        "its folders."
    )


def taken(path: str) -> ServiceError:
    detail = f"There is already something at {path[:200]!r}. Send overwrite=true to replace a file."
    return ServiceError(409, "destination_exists", detail)


class UserFiles(ABC):
    def __init__(self, reserved: tuple[str, ...]) -> None:
        self._reserved = reserved

    def _is_reserved(self, location: str) -> bool:
        return any(f"{location}/".startswith(f"{each}/") for each in self._reserved)

    @abstractmethod
    def listing(self, home: str, path: str) -> dict[str, Entry]:
        """A folder's files by their paths within it, or one file under the name "", or nothing."""

    @abstractmethod
    def names_like(self, home: str, path: str) -> list[str]:
        """The names in the path's folder that are its last name, then a dot and anything."""

    @abstractmethod
    def read(self, home: str, path: str) -> Iterator[bytes]:
        """Yield one file's bytes, in chunks."""

    @abstractmethod
    def recover(self, home: str, path: str, mark: str) -> bool:
        """Clear away what earlier attempts left, and return whether one must yet be finished."""

    @abstractmethod
    def publish(self, home: str, path: str, delivery: Delivery) -> tuple[str, ...]:
        """Write a result so that it never opens before it is whole, and return any warnings."""

    def local_path(self, home: str, path: str) -> Path | None:
        """Where a header can be read without copying the file, if anywhere."""
        return None
