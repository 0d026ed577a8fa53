"""A job's `source` and `destination`: checking them when it is accepted, and using them later."""

import hashlib
import posixpath
import shutil
import zipfile
from pathlib import Path

import deeprest
from deeprest import InvalidOptionError, TooLargeError
from service.jobs.backend import Backend
from service.jobs.owners import name_of
from service.jobs.records import KindName, UserPaths
from service.problems import ServiceError
from service.storage.schema import ANONYMOUS
from service.storage.store import MissingFileError
from service.storage.user_files.base import MAX_FILES, Entry, UserFiles, segments, taken

# A smaller source in a bucket is fetched at once, so that a bad request is refused at once.
_PEEK_BYTES = 32 << 20
# No image within the limit on pixels has more bytes than these allow.
_BYTES_PER_PIXEL, _SPARE_BYTES = 32, 512 << 20


def part_of(owner: str) -> str:
    if (name := name_of(owner)) is None and owner != ANONYMOUS:
        raise InvalidOptionError(
            "source and destination need a key with a name, from DEEPREST_NAMED_API_KEYS."
        )
    return name or ""


def _stamp(listing: dict[str, Entry]) -> str:
    return hashlib.sha256(ascii(sorted(listing.items())).encode()).hexdigest()


class JobFiles:
    def __init__(self, backend: Backend, paths: UserPaths) -> None:
        if backend.user_files is None:
            raise InvalidOptionError(
                "source and destination need DEEPREST_FILES_URL, which this server does not have."
            )
        self._files: UserFiles = backend.user_files
        self._paths, self._part = paths, paths.part
        self._most_bytes = _BYTES_PER_PIXEL * backend.settings.max_pixels + _SPARE_BYTES

    def _copy(self, source: str, listing: dict[str, Entry], scratch: Path) -> Path:
        for name in listing:
            (target := scratch / "source" / name).parent.mkdir(parents=True, exist_ok=True)
            self._files.fetch(self._part, f"{source}/{name}", target)
        return scratch / "source"

    def accept_source(self, source: str, scratch: Path, kind: KindName) -> Path | None:
        """Note the source's stamp, and give a path to it unless it is left for the worker."""
        if not (listing := self._files.listing(self._part, source)):
            raise ServiceError(404, "source_not_found", f"There is no file at {source[:200]!r}.")
        size = sum(entry.size for entry in listing.values())
        if size > self._most_bytes or len(listing) > MAX_FILES:
            raise TooLargeError(
                f"source: it has over {self._most_bytes:,} bytes or {MAX_FILES:,} files."
            )
        if "" not in listing and kind == "decode":
            raise InvalidOptionError("source: it is a folder, and this kind of job needs a file.")
        self._paths.stamp = _stamp(listing)
        if self._paths.overwrite and segments(source) == segments(self._paths.destination or ""):
            # A second attempt would find the result in its place, so the job gets a copy.
            copy, self._paths.copied = self._copy(source, listing, scratch), True
            return Path(shutil.make_archive(str(copy), "zip", copy)) if copy.is_dir() else copy
        if local := self._files.local_path(self._part, source):
            return local
        return (
            self._copy(source, listing, scratch)
            if kind == "decode" or size <= _PEEK_BYTES
            else None
        )

    def fetch_source(self, source: str, scratch: Path) -> Path:
        try:
            copy = self._copy(source, self._files.listing(self._part, source), scratch)
            if _stamp(self._files.listing(self._part, source)) == self._paths.stamp:
                return copy
        except MissingFileError:
            pass
        detail = (
            f"{source[:200]!r} was changed or removed after the job was accepted. Send it again."
        )
        raise ServiceError(409, "source_changed", detail)

    def check_destination(self, destination: str) -> None:
        # For a folder, a name within it shows whether the path is allowed.
        path = destination + "result" * destination.endswith("/")
        if not segments(path):
            raise InvalidOptionError(
                "destination: give a file's path, or a folder's with / after it."
            )
        local = self._files.local_path(self._part, path)
        if local and any(each.is_file() for each in local.parents):
            raise InvalidOptionError("destination: one of the folders in its path is a file.")
        found = self._files.listing(self._part, path)
        if found and path == destination and not self._paths.overwrite:
            raise taken(path)

    def check_result(self, destination: str, extension: str) -> None:
        """Refuse a destination that a result of this kind could not be written to."""
        if destination.endswith("/"):
            return
        as_folder = deeprest.is_for_folder(Path(destination), deeprest.format_name(extension))
        local = self._files.local_path(self._part, destination)
        if local and local.is_dir() and not as_folder:
            raise InvalidOptionError(
                "destination: it is a folder. Put / after it to have the result written inside it."
            )

    def deliver(self, destination: str, name: str, result: Path, extension: str) -> str:
        """Return the path that was written. `name` is used if the destination is a folder."""
        path = destination + name * destination.endswith("/")
        files = {path: result}
        if deeprest.is_for_folder(Path(path), deeprest.format_name(extension)):
            with zipfile.ZipFile(result) as archive:
                folder = result.with_name("unpacked")
                files = {
                    posixpath.join(path, x): Path(archive.extract(x, folder))
                    for x in archive.namelist()
                }
            # Old files among the new would spoil a series or a Zarr.
            if {
                posixpath.join(path, x) for x in self._files.listing(self._part, path)
            } - files.keys():
                detail = f"{path[:200]!r} holds other files. Give the result a folder of its own."
                raise ServiceError(409, "destination_exists", detail)
        for each, local in files.items():
            self._files.publish(self._part, each, local, self._paths.overwrite)
        return path
