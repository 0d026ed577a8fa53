"""Users' files in a local or shared folder, in which they may make links at any time."""

import errno
import hashlib
import io
import os
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path

from deeprest import InvalidOptionError
from service.problems import is_disk_full
from service.settings import SetupError
from service.storage.names import token
from service.storage.user_files.base import MAX_FILES, Entry, UserFiles, outside, segments, taken

_FOLDER = os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW
_NO_HARD_LINKS = errno.EPERM, errno.EOPNOTSUPP, errno.ENOSYS


@contextmanager
def _explaining(path: str) -> Iterator[None]:
    """Trying again would not help, and the message must not show where the folder is."""
    try:
        yield
    except OSError as error:
        if is_disk_full(error):
            raise
        raise InvalidOptionError(
            f"The path {path[:200]!r} cannot be used: {error.strerror}."
        ) from None


def _open(folder: int, name: str) -> io.BufferedReader:
    # Without O_NONBLOCK, opening a named pipe would wait for ever.
    descriptor = os.open(name, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK, dir_fd=folder)
    if not stat.S_ISREG(os.fstat(descriptor).st_mode):
        os.close(descriptor)
        raise OSError(errno.EINVAL, "It is not a plain file")
    return os.fdopen(descriptor, "rb")


def _same(folder: int, name: str, local: Path) -> bool:
    with suppress(OSError), _open(folder, name) as old, local.open("rb") as new:
        first, second = (hashlib.file_digest(each, "sha256").digest() for each in (old, new))
        return first == second
    return False


def _rename_if_free(folder: int, draft: str, name: str) -> bool:
    try:
        os.link(draft, name, src_dir_fd=folder, dst_dir_fd=folder)
    except FileExistsError:
        return False
    except OSError as error:
        if error.errno not in _NO_HARD_LINKS:
            raise
        if name in os.listdir(folder):
            return False
        os.rename(draft, name, src_dir_fd=folder, dst_dir_fd=folder)
    return True


def _files_in(top: Path) -> Iterator[str]:
    """A link to a folder is given as if it were a file, so that it is refused and not skipped."""
    for parent, folders, names in os.walk(top):
        links = (name for name in folders if Path(parent, name).is_symlink())
        yield from (Path(parent, name).relative_to(top).as_posix() for name in (*names, *links))


class FolderFiles(UserFiles):
    def __init__(self, root: Path, reserved: tuple[str, ...]) -> None:
        if not root.is_dir():
            raise SetupError(f"DEEPREST_FILES_URL: {root} is not a folder. Is it mounted?")
        super().__init__(reserved)
        self._root = root

    def local_path(self, part: str, path: str) -> Path:
        if (own := self._root / part).is_symlink():
            raise InvalidOptionError(
                "Your folder among the server's files is a link, which is never followed. Whoever "
                "runs the server can mount a folder there instead."
            )
        real = Path(os.path.realpath(own.joinpath(*segments(path))))
        if not real.is_relative_to(own) or self._is_reserved(str(real)):
            raise outside(path)
        return real

    @contextmanager
    def _parent(self, part: str, path: str, create: bool = False) -> Iterator[tuple[int, str]]:
        """The open folder and the name. A link that is made after the check is not followed."""
        *folders, name = self.local_path(part, path).relative_to(self._root).parts or (".",)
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

    def listing(self, part: str, path: str) -> dict[str, Entry]:
        with _explaining(path):
            if not (top := self.local_path(part, path)).exists():
                return {}
            names = list(islice(_files_in(top), MAX_FILES + 1)) if top.is_dir() else [""]
            found = {name: self.local_path(part, f"{path}/{name}").stat() for name in sorted(names)}
            if not all(stat.S_ISREG(each.st_mode) for each in found.values()):
                raise OSError(errno.EINVAL, "It is not a plain file")
        return {name: Entry(x.st_size, str(x.st_mtime_ns)) for name, x in found.items()}

    def fetch(self, part: str, path: str, target: Path) -> None:
        with (
            self._parent(part, path) as (folder, name),
            _open(folder, name) as file,
            target.open("wb") as copy,
        ):
            shutil.copyfileobj(file, copy)

    def publish(self, part: str, path: str, local: Path, overwrite: bool) -> None:
        with self._parent(part, path, create=True) as (folder, name):
            draft = f".deeprest-{token()}"
            descriptor = os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666, dir_fd=folder)
            try:
                with os.fdopen(descriptor, "wb") as file, local.open("rb") as result:
                    shutil.copyfileobj(result, file)
                    file.flush()
                    os.fsync(descriptor)
                if overwrite:
                    os.replace(draft, name, src_dir_fd=folder, dst_dir_fd=folder)
                elif not (_rename_if_free(folder, draft, name) or _same(folder, name, local)):
                    raise taken(path)
                os.fsync(folder)
            finally:
                with suppress(FileNotFoundError):
                    os.unlink(draft, dir_fd=folder)
