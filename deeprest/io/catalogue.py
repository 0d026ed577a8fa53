"""The registry of formats."""

from typing import TYPE_CHECKING, Literal

from deeprest.io import avif, bmp, gif, heic, jpeg, jpeg2000, jxl, npy, png, pnm, tiff, webp
from deeprest.io.format import Format
from deeprest.io.instruments import formats as instruments

# To add a format, list its module here. Signatures are tried in this order.
_MODULES = png, jpeg, tiff, webp, avif, jxl, npy, heic, jpeg2000, gif, bmp, pnm

FORMATS: dict[str, Format] = {
    each.name: each for each in (*(x.FORMAT for x in _MODULES), *instruments.FORMATS)
}
WRITERS = {name: each.writer for name, each in FORMATS.items() if each.writer}
MEDIA_TYPES = {name: writer.media_type for name, writer in WRITERS.items()}
"""The media type of each format that can be written, by the format's name."""
EXTENSIONS = {name: FORMATS[name].extensions[0] for name in WRITERS}
"""The usual extension of each format that can be written, by the format's name."""
LOSSY_FORMATS = frozenset(name for name, writer in WRITERS.items() if writer.lossy)
"""The names of the formats that are written with lossy compression."""
READABLE_EXTENSIONS = frozenset(x for each in FORMATS.values() for x in each.extensions)
"""The extensions of all the formats that can be read, without their dots."""
if TYPE_CHECKING:
    OutputFormat = str
    """The name of a format that can be written. At run time it is a Literal of them all."""
else:
    OutputFormat = Literal[tuple(WRITERS)]
