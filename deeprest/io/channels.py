"""The names and display colours that a file gives its channels."""

from contextlib import suppress
from typing import Literal

import numpy as np
from tifffile.tifffile import imagej_metadata

from deeprest.io.image import ImageHeader
from deeprest.io.instruments.ome_tiff import is_described
from deeprest.io.instruments.record import Channel, record_of
from deeprest.io.xml_text import descendants, parsed_xml

_BYTE_COUNTS, _METADATA = 50838, 50839
_COMPOSITE = "FF0000", "00FF00", "0000FF", "FFFFFF", "00FFFF", "FF00FF", "FFFF00"


def _colour(number: str) -> str:
    """OME states red, green, blue and alpha as one signed number."""
    with suppress(ValueError):
        return f"{int(number) >> 8 & 0xFFFFFF:06X}"
    return ""


def _in_ome(header: ImageHeader) -> tuple[Channel, ...]:
    document = parsed_xml(header.metadata.description.encode()) if is_described(header) else None
    return tuple(
        Channel(each.getAttribute("Name"), _colour(each.getAttribute("Color")))
        for pixels in (descendants(document, "Pixels")[:1] if document else ())
        for each in descendants(pixels, "Channel")
    )


def _in_imagej(header: ImageHeader) -> tuple[Channel, ...]:
    """Each channel has the brightest colour of its lookup table, or a composite's usual one."""
    details, text = header.metadata.tiff, header.metadata.description
    if not text.startswith("ImageJ=") or header.layout.colour:
        return ()
    tags = {tag[0]: tag[3] for tag in details.tags}
    order: Literal["<", ">"] = ">" if details.big_endian else "<"
    with suppress(Exception):
        counts = np.frombuffer(tags[_BYTE_COUNTS], f"{order}u4").tolist()
        tables = np.reshape(imagej_metadata(tags[_METADATA], counts, order)["LUTs"], (-1, 3, 256))
        brightest = (x[:, x.sum(axis=0, dtype=int).argmax()] for x in tables)
        return tuple(Channel(colour=each.tobytes().hex().upper()) for each in brightest)
    usual = _COMPOSITE[: header.layout.channels] if "mode=composite" in text else ()
    return tuple(Channel(colour=each) for each in usual)


def channels_of(header: ImageHeader) -> tuple[Channel, ...]:
    """Those of the first series. Empty unless the file describes each of them."""
    found = record_of(header).channels or _in_ome(header) or _in_imagej(header)
    return found if len(found) == header.layout.channels else ()
