"""Writing a file or a folder beside its place, which it then takes in one step."""

import ctypes
import errno
import os
import secrets
import shutil
import sys
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

from deeprest.io.access import Access
from deeprest.notices import Notice

_PREFIX = ".deeprest-"
_OWNER_CHANGED = Notice(
    "owner_changed",
    "The result could not be given the original's owner and group, so it belongs to the user that "
    "DeepResT runs as.",
)
_NO_HARD_LINKS = errno.EPERM, errno.EOPNOTSUPP, errno.ENOSYS
# RENAME_EXCHANGE on Linux and RENAME_SWAP on macOS, and each system's AT_FDCWD.
_EXCHANGE, _HERE = 2, -2 if sys.platform == "darwin" else -100


class _Place(NamedTuple):
    """A path, which starts in an open folder if there is one."""

    path: str
    folder: int | None = None

    def __truediv__(self, name: str) -> "_Place":
        return _Place(os.path.join(self.path, name), self.folder)

    def exists(self) -> bool:
        with suppress(FileNotFoundError):
            return bool(os.lstat(self.path, dir_fd=self.folder))
        return False

    def rename(self, to: "_Place") -> None:
        os.replace(self.path, to.path, src_dir_fd=self.folder, dst_dir_fd=to.folder)

    def exchange(self, other: "_Place") -> bool:
        """Swap two names in one step. Python has no call for it, and NFS cannot do it."""
        name = {"linux": "renameat2", "darwin": "renameatx_np"}.get(sys.platform)
        if not (call := name and getattr(ctypes.CDLL(None), name, None)):
            return False
        first, second = ((x.folder or _HERE, os.fsencode(x.path)) for x in (self, other))
        return not call(*first, *second, _EXCHANGE)

    @contextmanager
    def opened(self) -> Iterator[int]:
        flags = os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW
        descriptor = os.open(self.path, flags, dir_fd=self.folder)
        try:
            yield descriptor
        finally:
            os.close(descriptor)


def _raise(error: OSError) -> None:
    raise error


def _contents(top: Path) -> tuple[set[str], set[str]]:
    """The folders, with the top as ".", and the files. A link counts as a file."""
    folders, files = set(), set()
    for parent, inner, names in os.walk(top, onerror=_raise):
        folders.add(Path(parent).relative_to(top).as_posix())
        links = (name for name in inner if Path(parent, name).is_symlink())
        files |= {Path(parent, name).relative_to(top).as_posix() for name in (*names, *links)}
    return folders, files


def _clear(hidden: _Place, within: _Place, target: _Place) -> None:
    # Without an exchange, a folder's place is empty for a moment, and the original waits here.
    if (within / "old").exists() and ((within / "new").exists() or not target.exists()):
        (within / "old").rename(target)
    # An attempt that is still running must not commit a draft that is half removed.
    with suppress(OSError):
        (within / "new").rename(within / "gone")
    shutil.rmtree(hidden.path, ignore_errors=True, dir_fd=hidden.folder)


