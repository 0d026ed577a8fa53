"""A job's previews, packed in one file: a table of byte offsets, followed by the PNGs."""

import struct
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from deeprest import DeepRestError, ImageHeader, hosting
from service.jobs.records import FormatOffer, PreviewReport
from service.storage.store import Store

# This artifact has its own route, and is not listed among a job's artifacts.
PREVIEWS = "previews"
_ENTRY = struct.Struct("<Q")


def _holds(header: ImageHeader, name: str, depth: str) -> bool:
    with suppress(DeepRestError):
        if depth.isdecimal():
            header = hosting.header_with_bits(header, int(depth))
        else:
            header = hosting.result_header(
                header, hosting.RestorationOptions.parse({"output_dtype": depth})
            )
        return bool(hosting.choose_format(header, name or None))
    return False


def _offers(header: ImageHeader) -> Iterator[FormatOffer]:
    for name in ("", *hosting.EXTENSIONS):
        if depths := [x for x in ("same", "8", "16", "float32") if _holds(header, name, x)]:
            yield FormatOffer(output_format=name, depths=depths)


def write_previews(
    path: Path, whole: ImageHeader, info: "hosting.PreviewInfo", pictures: Iterable[bytes]
) -> PreviewReport:
    with path.open("wb") as file:
        count = info.channels * len(info.frames) * (1 + info.tiles) * len(info.views)
        bounds = [file.seek(_ENTRY.size * (count + 1))]
        for picture in pictures:
            bounds.append(bounds[-1] + file.write(picture))
        file.seek(0)
        file.writelines(map(_ENTRY.pack, bounds))
    report = PreviewReport.model_validate(info, from_attributes=True)
    return report.model_copy(update={"formats": list(_offers(whole))})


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
