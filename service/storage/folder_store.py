"""A store in a local or shared folder. obstore's LocalStore is not used: it does not fsync."""

import errno
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from service.problems import is_disk_full
from service.storage.names import OWN_NAMES
from service.storage.store import CHUNK_BYTES, MissingFileError, Store


def _sync(path: Path) -> None:
    """Flush a file, or a folder's entries, to the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _move(source: Path, target: Path) -> None:
    try:
        source.rename(target)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        shutil.copyfile(source, target)


def _files_in(path: Path) -> Iterator[Path]:
    """Unlike rglob, this raises on a folder that cannot be read."""
    if path.is_dir():
        for each in sorted(path.iterdir()):
            yield from _files_in(each)
    else:
        yield path


class FolderStore(Store):
    def __init__(self, root: Path) -> None:
        self._root = root

    def create(self) -> None:
        """Call only at startup. Later, a missing folder means that a network share has gone."""
        for name in OWN_NAMES:
            (self._root / name).mkdir(parents=True, exist_ok=True)

    @contextmanager
    def _path(self, key: str) -> Iterator[Path]:
        try:
            yield self._root / key
        except FileNotFoundError:
            (self._root / key.partition("/")[0]).stat()
            raise MissingFileError(key) from None

    def put(self, files: Mapping[str, Path]) -> None:
        targets = [self._root / key for key in files]
        folders = {target.parent for target in targets}
        new = {folder for folder in folders if folder.parent != self._root and not folder.exists()}
        try:
            for folder in new:
                folder.mkdir(exist_ok=True)
            for source, target in zip(files.values(), targets, strict=True):
                # On a retry after an outage, some files have already been moved.
                if source.exists():
                    _move(source, target)
                _sync(target)
            for folder in (*folders, *(each.parent for each in new)):
                _sync(folder)
        except OSError as error:
            if is_disk_full(error):
                for path in (*targets, *new):
                    self.remove(str(path.relative_to(self._root)))
            raise

    def size(self, key: str) -> int:
        with self._path(key) as path:
            return path.stat().st_size

    def read(self, key: str, start: int, end: int) -> Iterator[bytes]:
        with self._path(key) as path, path.open("rb") as file:
            file.seek(start)
            while chunk := file.read(min(CHUNK_BYTES, end - file.tell())):
                yield chunk

    def local_path(self, key: str, scratch: Path) -> Path:
        if self._root.stat().st_dev != scratch.stat().st_dev:
            # Copy the file, since a network share could disappear while a decoder reads it.
            return super().local_path(key, scratch)
        with self._path(key) as path:
            try:
                (link := scratch / path.name).unlink(missing_ok=True)
                link.hardlink_to(path)
            except OSError:
                return super().local_path(key, scratch)
        return link

    def remove(self, key: str) -> None:
        path = self._root / key
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
        else:
            path.unlink(missing_ok=True)

    def entries(self, folder: str) -> dict[str, float]:
        found = {}
        for path in (self._root / folder).iterdir():
            if not OWN_NAMES[folder].fullmatch(path.name):
                continue
            with suppress(FileNotFoundError):
                found[path.name] = max(each.stat().st_mtime for each in (path, *path.glob("*")))
        return found

    def files(self, folder: str) -> Iterator[tuple[str, int]]:
        for name in self.entries(folder):
            for path in _files_in(self._root / folder / name):
                yield path.relative_to(self._root).as_posix(), path.stat().st_size
