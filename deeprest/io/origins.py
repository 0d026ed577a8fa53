"""Which file an array came from, so that saving a result keeps its input's metadata.

`denoise` and `decode` return a plain array, which cannot carry a header. This module keeps the
header for the lifetime of that array object. A slice or a copy is a new object, and has no header.
"""

import weakref
from typing import cast

from deeprest._runtime.arrays import Array
from deeprest.io.image import ImageFile, ImageHeader, as_file

_origins: dict[int, tuple[ImageHeader, tuple[Array, ...]]] = {}


def pixels_of(image: ImageFile) -> Array:
    """The image's first series, which `with_origin` turns back into the whole image."""
    _origins[id(image.pixels)] = image.header, image.others
    weakref.finalize(image.pixels, _origins.pop, id(image.pixels), None)
    return image.pixels


def with_origin(image: object) -> ImageFile:
    if id(image) in _origins:
        header, others = _origins[id(image)]
        return as_file(ImageFile(header, cast(Array, image), others), lazy=True)
    # A DenoiseResult holds its ImageFile in `file`.
    whole = getattr(image, "file", None)
    return as_file(whole if isinstance(whole, ImageFile) else image, lazy=True)
