"""Writing a job's result to its `destination`, and replacing only what the user meant."""

import hashlib
import posixpath
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from deeprest import hosting
from service.jobs.backend import Backend
from service.jobs.file_names import destination_name, stem_of
from service.jobs.records import JobSpec, UserPaths
from service.jobs.task import Task
from service.jobs.user_paths import source_changed, user_files_of
from service.problems import ServiceError
from service.storage.user_files.base import Delivery, Entry, segments, taken


class Delivered(NamedTuple):
    path: str | None
    warnings: tuple[str, ...] = ()


def _sizes_in(content: BinaryIO, as_folder: bool) -> dict[str, int]:
    if not as_folder:
        return {"": content.seek(0, 2)}
    with zipfile.ZipFile(content) as archive:
        return {x.filename: x.file_size for x in archive.infolist() if not x.is_dir()}


class Destination:
    def __init__(self, backend: Backend, spec: JobSpec, paths: UserPaths, task: Task[Any]) -> None:
        self._files, self._home = user_files_of(backend), paths.part
        self._spec, self._paths, self._task = spec, paths, task

    def _path(self, artifact: str, extension: str) -> str:
        if not (path := self._paths.destination or "").endswith("/"):
            return path
        name, beside = self._spec.input_name or "", []
        if names := segments(self._paths.source or ""):
            stem = stem_of(name := names[-1]).removesuffix(".ome")
            beside = self._files.names_like(self._home, posixpath.join(*names[:-1], stem or name))
        return path + destination_name(self._spec, artifact, extension, name, beside)

    def _matches(self, path: str, content: Any) -> bool:
        digest = hashlib.sha256()
        for chunk in self._files.read(self._home, path):
            digest.update(chunk)
        return digest.digest() == hashlib.file_digest(content, "sha256").digest()

    def _holds(self, path: str, listing: dict[str, Entry], content: BinaryIO) -> bool:
        """Whether the path has exactly these bytes or, if it is a folder, this zip's files."""
        as_folder = "" not in listing
        if as_folder and not zipfile.is_zipfile(content):
            return False
        if _sizes_in(content, as_folder) != {name: x.size for name, x in listing.items()}:
            return False
        if not as_folder:
            content.seek(0)
            return self._matches(path, content)
        with zipfile.ZipFile(content) as archive:
            return all(self._matches(f"{path}/{name}", archive.open(name)) for name in listing)

    def _check_replaceable(
        self, path: str, listing: dict[str, Entry], content: BinaryIO, as_folder: bool
    ) -> None:
        if not self._paths.overwrite:
            raise taken(path)
        if self._paths.copied:
            with self._task.inputs[self._task.first][0].open("rb") as accepted:
                if not self._holds(path, listing, accepted):
                    raise source_changed(path)
        # Old files among the new would spoil a series or a Zarr.
        if as_folder and listing.keys() - _sizes_in(content, as_folder).keys():
            detail = f"{path[:200]!r} holds other files. Give the result a folder of its own."
            raise ServiceError(409, "destination_exists", detail)

    def deliver(
        self,
        artifact: str,
        extension: str,
        content: BinaryIO,
        scratch: Path,
        check_wanted: Callable[[], None],
    ) -> Delivered:
        path, mark = self._path(artifact, extension), self._spec.folder.partition(".")[2]
        as_folder = hosting.is_for_folder(Path(path), hosting.format_name(extension))
        unfinished = self._files.recover(self._home, path, mark)
        listing = self._files.listing(self._home, path)
        if listing and not unfinished:
            # An earlier attempt may have died between writing the result and recording that.
            if as_folder == ("" not in listing) and self._holds(path, listing, content):
                return Delivered(path)
            self._check_replaceable(path, listing, content, as_folder)

        def last_check() -> None:
            check_wanted()
            if self._paths.copied and self._files.listing(self._home, path) != listing:
                raise source_changed(path)

        content.seek(0)
        paths = self._paths
        delivery = Delivery(
            content,
            as_folder,
            paths.overwrite,
            mark,
            paths.private,
            scratch,
            check_wanted,
            last_check,
        )
        return Delivered(path, self._files.publish(self._home, path, delivery))
