"""A job's previews as one file: a table of where each PNG ends, and then the PNGs."""

import struct
from collections.abc import Iterable, Iterator
from pathlib import Path

from deeprest import VIEWS
from service.jobs.records import PreviewReport
from service.storage.store import Store

# An artifact that is reached through a route of its own, and is not listed.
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
