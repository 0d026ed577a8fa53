"""A job's previews, packed in one file: a table of byte offsets, followed by the PNGs."""

import struct
from collections.abc import Iterable, Iterator
from pathlib import Path

from deeprest import hosting
from service.jobs.records import PreviewReport
from service.storage.store import Store

# This artifact has its own route, and is not listed among a job's artifacts.
PREVIEWS = "previews"
_ENTRY = struct.Struct("<Q")


def write_previews(
    path: Path, info: "hosting.PreviewInfo", pictures: Iterable[bytes]
) -> PreviewReport:
    with path.open("wb") as file:
        count = info.channels * len(info.frames) * (1 + info.tiles) * len(info.views)
        bounds = [file.seek(_ENTRY.size * (count + 1))]
        for picture in pictures:
            bounds.append(bounds[-1] + file.write(picture))
        file.seek(0)
        file.writelines(map(_ENTRY.pack, bounds))
    return PreviewReport.model_validate(info, from_attributes=True)


def picture_number(
    report: PreviewReport, channel: int, index: int, tile: int | None, view: str
) -> int:
    plane = channel * len(report.frames) + index
    area = plane * (1 + report.tiles) + (0 if tile is None else 1 + tile)
    return area * len(report.views) + report.views.index(view)


def read_preview(store: Store, key: str, number: int) -> Iterator[bytes]:
    start = _ENTRY.size * number
    (first,), (last,) = _ENTRY.iter_unpack(
        b"".join(store.read(key, start, start + 2 * _ENTRY.size))
    )
    return store.read(key, first, last)
