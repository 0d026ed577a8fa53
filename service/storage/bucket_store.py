"""A store in an S3-compatible bucket. Its address and credentials come from AWS_* variables."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path

import obstore
from obstore.exceptions import BaseError, NotFoundError
from obstore.store import S3Store

from service.storage.store import CHUNK_BYTES, MissingFileError, Store

_PART_BYTES, _PARTS_AT_ONCE = 8 << 20, 2


@contextmanager
def _answering(key: str | None = None) -> Iterator[None]:
    """Only when `key` is read does "not found" speak of a file, and not of the bucket."""
    try:
        yield
    except (FileNotFoundError, NotFoundError) as error:
        if key is None or "NoSuchBucket" in str(error):
            raise ConnectionError(f"The bucket was not found: {error}") from None
        raise MissingFileError(key) from None
    except BaseError as error:
        raise ConnectionError(str(error).partition("\n")[0]) from None


class BucketStore(Store):
    def __init__(self, url: str) -> None:
        endpoint = os.environ.get("AWS_ENDPOINT_URL") or os.environ.get("AWS_ENDPOINT", "")
        with _answering():
            self._bucket = S3Store.from_url(
                url,
                # A download lasts as long as its client takes, so only silence is timed.
                client_options={
                    "allow_http": endpoint.startswith("http://"),
                    "connect_timeout": timedelta(seconds=5),
                    "read_timeout": timedelta(seconds=20),
                    "timeout": timedelta(days=1),
                },
                retry_config={"max_retries": 3, "retry_timeout": timedelta(seconds=10)},
            )

    def put(self, files: Mapping[str, Path]) -> None:
        with _answering():
            for key, path in files.items():
                obstore.put(
                    self._bucket, key, path, chunk_size=_PART_BYTES, max_concurrency=_PARTS_AT_ONCE
                )

    def size(self, key: str) -> int:
        try:
            with _answering(key):
                return obstore.head(self._bucket, key)["size"]
        except MissingFileError:
            # The answer to HEAD has no body to tell a missing bucket by.
            self.entries("installations")
            raise

    def read(self, key: str, start: int, end: int) -> Iterator[bytes]:
        if start < end:
            with _answering(key):
                reply = obstore.get(self._bucket, key, options={"range": (start, end)})
                yield from map(bytes, reply.stream(min_chunk_size=CHUNK_BYTES))

    def _listed(self, folder: str) -> Iterator[tuple[str, float]]:
        with _answering():
            for batch in obstore.list(self._bucket, folder):
                yield from ((each["path"], each["last_modified"].timestamp()) for each in batch)

    def remove(self, key: str) -> None:
        for each in [path for path, _ in self._listed(key)] or [key]:
            with suppress(MissingFileError), _answering(each):
                obstore.delete(self._bucket, each)

    def entries(self, folder: str) -> dict[str, float]:
        found: dict[str, float] = {}
        for path, changed in self._listed(folder):
            # Consoles make an empty object for the folder itself.
            if name := path.partition("/")[2].partition("/")[0]:
                found[name] = max(changed, found.get(name, 0))
        return found
