"""Users' files in an S3-compatible bucket.

A bucket cannot swap one folder for another. So the originals are first copied aside, and a notice
then stands in the files that every reader needs until all the others are written.
"""

import posixpath
import shutil
import tempfile
import unicodedata
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from itertools import islice, takewhile
from pathlib import Path
from typing import IO

from deeprest import InvalidOptionError, Notice
from deeprest.hosting import UNFINISHED, ZARR_METADATA
from service.storage.bucket_store import BucketStore, RefusedError
from service.storage.user_files.base import (
    MAX_FILES,
    Delivery,
    Entry,
    UserFiles,
    outside,
    segments,
    taken,
    unusable,
)

_MAX_KEY_BYTES = 1024
_MAX_NOTICE_BYTES = 1024


def _hidden(mark: str) -> str:
    return f".deeprest-{mark}"


def _notice(mark: str) -> bytes:
    where = f" Any files that it replaces are in {_hidden(mark)}, beside the result's folder.\n"
    return UNFINISHED + where.encode()


class BucketFiles(UserFiles):
    def __init__(self, url: str, reserved: tuple[str, ...]) -> None:
        super().__init__(reserved)
        self._url, self._store = url.rstrip("/"), BucketStore(url)

    @contextmanager
    def _explaining(self, path: str) -> Iterator[None]:
        try:
            yield
        except RefusedError as error:
            if not self._store.knows_us():
                raise
            raise unusable(path, error.reason) from None

    def _key(self, home: str, path: str) -> str:
        key = "/".join(segments(home) + segments(path))
        if any(unicodedata.category(letter) == "Cc" for letter in key):
            raise InvalidOptionError("A path in a bucket may not hold a control character.")
        if len(f"{self._url}/{key}".split("/", 3)[3].encode()) > _MAX_KEY_BYTES:
            raise unusable(path, f"Its key would be over {_MAX_KEY_BYTES:,} bytes long")
        if self._is_reserved(f"{self._url}/{key}"):
            raise outside(path)
        return key

    def listing(self, home: str, path: str) -> dict[str, Entry]:
        key, found = self._key(home, path), {}
        with self._explaining(path):
            one = self._store.describe(key) if key else None
            # Consoles mark a folder with an empty object, whose name may lack the slash.
            inside = (each for each in self._store.listed(key) if each["size"])
            for each in [one] if one and one["size"] else islice(inside, MAX_FILES + 1):
                name = each["path"].removeprefix(key).lstrip("/")
                self._key(home, f"{path}/{name}")
                found[name] = Entry(each["size"], each["e_tag"] or str(each["last_modified"]))
        return found

    def names_like(self, home: str, path: str) -> list[str]:
        parent = posixpath.dirname(start := f"{self._key(home, path)}.")
        try:
            keys = (each["path"] for each in self._store.listed(parent, after=start))
            alike = takewhile(lambda key: key.startswith(start), islice(keys, MAX_FILES))
            return sorted({key.removeprefix(parent).lstrip("/").partition("/")[0] for key in alike})
        except RefusedError:
            return []

    def read(self, home: str, path: str) -> Iterator[bytes]:
        with self._explaining(path):
            yield from self._store.read(key := self._key(home, path), 0, self._store.size(key))

    def _notice_in(self, home: str, path: str) -> bytes | None:
        """The first file of a folder is the first to get the notice and the last to lose it."""
        if (listing := self.listing(home, path)) and listing[min(listing)].size < _MAX_NOTICE_BYTES:
            start = b"".join(self.read(home, f"{path}/{min(listing)}"))
            return start if start.startswith(UNFINISHED) else None
        return None

    def _aside(self, home: str, path: str, mark: str) -> str:
        return posixpath.join(posixpath.dirname(self._key(home, path)), _hidden(mark))

    def _drop_originals(self, aside: str) -> tuple[str, ...]:
        try:
            if next(self._store.listed(aside), None):
                self._store.remove(aside)
        except RefusedError:
            name = posixpath.basename(aside)
            return (
                Notice(
                    "originals_remain",
                    f"The bucket forbids deleting, so the originals remain in {name}.",
                ),
            )
        return ()

    def recover(self, home: str, path: str, mark: str) -> bool:
        if (notice := self._notice_in(home, path)) is None:
            self._drop_originals(self._aside(home, path, mark))
        return notice == _notice(mark)

    def _put(self, key: str, content: IO[bytes], folder: Path, overwrite: bool = True) -> bool:
        with (local := folder / "upload").open("wb") as file:
            shutil.copyfileobj(content, file)
        if not overwrite:
            return self._store.put_if_absent(key, local)
        self._store.put({key: local})
        return True

    def _publish_folder(
        self, home: str, path: str, delivery: Delivery, scratch: Path
    ) -> tuple[str, ...]:
        aside, notice = self._aside(home, path, delivery.mark), _notice(delivery.mark)
        with zipfile.ZipFile(delivery.content) as archive:
            keys = {x: self._key(home, f"{path}/{x}") for x in sorted(archive.namelist())}
            first, *rest = keys
            needed = [name for name in rest if posixpath.basename(name) in ZARR_METADATA]
            if self._notice_in(home, path) != notice:
                try:
                    for name in self.listing(home, path):
                        delivery.check_wanted()
                        self._store.copy(self._key(home, f"{path}/{name}"), f"{aside}/{name}")
                    delivery.last_check()
                except BaseException:
                    self._drop_originals(aside)
                    raise
                if not self._put(keys[first], BytesIO(notice), scratch, delivery.overwrite):
                    raise taken(path)
            # From here on, going forward is the quickest way to a whole folder, even if cancelled.
            for name in needed:
                self._put(keys[name], BytesIO(notice), scratch)
            for name in (*sorted(set(rest) - set(needed)), *reversed(needed), first):
                with archive.open(name) as member:
                    self._put(keys[name], member, scratch)
        return self._drop_originals(aside)

    def publish(self, home: str, path: str, delivery: Delivery) -> tuple[str, ...]:
        with self._explaining(path), tempfile.TemporaryDirectory(dir=delivery.scratch) as scratch:
            if delivery.as_folder:
                return self._publish_folder(home, path, delivery, Path(scratch))
            delivery.last_check()
            if not self._put(
                self._key(home, path), delivery.content, Path(scratch), delivery.overwrite
            ):
                raise taken(path)
        return ()
