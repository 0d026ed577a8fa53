"""Files that a parser cannot be made to read, or to unpack, without end."""

import errno
import gzip
import io
from typing import BinaryIO, TypeGuard

from deeprest._runtime.limits import MAX_UNPACKED_BYTES
from deeprest.errors import TooLargeError

GZIP_SIGNATURE = b"\x1f\x8b\x08"
# Four channels of doubles count as one pixel.
_MOST_BYTES_PER_PIXEL = 32
_SPARE_BYTES = 256 << 20
# Deflate cannot pack bytes tighter than this.
_DEFLATE_RATIO = 1032


def is_disk_fault(error: Exception) -> TypeGuard[OSError]:
    """EINVAL is the file's fault: its header has made a parser seek to an impossible offset."""
    return isinstance(error, OSError) and error.errno not in (None, errno.EINVAL)


def unpacked_limit(max_pixels: int | None) -> int:
    """The most bytes that a zip or a gzipped file may unpack to."""
    if max_pixels is None:
        return MAX_UNPACKED_BYTES
    return min(MAX_UNPACKED_BYTES, _MOST_BYTES_PER_PIXEL * max_pixels + _SPARE_BYTES)


class Rationed(io.BufferedIOBase):
    """A file from which only so much may be read, since parsers trust the lengths in a header."""

    def __init__(self, file: BinaryIO, ration: int, refusal: str) -> None:
        self._file, self.ration, self._refusal = file, ration, refusal

    def read(self, size: int | None = -1) -> bytes:
        wanted = self.ration + 1 if size is None or size < 0 else min(size, self.ration + 1)
        data = self._file.read(wanted)
        self.ration -= len(data)
        if self.ration < 0:
            raise TooLargeError(self._refusal)
        return data

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def tell(self) -> int:
        return self._file.tell()

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True


class Unpacked(io.BufferedIOBase):
    """A gzipped file's contents. Seeking costs nothing, and its end is as far as it could be."""

    def __init__(self, file: BinaryIO, limit: int) -> None:
        self._end = _DEFLATE_RATIO * file.seek(0, io.SEEK_END)
        file.seek(0)
        self._contents, self._limit, self._place = gzip.GzipFile(fileobj=file, mode="rb"), limit, 0

    def read(self, size: int | None = -1) -> bytes:
        if size is None or size < 0 or self._place + size > self._limit:
            raise TooLargeError(
                f"The file unpacks to over {self._limit:,} bytes, which is the limit."
            )
        self._contents.seek(self._place)
        self._place += len(data := self._contents.read(size))
        return data

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._place = offset + (0, self._place, self._end)[whence]
        return self._place

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True
