"""A job's `source` and `destination`: checking them when it is accepted, and reading the source."""

import errno
import hashlib
import os
import posixpath
import zipfile
from contextlib import suppress
from pathlib import Path

from deeprest import InvalidOptionError, TooLargeError, hosting
from deeprest.hosting import Access
from service.jobs.backend import Backend
from service.jobs.owners import name_of
from service.jobs.records import KindName, UserPaths
from service.problems import ServiceError
from service.storage.schema import ANONYMOUS
from service.storage.store import MissingFileError
from service.storage.user_files.base import MAX_FILES, Entry, UserFiles, segments, taken, unusable

# A smaller source in a bucket is fetched at once, so that a bad request is refused at once.
_PEEK_BYTES = 32 << 20
# No image within the limit on pixels has more bytes than these allow.
_BYTES_PER_PIXEL, _SPARE_BYTES = 32, 512 << 20
_IMPOSSIBLE_NAME = errno.ENAMETOOLONG, errno.ENOTDIR, errno.EEXIST, errno.EISDIR


def home_of(owner: str) -> str:
    if (name := name_of(owner)) is None and owner != ANONYMOUS:
        raise InvalidOptionError(
            "source and destination need a key with a name, from DEEPREST_NAMED_API_KEYS."
        )
    return name or ""


def _stamp(listing: dict[str, Entry]) -> str:
    return hashlib.sha256(ascii(sorted(listing.items())).encode()).hexdigest()


def _probe(destination: str) -> str:
    """For a folder, a name within it stands for the result."""
    return destination + "result" * destination.endswith("/")


def user_files_of(backend: Backend) -> UserFiles:
    if backend.user_files is None:
        raise InvalidOptionError(
            "source and destination need DEEPREST_FILES_URL, which this server does not have."
        )
    return backend.user_files


def source_changed(source: str) -> ServiceError:
    detail = f"{source[:200]!r} was changed or removed after the job was accepted. Send it again."
    return ServiceError(409, "source_changed", detail)


def as_one_file(copy: Path) -> Path:
    """A copy of a source as the store can hold it, which for a folder is a zip."""
    if not copy.is_dir():
        return copy
    with zipfile.ZipFile(packed := copy.with_suffix(".zip"), "w") as archive:
        for path in sorted(each for each in copy.rglob("*") if each.is_file()):
            archive.write(path, path.relative_to(copy))
    return packed


class JobFiles:
    def __init__(self, backend: Backend, paths: UserPaths) -> None:
        self._files, self._paths, self._home = user_files_of(backend), paths, paths.part
        self._most_bytes = _BYTES_PER_PIXEL * backend.settings.max_pixels + _SPARE_BYTES

    def _copy(self, source: str, listing: dict[str, Entry], scratch: Path) -> Path:
        for name in listing:
            try:
                (target := scratch / "source" / name).parent.mkdir(parents=True, exist_ok=True)
                with target.open("wb") as file:
                    file.writelines(self._files.read(self._home, f"{source}/{name}"))
            except OSError as error:
                # A bucket allows names that no file system does.
                if error.errno in _IMPOSSIBLE_NAME:
                    raise unusable(posixpath.join(source, name), error.strerror) from None
                raise
        return scratch / "source"

    def is_in_place(self) -> bool:
        """Whether the result is to replace the source, under its own name or through a link."""
        source, destination = self._paths.source, self._paths.destination
        if not (source and destination and self._paths.overwrite) or destination.endswith("/"):
            return False
        first, second = (self._files.local_path(self._home, x) for x in (source, destination))
        if first and second:
            with suppress(OSError):
                return first.samefile(second)
        return segments(source) == segments(destination)

    def replaces_any_of_source(self) -> bool:
        """Whether the destination is the source, or a file in a source that is a folder."""
        source, destination = self._paths.source, self._paths.destination
        if not (source and destination and self._paths.overwrite) or destination.endswith("/"):
            return False
        outer, inner = (
            (self._files.local_path(self._home, x) or Path(*segments(x)))
            for x in (source, destination)
        )
        inside = inner.is_relative_to(outer) and self._files.listing(self._home, destination)
        return bool(inside) or self.is_in_place()

    def accept_source(self, source: str, scratch: Path, kind: KindName) -> Path | None:
        """Note the source's stamp, and give a path to it unless it is left for the worker."""
        if not (listing := self._files.listing(self._home, source)):
            raise ServiceError(404, "source_not_found", f"There is no file at {source[:200]!r}.")
        size = sum(entry.size for entry in listing.values())
        if size > self._most_bytes or len(listing) > MAX_FILES:
            raise TooLargeError(
                f"source: it has over {self._most_bytes:,} bytes or {MAX_FILES:,} files."
            )
        if "" not in listing and kind == "decode":
            raise InvalidOptionError("source: it is a folder, and this kind of job needs a file.")
        self._paths.stamp = _stamp(listing)
        if (local := self._files.local_path(self._home, source)) and self._paths.destination:
            result = self._files.local_path(self._home, _probe(self._paths.destination))
            self._paths.private = Access.if_private(local, result) if result else None
        if self.is_in_place():
            # A second attempt would find the result in its place, so the job gets a copy.
            self._paths.copied = True
            return as_one_file(self._copy(source, listing, scratch))
        if local:
            return local
        return (
            self._copy(source, listing, scratch)
            if kind == "decode" or size <= _PEEK_BYTES
            else None
        )

    def fetch_source(self, source: str, scratch: Path) -> Path:
        with suppress(MissingFileError):
            if _stamp(listing := self._files.listing(self._home, source)) == self._paths.stamp:
                copy = self._copy(source, listing, scratch)
                if _stamp(self._files.listing(self._home, source)) == self._paths.stamp:
                    return copy
        raise source_changed(source)

    def check_destination(self, destination: str) -> None:
        path = _probe(destination)
        if not segments(path):
            raise InvalidOptionError(
                "destination: give a file's path, or a folder's with / after it."
            )
        local = self._files.local_path(self._home, path)
        if local and any(map(os.path.isfile, local.parents)):
            raise InvalidOptionError("destination: one of the folders in its path is a file.")
        found = self._files.listing(self._home, path)
        if found and path == destination and not self._paths.overwrite:
            raise taken(path)

    def check_result(self, destination: str, extension: str) -> None:
        """Refuse a destination that a result of this kind could not be written to."""
        if destination.endswith("/"):
            return
        as_folder = hosting.is_for_folder(Path(destination), hosting.format_name(extension))
        local = self._files.local_path(self._home, destination)
        if local and local.is_dir() and not as_folder:
            raise InvalidOptionError(
                "destination: it is a folder. Put / after it to have the result written inside it."
            )