class Draft:
    """A result in a hidden folder beside its place. `draft_of` makes one."""

    def __init__(self, path: Path, target: _Place, within: _Place, private: Access | None) -> None:
        self._path, self._target, self._private = path, target, private
        self._new, self._old = within / "new", within / "old"
        self._durable = target.folder is not None or target.exists()
        # A result that is a folder has these, by their paths from its top.
        self._folders: set[str] = set()
        self._files: set[str] = set()
        self.warnings: tuple[str, ...] = ()

    @contextmanager
    def _create(self, place: _Place) -> Iterator[BinaryIO]:
        def opener(path: str, flags: int) -> int:
            return os.open(path, flags, 0o666, dir_fd=place.folder)

        with open(place.path, "x+b", opener=opener) as file:
            yield file
            if self._durable:
                file.flush()
                os.fsync(file.fileno())

    def write(self, fill: Callable[[BinaryIO], object]) -> None:
        with self._create(self._new) as file:
            fill(file)

    def take(self, made: Path) -> None:
        """Take a finished file from the same file system, which saves copying it."""
        _Place(str(made)).rename(self._new)

    def _add_folder(self, name: str) -> None:
        for each in map(Path.as_posix, (*reversed(Path(name).parents), Path(name))):
            if each not in self._folders:
                place = self._new if each == "." else self._new / each
                os.mkdir(place.path, dir_fd=place.folder)
                self._folders.add(each)

    def unpack(self, archive: BinaryIO, between: Callable[[], None] = lambda: None) -> None:
        """Make it the folder that a zip holds. `between` may raise to stop between two files."""
        self._add_folder(".")
        with zipfile.ZipFile(archive) as packed:
            for entry in packed.infolist():
                between()
                if (name := Path(entry.filename)).anchor or ".." in name.parts:
                    raise OSError(errno.EINVAL, "The zip has a path that leads out of it")
                self._add_folder(str(name if entry.is_dir() else name.parent))
                if not entry.is_dir():
                    with packed.open(entry) as member, self._create(self._new / str(name)) as file:
                        shutil.copyfileobj(member, file)
                    self._files.add(name.as_posix())

    def _replaced_in_folder(self) -> set[str]:
        if not self._path.is_dir():
            raise NotADirectoryError(errno.ENOTDIR, "The result is a folder")
        folders, files = _contents(self._path)
        if not files <= self._files:
            cause = "It holds other files. Give the result a folder of its own"
            raise FileExistsError(errno.EEXIST, cause)
        if os.path.ismount(self._path):
            cause = "It is a mount point, which cannot be replaced whole. Name a folder inside it"
            raise OSError(errno.EBUSY, cause)
        if not all(os.access(self._path / name, os.W_OK) for name in folders):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        for name in folders:
            self._add_folder(name)
        return folders | files

    def _keep_access(self) -> None:
        names = set()
        if self._path.exists():
            names = self._replaced_in_folder() if self._folders else {"."}
        # The top goes last, so that nobody else can reach into it while its contents are changed.
        for name in sorted(names, key=lambda x: -len(Path(x).parts)):
            old, new = self._path / name, self._new if name == "." else self._new / name
            if old.exists() and not Access.of(old).grant(*new):
                self.warnings = (_OWNER_CHANGED,)
        # An empty folder that was made for the result says nothing of who may read it.
        if self._private and (not names or (self._folders and names == {"."})):
            self._private.grant(*self._new)

    def _take_free_place(self) -> None:
        if not self._folders:
            new, target = self._new, self._target
            try:
                os.link(new.path, target.path, src_dir_fd=new.folder, dst_dir_fd=target.folder)
                return
            except OSError as error:
                if error.errno not in _NO_HARD_LINKS:
                    raise
            if target.exists():
                raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST))
        # A rename replaces a folder only if it is empty.
        self._new.rename(self._target)

    def _sync(self, place: _Place) -> None:
        if self._target.folder is not None:
            with place.opened() as descriptor:
                os.fsync(descriptor)

    def commit(self, overwrite: bool = True, last_check: Callable[[], None] = lambda: None) -> None:
        """A folder is replaced only if the result has a new version of each of its files."""
        self._keep_access()
        for name in self._folders:
            self._sync(self._new / name)
        last_check()
        if not overwrite:
            self._take_free_place()
        elif not (self._folders and self._target.exists()):
            self._new.rename(self._target)
        else:
            # A file may have arrived while the draft was prepared.
            self._replaced_in_folder()
            if not self._new.exchange(self._target):
                self._target.rename(self._old)
                self._new.rename(self._target)
        self._sync(_Place(".", self._target.folder))


@contextmanager
def draft_of(
    path: Path, private: Access | None = None, parent: int | None = None, mark: str = ""
) -> Iterator[Draft]:
    """A draft of the file or folder at `path`, which is left as it was unless that is committed.

    The result gets the access of what it replaces, or else `private`. A caller that cannot trust
    the path to stay free of links gives its open `parent`, and a `mark` for `clear_drafts`.
    """
    name = f"{_PREFIX}{mark}{secrets.token_hex(6)}"
    beside = _Place(str(path.parent)) if parent is None else _Place(".", parent)
    within = hidden = beside / name
    os.mkdir(hidden.path, 0o700, dir_fd=parent)
    with ExitStack() as stack:
        if parent is not None:
            within = _Place(".", stack.enter_context(hidden.opened()))
        stack.callback(_clear, hidden, within, beside / path.name)
        yield Draft(path, beside / path.name, within, private)


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Make an error name the path that the user gave, and not a draft."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None


def clear_drafts(path: Path, parent: int, mark: str) -> None:
    """Remove the drafts with this mark that killed processes left in the open folder."""
    for name in os.listdir(parent):
        if name.startswith(_PREFIX + mark):
            with (hidden := _Place(name, parent)).opened() as descriptor:
                _clear(hidden, _Place(".", descriptor), _Place(path.name, parent))
