"""A job's previews, packed in one file: a table of byte offsets, followed by the PNGs."""

import struct
from collections.abc import Iterable, Iterator
from pathlib import Path

from deeprest import VIEWS
from service.jobs.records import PreviewReport
from service.storage.store import Store

# This artifact has its own route, and is not listed among a job's artifacts.
PREVIEWS = "previews"
_ENTRY = struct.Struct("<Q")


def write_previews(path: Path, report: PreviewReport, pictures: Iterable[bytes]) -> None:
    with path.open("wb") as file:
        count = report.channels * len(report.frames) * len(VIEWS)
        bounds = [file.seek(_ENTRY.size * (count + 1))]
        for picture in pictures:
            bounds.append(bounds[-1] + file.write(picture))
        file.seek(0)
        file.writelines(map(_ENTRY.pack, bounds))


def read_preview(
    store: Store, key: str, report: PreviewReport, channel: int, index: int, view: str
) -> Iterator[bytes]:
    start = _ENTRY.size * ((channel * len(report.frames) + index) * len(VIEWS) + VIEWS.index(view))
    (first,), (last,) = _ENTRY.iter_unpack(
        b"".join(store.read(key, start, start + 2 * _ENTRY.size))
    )
    return store.read(key, first, last)
