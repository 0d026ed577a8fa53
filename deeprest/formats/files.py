"""Reading and writing image files. The format is told from the content."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import BinaryIO

from PIL.Image import DecompressionBombError

from deeprest.errors import DeepRestError, InvalidImageError, TooLargeError
from deeprest.formats.catalogue import READERS, SNIFF_BYTES, WRITERS, identify
from deeprest.formats.choice import at_full_range, choose_format
from deeprest.formats.image import ImageFile, ImageHeader, as_file, check_size

Source = bytes | str | os.PathLike[str]


def open_source(source: Source) -> BinaryIO:
    return io.BytesIO(source) if isinstance(source, bytes) else open(source, "rb")


@contextmanager
def _blaming(what: str) -> Iterator[None]:
    """Codecs raise every kind of error on damaged input."""
    try:
        yield
    except DecompressionBombError as error:
        raise TooLargeError(f"The image is too large for its decoder: {error}") from error
    except Exception as error:
        disk = isinstance(error, OSError) and error.errno not in (None, 22)  # 22: a wild seek
        if disk or isinstance(error, DeepRestError | MemoryError):
            raise
        cause = str(error)[:200].strip().rstrip(".") or type(error).__name__
        raise InvalidImageError(f"{what} is damaged: {cause}.") from error


def inspect_image(
    source: Source, *, channel_axis: int | None = None, max_pixels: int | None = None
) -> ImageHeader:
    """Read the header of a file, given as a path or as bytes, and refuse what can be refused."""
    with open_source(source) as file:
        name = identify(file.read(SNIFF_BYTES))
        file.seek(0)
        with _blaming(f"The {READERS[name].label} file"):
            header = READERS[name].inspect(file, channel_axis)
    check_size(header, max_pixels)
    return header


def read_image(
    source: Source, *, channel_axis: int | None = None, max_pixels: int | None = None
) -> ImageFile:
    """Read a file's samples, which are never turned. `channel_axis` is for bare arrays."""
    header = inspect_image(source, channel_axis=channel_axis, max_pixels=max_pixels)
    reader = READERS[header.format]
    with open_source(source) as file, _blaming(f"The {reader.label} file"):
        image = reader.read(file, header)
        if any(each.pixels.shape != each.header.layout.shape for each in image.series):
            raise ValueError("its pixels disagree with its header")
    return replace(image, pixels=image.pixels.astype(header.layout.dtype, copy=False))


def save_image(image: ImageFile, file: BinaryIO, output_format: str | None = None) -> None:
    """Like `write_image`, but into an empty file that is open for reading and writing."""
    name, _ = choose_format(as_file(image).header, output_format)
    writer = WRITERS[name]
    if not writer.keeps_range(image.header):
        image = at_full_range(image)
    with _blaming("The image's metadata"):
        writer.write(image, file)


def write_image(image: ImageFile, output_format: str | None = None) -> bytes:
    """Encode an image with its metadata, by default in the format it came in."""
    file = io.BytesIO()
    save_image(image, file, output_format)
    return file.getvalue()
