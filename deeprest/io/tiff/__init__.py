"""TIFF, through tifffile."""

from deeprest.io.format import USUAL, Feature, Format, Writer, those_that_apply
from deeprest.io.image import ImageHeader
from deeprest.io.metadata import has_maker_note
from deeprest.io.tiff.headers import inspect
from deeprest.io.tiff.reading import read
from deeprest.io.tiff.tags import COLOUR_MAP, own_tag_names
from deeprest.io.tiff.writing import keeps_range, write
from deeprest.notices import Notice


def _own_metadata(header: ImageHeader) -> list[str]:
    metadata, names = header.metadata, own_tag_names(header.metadata)
    present = {
        "ImageJ or OME calibration": metadata.description[:1] not in ("", "{"),
        "colour table": any(tag[0] == COLOUR_MAP for tag in metadata.tiff.tags),
        f"tags {names}": names,
        "mask of no-data": metadata.mask,
        "instrument's settings": metadata.tiff.page_offsets,
    }
    return those_that_apply(present)


def _losses(header: ImageHeader) -> list[str]:
    lost = has_maker_note(header.metadata.exif)
    return [
        Notice("metadata_left_out", "TIFF holds the input's EXIF without its maker's note.")
    ] * lost


_WRITER = Writer(
    "image/tiff",
    write,
    lambda _: True,
    USUAL | {Feature.RESOLUTION},
    _losses,
    keeps_range=keeps_range,
    streams=True,
)
FORMAT: Format = Format(
    "tiff",
    "TIFF",
    rb"II[*+]\0|MM\0[*+]",
    ("tif", "tiff"),
    inspect,
    read,
    _WRITER,
    _own_metadata,
    read_lazily=read,
)
