"""The files of an image that is many files, in a folder or a zip. A zip is read in place."""

import io
import shutil
import stat
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice, pairwise
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import BinaryIO, cast

from deeprest._runtime.limits import MAX_DEPTH, MAX_MEMBERS, MAX_UNPACKED_BYTES
from deeprest.errors import TooLargeError, UnsupportedImageError
from deeprest.io.bounds import Rationed, unpacked_limit

ZIP_SIGNATURE = b"PK\x03\x04"
_MAX_DIRECTORY_BYTES = 256 * MAX_MEMBERS
_MAX_NAME_BYTES, _MAX_PATH_LENGTH = 255, 700
_TOO_MANY = f"It has over {MAX_MEMBERS:,} files, which is the limit. Send it in parts."
_TOO_DEEP = f"It is over {MAX_DEPTH} folders deep, which is the limit."


@dataclass(frozen=True)
class Members:
    # Each file's size, by its path from the top, in sorted order.
    sizes: dict[str, int]
    open: Callable[[str], BinaryIO]

    def read(self, name: str, size: int | None = None) -> bytes:
        with self.open(name) as file:
            return file.read(self.sizes[name] if size is None else size)


def _is_litter(name: str) -> bool:
    """Whether a file browser left it there."""
    last = name.rpartition("/")[2]
    return name.startswith("__MACOSX/") or last in (".DS_Store", "Thumbs.db") or last[:2] == "._"


def _walk(folder: Path, above: tuple[Path, ...] = ()) -> Iterator[Path]:
    """Links are followed, since a Zarr whose chunks were skipped would read as zeros."""
    if (real := folder.resolve()) in above:
        return
    if len(above) > MAX_DEPTH:
        raise TooLargeError(_TOO_DEEP)
    for path in folder.iterdir():
        if path.is_dir():
            yield from _walk(path, (*above, real))
        elif path.is_file() or path.is_symlink():
            yield path


def folder_members(folder: Path) -> Members:
    if len(paths := list(islice(_walk(folder), MAX_MEMBERS + 1))) > MAX_MEMBERS:
        raise TooLargeError(_TOO_MANY)
    sizes = {path.relative_to(folder).as_posix(): path.stat().st_size for path in paths}
    return Members(
        {name: sizes[name] for name in sorted(sizes) if not _is_litter(name)},
        lambda name: (folder / name).open("rb"),
    )


def _name_of(entry: zipfile.ZipInfo) -> str:
    """Some programs begin each name with ./, and some on Windows write backslashes."""
    if sum(map(entry.filename.count, "/\\")) > MAX_DEPTH:
        raise TooLargeError(_TOO_DEEP)
    for path in (PurePosixPath(entry.filename), PureWindowsPath(entry.filename)):
        if path.anchor or ".." in path.parts or stat.S_ISLNK(entry.external_attr >> 16):
            raise ValueError("it has a link, or a path that leads out of it")
    # Python puts no bound on what the other methods unpack at once.
    if entry.flag_bits & 1 or entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise UnsupportedImageError(
            "This zip has a password, or an unusual compression. Zip it again with Deflate."
        )
    parts = PureWindowsPath(entry.filename).parts
    if (
        max((len(part.encode()) for part in parts), default=0) > _MAX_NAME_BYTES
        or len(entry.filename) > _MAX_PATH_LENGTH
    ):
        raise UnsupportedImageError("A name in this zip is too long for a file system. Shorten it.")
    return "/".join(parts)


@contextmanager
def zip_members(file: BinaryIO, max_pixels: int | None = None) -> Iterator[Members]:
    rationed = Rationed(file, _MAX_DIRECTORY_BYTES, _TOO_MANY)
    with zipfile.ZipFile(rationed) as archive:
        if len(archive.infolist()) > MAX_MEMBERS:
            raise TooLargeError(_TOO_MANY)
        entries = [x for x in archive.infolist() if not x.filename.endswith(("/", "\\"))]
        limit = unpacked_limit(max_pixels)
        if (size := sum(entry.file_size for entry in entries)) > limit:
            raise TooLargeError(
                f"The zip unpacks to {size:,} bytes, over the limit of {limit:,}. Send it in parts."
            )
        named = {_name_of(entry): entry for entry in entries}
        # In this order, what lies in a folder comes straight after a file of the folder's name.
        paths = sorted(f"{name}/" for name in named)
        if "" in named or any(second.startswith(first) for first, second in pairwise(paths)):
            raise ValueError("it has a file and a folder of the same name")
        # Each member's stated size bounds it from here on.
        rationed.ration = MAX_UNPACKED_BYTES**2
        sizes = {name: named[name].file_size for name in sorted(named) if not _is_litter(name)}
        yield Members(sizes, lambda name: cast(BinaryIO, archive.open(named[name])))


def write_zip(file: BinaryIO, members: Iterable[tuple[str, BinaryIO]]) -> None:
    """Uncompressed, and with one fixed date, so that the same image gives the same bytes."""
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in members:
            entry = zipfile.ZipInfo(name)
            entry.external_attr = (stat.S_IFREG | 0o644) << 16
            entry.file_size = content.seek(0, io.SEEK_END)
            content.seek(0)
            with content, archive.open(entry, "w") as stored:
                shutil.copyfileobj(content, stored)
