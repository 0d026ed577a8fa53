"""A store in an S3-compatible bucket. Its address and credentials come from AWS_* variables."""

import os
import re
from collections.abc import Iterator, Mapping
from concurrent.futures import wait
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

import obstore
from obstore.exceptions import (
    AlreadyExistsError,
    BaseError,
    InvalidPathError,
    NotFoundError,
    PermissionDeniedError,
)
from obstore.store import S3Store

from service.background import in_background
from service.settings import SetupError
from service.storage.names import MARKS, OWN_NAMES
from service.storage.store import CHUNK_BYTES, MissingFileError, Store

if TYPE_CHECKING:
    from obstore import ObjectMeta
    from obstore.store import ClientConfig

_ENDPOINT_VARIABLES = ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT")
_PART_BYTES, _PARTS_AT_ONCE = 8 << 20, 2
_SILENCE_SECONDS, _PROBE_SECONDS = 20, 3
# An upload that is slower than this is taken to be stuck.
_LEAST_BYTES_PER_SECOND = 10_000
_ARCHIVED = re.compile("InvalidObjectState|ObjectNotInActiveTier")
_BAD_CREDENTIALS = re.compile("InvalidAccessKeyId|SignatureDoesNotMatch|TimeTooSkewed|Token")


class RefusedError(ConnectionError):
    """The bucket will not serve this key. For the service's own files that is an outage."""

    def __init__(self, error: Exception, reason: str) -> None:
        super().__init__(str(error).partition("\n")[0])
        self.reason = reason


@contextmanager
def _answering(key: str | None = None) -> Iterator[None]:
    """Translate obstore errors. "Not found" means the file if `key` is given, else the bucket."""
    try:
        yield
    except (FileNotFoundError, NotFoundError) as error:
        if key is None or "NoSuchBucket" in str(error):
            raise ConnectionError(f"The bucket was not found: {error}") from None
        raise MissingFileError(key) from None
    except InvalidPathError as error:
        reason = "A key in it has an empty or a dotted name, as with //. Rename that object"
        raise RefusedError(error, reason) from None
    except PermissionDeniedError as error:
        if _ARCHIVED.search(str(error)):
            raise RefusedError(error, "It is archived. Restore it first") from None
        raise RefusedError(error, "The bucket forbids the server to use it") from None
    except BaseError as error:
        raise ConnectionError(str(error).partition("\n")[0]) from None


def _client(url: str, read_seconds: float) -> S3Store:
    endpoints = (os.environ.get(name, "") for name in _ENDPOINT_VARIABLES)
    options: ClientConfig = {
        "connect_timeout": timedelta(seconds=5),
        "read_timeout": timedelta(seconds=read_seconds),
        # A download lasts as long as its client takes.
        "timeout": timedelta(days=1),
    }
    plain = any(each.lower().startswith("http://") for each in endpoints)
    allowed = os.environ.get("AWS_ALLOW_HTTP") or str(plain)
    options["allow_http"] = allowed.strip().lower() in ("true", "1", "on", "yes", "y")
    if plain and not options["allow_http"]:
        raise SetupError("The bucket's address is plain HTTP, which AWS_ALLOW_HTTP forbids.")
    return S3Store.from_url(
        url,
        # Some stores lack DeleteObjects, and files are deleted one at a time anyway.
        disable_bulk_delete=True,
        client_options=options,
        retry_config={"max_retries": 3, "retry_timeout": timedelta(seconds=10)},
    )


def _entry_of(key: str) -> str:
    return key.partition("/")[2].partition("/")[0]


class BucketStore(Store):
    def __init__(
        self, url: str, silence: float = _SILENCE_SECONDS, probe: float = _PROBE_SECONDS
    ) -> None:
        """It bears a `silence` of so many seconds, and during an upload probes this often."""
        self._silence, self._probe = silence, probe
        with _answering():
            self._bucket = _client(url, silence)
            # The read timeout includes sending the request, so large uploads need a longer one.
            self._patient = _client(url, _PARTS_AT_ONCE * _PART_BYTES / _LEAST_BYTES_PER_SECOND)

    def _upload(self, key: str, path: Path) -> None:
        """Keep waiting while the bucket answers probes: the upload is then slow, not stuck."""
        options: dict[str, Any] = {"chunk_size": _PART_BYTES, "max_concurrency": _PARTS_AT_ONCE}
        if path.stat().st_size <= _LEAST_BYTES_PER_SECOND * self._silence:
            obstore.put(self._bucket, key, path)
            return
        upload = in_background(lambda: obstore.put(self._patient, key, path, **options))
        while not wait([upload], self._probe).done:
            self.entries(MARKS)
        upload.result()

    def put(self, files: Mapping[str, Path]) -> None:
        with _answering():
            for key, path in files.items():
                self._upload(key, path)

    def put_if_absent(self, key: str, path: Path) -> bool:
        """Only an upload in one part can be conditional, so a large one just looks first."""
        if self.describe(key):
            return False
        with _answering():
            if path.stat().st_size > _PART_BYTES * _PARTS_AT_ONCE:
                self._upload(key, path)
                return True
            with suppress(AlreadyExistsError):
                obstore.put(self._patient, key, path, mode="create", use_multipart=False)
                return True
        return False

    def describe(self, key: str) -> "ObjectMeta | None":
        with suppress(MissingFileError), _answering(key):
            return obstore.head(self._bucket, key)
        return None

    def size(self, key: str) -> int:
        try:
            with _answering(key):
                return obstore.head(self._bucket, key)["size"]
        except MissingFileError:
            # A HEAD response has no body, so check whether it is the bucket that is missing.
            self.entries(MARKS)
            raise

    def read(self, key: str, start: int, end: int) -> Iterator[bytes]:
        if start < end:
            with _answering(key):
                reply = obstore.get(self._bucket, key, options={"range": (start, end)})
                yield from map(bytes, reply.stream(min_chunk_size=CHUNK_BYTES))

    def listed(self, folder: str, after: str | None = None) -> Iterator["ObjectMeta"]:
        with _answering():
            for batch in obstore.list(self._bucket, folder, offset=after):
                yield from batch

    def copy(self, key: str, to: str) -> None:
        with _answering(key):
            obstore.copy(self._patient, key, to)

    def knows_us(self) -> bool:
        """Whether it accepts our credentials. A refused HEAD has no body that would say so."""
        try:
            obstore.list_with_delimiter(self._bucket, MARKS)
        except BaseError as error:
            return isinstance(error, PermissionDeniedError) and not _BAD_CREDENTIALS.search(
                str(error)
            )
        return True

    def remove(self, key: str) -> None:
        for each in [file["path"] for file in self.listed(key)] or [key]:
            with suppress(MissingFileError), _answering(each):
                obstore.delete(self._bucket, each)

    def entries(self, folder: str) -> dict[str, float]:
        found: dict[str, float] = {}
        for file in self.listed(folder):
            if OWN_NAMES[folder].fullmatch(name := _entry_of(file["path"])):
                found[name] = max(file["last_modified"].timestamp(), found.get(name, 0))
        return found

    def files(self, folder: str) -> Iterator[tuple[str, int]]:
        for file in self.listed(folder):
            if OWN_NAMES[folder].fullmatch(_entry_of(file["path"])):
                yield file["path"], file["size"]
