"""The parts that codes store losslessly beside their planes: alpha, missing samples and metadata.

Each part is compressed with zlib, and is left out if the image has nothing for it.
"""

import math
import zlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import ConfigDict, Field

from deeprest._runtime.arrays import Array
from deeprest.codes.description import CODES_FILE, Outline
from deeprest.io.choice import own_metadata
from deeprest.io.container import Header
from deeprest.io.format import hdr_lost
from deeprest.io.image import ImageFile, ImageHeader
from deeprest.io.jpeg_extras import Extras
from deeprest.io.metadata import Metadata
from deeprest.notices import Notice

Parts = Mapping[str, bytes]

_RAW_METADATA = ("icc_profile", "exif", "png_chunks")
FIRST_PARTS = ("alpha", *_RAW_METADATA, "description")
# These parts need format version 2.
LATER_PARTS = ("more", "missing")
_MAX_METADATA_BYTES = 16 << 20
_MAX_MORE_BYTES = 128 << 20


class _More(Header):
    model_config = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")

    # The metadata that is not already in the header or in FIRST_PARTS.
    metadata: Metadata = Metadata()
    # `Source.sample_limit`. The field's name is fixed by the file format.
    ceiling: Annotated[int, Field(ge=1)] | None = None


def version_for(parts: Parts) -> int:
    return 2 if any(parts.get(name) for name in LATER_PARTS) else 1


def inflate(packed: bytes, limit: int) -> bytes:
    stream = zlib.decompressobj()
    try:
        data = stream.decompress(packed, limit + 1)
    except zlib.error:
        data = b""
    if not stream.eof or len(data) > limit:
        raise CODES_FILE.damaged("a compressed part is missing, broken or too large")
    return data


def _little_endian(samples: Array) -> bytes:
    return samples.astype(samples.dtype.newbyteorder("<")).tobytes()


def _missing_part(image: ImageFile, hiding: bool) -> bytes:
    """A bit for each sample of the picture, and then the samples whose bit is set."""
    layout = image.header.layout
    masks = [frame.missing for frame in image.source.all_channels(hiding).frames()]
    if all(mask is None for mask in masks):
        return b""
    nothing = np.zeros((*layout.size, layout.channels), bool)
    missing = np.reshape([nothing if mask is None else mask for mask in masks], image.picture.shape)
    return np.packbits(missing).tobytes() + _little_endian(image.picture[missing])


def picture_parts(image: ImageFile, hiding: bool) -> dict[str, bytes]:
    """With `hiding`, the samples under transparent pixels count as missing."""
    layout, metadata = image.header.layout, image.header.metadata
    parts = {name: getattr(metadata, name) for name in _RAW_METADATA}
    parts["description"] = metadata.description.encode()
    if layout.alpha:
        parts["alpha"] = _little_endian(layout.channels_last(image.pixels)[..., -1])
    rest = replace(
        metadata, icc_profile=b"", exif=b"", png_chunks=b"", description="", resolution=None
    )
    rest = replace(rest, mask=b"", own=None, provenance="")
    more = _More(metadata=rest, ceiling=image.source.sample_limit())
    if more != _More():
        parts["more"] = more.model_dump_json(exclude_defaults=True).encode()
    parts["missing"] = _missing_part(image, hiding)
    return {name: zlib.compress(data) for name, data in parts.items() if data}


def left_out(header: ImageHeader) -> list[str]:
    """Warnings of the metadata that codes do not carry."""
    carried = own_metadata(replace(header, metadata=replace(header.metadata, mask=b"", own=None)))
    lost: list[str] = [hdr_lost("codes do not hold its gain map")] * bool(
        Extras.of(header).pictures
    )
    return lost + [
        Notice("metadata_left_out", f"Codes do not hold the input's {x}.")
        for x in own_metadata(header)
        if x not in carried
    ]


def _more(parts: Parts) -> _More:
    if not parts.get("more"):
        return _More()
    return CODES_FILE.validate(inflate(parts["more"], _MAX_MORE_BYTES), _More)


def header_from(outline: Outline, parts: Parts) -> ImageHeader:
    icc_profile, exif, png_chunks, description = (
        inflate(parts[name], _MAX_METADATA_BYTES) if parts.get(name) else b""
        for name in FIRST_PARTS[1:]
    )
    metadata = replace(
        _more(parts).metadata,
        icc_profile=icc_profile,
        exif=exif,
        resolution=outline.resolution,
        png_chunks=png_chunks,
        description=description.decode(errors="replace"),
    )
    white, dtype = metadata.max_sample, outline.layout.dtype
    if white is not None and not (dtype.kind == "u" and 0 < white < 256**dtype.itemsize):
        raise CODES_FILE.damaged("its greatest sample does not suit its sample type")
    return outline.image_header(metadata)


def restore(image: ImageFile, parts: Parts) -> None:
    """Put back a decoded image's alpha and missing samples."""
    layout, picture = image.header.layout, image.picture
    stored = layout.dtype.newbyteorder("<")
    if layout.alpha:
        size = math.prod(picture.shape[:-1]) * stored.itemsize
        alpha = inflate(parts.get("alpha", b""), size)
        if len(alpha) != size:
            raise CODES_FILE.damaged("its alpha is not the size of its image")
        samples = np.frombuffer(alpha, stored).reshape(picture.shape[:-1])
        layout.channels_last(image.pixels)[..., -1] = samples
    source, limit = image.source, _more(parts).ceiling
    for region in source.whole_frames():
        source.confine(source.read(region, slice(0, layout.channels)), region, limit)
    if parts.get("missing"):
        length = -(-picture.size // 8)
        data = inflate(parts["missing"], length + picture.nbytes)
        missing = np.unpackbits(np.frombuffer(data[:length], np.uint8), count=picture.size).view(
            bool
        )
        if len(data) != length + np.count_nonzero(missing) * stored.itemsize:
            raise CODES_FILE.damaged("its missing samples are not as many as it marks")
        picture[missing.reshape(picture.shape)] = np.frombuffer(data[length:], stored)
