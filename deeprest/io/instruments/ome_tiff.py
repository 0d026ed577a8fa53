"""OME-TIFF, which is how a TIFF keeps an instrument's axes, spacing and channels."""

import math
import re
from dataclasses import replace
from typing import Any, BinaryIO

from tifffile import OmeXml

from deeprest.io.image import ImageFile, ImageHeader
from deeprest.io.instruments.canonical import arranged, named_axes
from deeprest.io.instruments.record import Channel, joined, record_of, series_header
from deeprest.io.metadata import TiffDetails
from deeprest.io.tiff import writing
from deeprest.io.tiff.spacing import OME_SPACINGS

_TYPES = {"i1", "i2", "i4", "u1", "u2", "u4", "f4", "f8"}


def is_described(header: ImageHeader) -> bool:
    return header.metadata.description.rstrip().endswith("OME>")


def holds(header: ImageHeader) -> bool:
    return is_described(header) or all(
        each.layout.dtype.str[1:] in _TYPES and named_axes(each.layout) and not each.metadata.cmyk
        for each in header.series
    )


def _text(name: str) -> str:
    """XML has no way to write most control characters."""
    return re.sub("[\0-\x1f\ud800-\udfff\ufffe\uffff]", " ", name).strip()


def _channel(channel: Channel) -> dict[str, Any]:
    colour = channel.colour and int.from_bytes(bytes.fromhex(f"{channel.colour}FF"), signed=True)
    fields = {
        "Name": _text(channel.name),
        "Color": colour,
        "ExcitationWavelength": channel.excitation,
        "EmissionWavelength": channel.emission,
    }
    return {name: value for name, value in fields.items() if value}


def _axes(header: ImageHeader) -> str:
    axes = named_axes(header.layout) or ""
    return re.sub("[YXS]", "", axes) + "YX" + "S" * ("S" in axes)


def description(header: ImageHeader) -> str:
    """The OME-XML of a file that has each series' planes in turn."""
    xml = OmeXml(Creator="DeepResT")
    for number, each in enumerate(header.series):
        layout, record, axes = each.layout, record_of(each), _axes(each)
        sizes = dict(zip(named_axes(layout) or "", layout.shape, strict=True))
        fields: dict[str, Any] = {"Name": _text(record.name) or f"Image{number}"}
        fields |= {
            name: layout.spacing[x] for x, name in OME_SPACINGS.items() if x in layout.spacing
        }
        if len(record.channels) == sizes.get("C", 1):
            fields["Channel"] = list(map(_channel, record.channels))
        pages = math.prod(sizes[letter] for letter in axes if letter not in "YXS")
        stored = pages, 1, 1, sizes["Y"], sizes["X"], sizes.get("S", 1)
        xml.addimage(layout.dtype, [sizes[x] for x in axes], stored, axes=axes, **fields)
    # A file that stands alone needs no UUID, and a random one would make each result differ.
    return re.sub(' UUID="[^"]*"', "", xml.tostring(declaration=True), count=1)


def _as_pages(image: ImageFile, text: str) -> ImageFile:
    layout, metadata, axes = image.header.layout, image.header.metadata, _axes(image.header)
    pixels = arranged(image.pixels, named_axes(layout) or "", axes)
    details = TiffDetails(
        photometric=metadata.tiff.photometric, extra_samples=metadata.tiff.extra_samples
    )
    # Readers of OME-TIFF expect whole bytes, and no pages but the planes.
    metadata = replace(metadata, description=text, tiff=details, max_sample=None, mask=b"")
    return ImageFile(series_header("tiff", axes, pixels.shape, layout.dtype, {}, metadata), pixels)


def write(image: ImageFile, file: BinaryIO) -> None:
    header = image.header
    if header.format == "tiff" and is_described(header):
        writing.write(image, file)
        return
    text = header.metadata.description if is_described(header) else description(header)
    first, *others = (_as_pages(x, text * (n == 0)) for n, x in enumerate(image.series))
    whole = joined([each.header for each in (first, *others)])
    writing.write(ImageFile(whole, first.pixels, tuple(each.pixels for each in others)), file)
