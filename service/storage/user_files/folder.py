"""Users' files in a local or shared folder, in which they may make links at any time."""

import errno
import io
import os
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from pathlib import Path

from deeprest import InvalidOptionError
from deeprest.hosting import clear_drafts, draft_of
from service.problems import is_disk_full
from service.settings import SetupError
from service.storage.store import CHUNK_BYTES
from service.storage.user_files.base import (
    MAX_DEPTH,
    MAX_FILES,
    Delivery,
    Entry,
    UserFiles,
    outside,
    segments,
    taken,
    unusable,
)

_FOLDER = os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW
_MAX_NAME_BYTES = 255


@contextmanager
def _explaining(path: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if is_disk_full(error):
            raise
        raise unusable(path, error.strerror) from None


def _open(folder: int, name: str) -> io.BufferedReader:
    # Without O_NONBLOCK, opening a named pipe would wait for ever.
    descriptor = os.open(name, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK, dir_fd=folder)
    if not stat.S_ISREG(os.fstat(descriptor).st_mode):
        os.close(descriptor)
        raise OSError(errno.EINVAL, "It is not a plain file")
    return os.fdopen(descriptor, "rb")


def _raise(error: OSError) -> None:
    raise error


def _files_in(top: Path) -> Iterator[str]:
    """A link to a folder is given as if it were a file, so that it is refused and not skipped."""
    for parent, folders, names in os.walk(top, onerror=_raise):
        if len((inner := Path(parent).relative_to(top)).parts) > MAX_DEPTH:
            raise OSError(errno.EINVAL, f"It is over {MAX_DEPTH} folders deep")
        links = (name for name in folders if Path(parent, name).is_symlink())
        yield from ((inner / name).as_posix() for name in (*names, *links))


class FolderFiles(UserFiles):
    def __init__(self, root: Path, reserved: tuple[str, ...]) -> None:
        if not root.is_dir():
            raise SetupError(f"DEEPREST_FILES_URL: {root} is not a folder. Is it mounted?")
        super().__init__(reserved)
        self._root = root

    def local_path(self, home: str, path: str) -> Path:
        if (own := self._root / home).is_symlink():
            raise InvalidOptionError(
                "Your folder among the server's files is a link, which is never followed. Whoever "
                "runs the server can mount a folder there instead."
            )
        names = segments(path)
        if any(len(os.fsencode(name)) > _MAX_NAME_BYTES for name in names):
            raise unusable(path, f"A name in it is over {_MAX_NAME_BYTES} bytes long")
        real = Path(os.path.realpath(own.joinpath(*names)))
        if not real.is_relative_to(own) or self._is_reserved(str(real)):
            raise outside(path)
        return real

    @contextmanager
    def _parent(self, home: str, path: str, create: bool = False) -> Iterator[tuple[int, str]]:
        """The open folder and the name. A link that is made after the check is not followed."""
        *folders, name = self.local_path(home, path).relative_to(self._root).parts or (".",)
        with _explaining(path):
            folder = os.open(self._root, _FOLDER)
            try:
                for each in folders:
                    if create:
                        with suppress(FileExistsError):
                            os.mkdir(each, dir_fd=folder)
                    inner = os.open(each, _FOLDER, dir_fd=folder)
                    os.close(folder)
                    folder = inner
                yield folder, name
            finally:
                os.close(folder)

    def listing(self, home: str, path: str) -> dict[str, Entry]:
        with _explaining(path):
            if not (top := self.local_path(home, path)).exists():
                return {}
            names = list(islice(_files_in(top), MAX_FILES + 1)) if top.is_dir() else [""]
            found = {name: self.local_path(home, f"{path}/{name}").stat() for name in sorted(names)}
            if not all(stat.S_ISREG(each.st_mode) for each in found.values()):
                raise OSError(errno.EINVAL, "It is not a plain file")
        return {name: Entry(x.st_size, str(x.st_mtime_ns)) for name, x in found.items()}

    def names_like(self, home: str, path: str) -> list[str]:
        parent, _, stem = "/".join(segments(path)).rpartition("/")
        with suppress(OSError):
            return [
                x for x in os.listdir(self.local_path(home, parent)) if x.startswith(f"{stem}.")
            ]
        return []

    def read(self, home: str, path: str) -> Iterator[bytes]:
        with self._parent(home, path) as (folder, name), _open(folder, name) as file:
            yield from iter(partial(file.read, CHUNK_BYTES), b"")

    def recover(self, home: str, path: str, mark: str) -> bool:
        with self._parent(home, path, create=True) as (folder, _):
            clear_drafts(self.local_path(home, path), folder, mark)
        return False

    def publish(self, home: str, path: str, delivery: Delivery) -> tuple[str, ...]:
        with (
            self._parent(home, path, create=True) as (folder, _),
            draft_of(self.local_path(home, path), delivery.private, folder, delivery.mark) as draft,
        ):
            if delivery.as_folder:
                draft.unpack(delivery.content, delivery.check_wanted)
            else:
                draft.write(partial(shutil.copyfileobj, delivery.content))
            try:
                draft.commit(delivery.overwrite, delivery.last_check)
            except OSError as error:
                if error.errno in (errno.EEXIST, errno.ENOTEMPTY):
                    raise taken(path) from None
                raise
        return draft.warnings
