"""Reading and writing image files. The format is told from the content."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO, Literal, Protocol

from deeprest.arrays import Array
from deeprest.errors import (
    DeepRestError,
    InvalidImageError,
    InvalidOptionError,
    TooLargeError,
    UnsupportedImageError,
)
from deeprest.formats import jpeg, npy, png, tiff
from deeprest.formats.foreign import SNIFF_BYTES, foreign_kind, is_text
from deeprest.formats.image import ImageFile, ImageHeader, Metadata
from deeprest.layout import Layout

Source = bytes | str | os.PathLike[str]
OutputFormat = Literal["png", "jpeg", "tiff", "npy"]


class _Format(Protocol):
    @property
    def SIGNATURES(self) -> tuple[bytes, ...]: ...  # noqa: N802
    @property
    def MEDIA_TYPE(self) -> str: ...  # noqa: N802
    def inspect(self, file: BinaryIO, channel_axis: int | None, /) -> ImageHeader: ...
    def read(self, file: BinaryIO, /) -> Array: ...
    def holds(self, layout: Layout, /) -> bool: ...
    def write(self, pixels: Array, layout: Layout, metadata: Metadata, /) -> bytes: ...


_FORMATS: dict[str, _Format] = {"png": png, "jpeg": jpeg, "tiff": tiff, "npy": npy}
MEDIA_TYPES = {name: module.MEDIA_TYPE for name, module in _FORMATS.items()}


def _identify(start: bytes) -> str:
    advice = "Send a PNG, JPEG, TIFF or .npy file."
    if not start:
        raise UnsupportedImageError(f"The file is empty. {advice}")
    if kind := foreign_kind(start):
        raise UnsupportedImageError(f"This is {kind}, which is not supported. {advice}")
    for name, module in _FORMATS.items():
        if start.startswith(module.SIGNATURES):
            return name
    if is_text(start):
        raise UnsupportedImageError(
            "This is text, not an image. With curl, put @ before the name to send the file."
        )
    raise UnsupportedImageError(f"This is not an image of a known format. {advice}")


@contextmanager
def _opened(source: Source) -> Iterator[tuple[BinaryIO, str]]:
    with io.BytesIO(source) if isinstance(source, bytes) else open(source, "rb") as file:
        name = _identify(file.read(SNIFF_BYTES))
        file.seek(0)
        try:
            yield file, name
        except (DeepRestError, MemoryError):
            raise
        except Exception as error:  # decoders raise every kind of error on damaged files
            cause = str(error)[:200].rstrip(".") or type(error).__name__
            raise InvalidImageError(f"The {name.upper()} file is damaged: {cause}.") from error


def check_size(layout: Layout, max_pixels: int | None) -> None:
    if max_pixels is not None and layout.pixels > max_pixels:
        raise TooLargeError(
            f"The image is {layout.describe()}: {layout.pixels:,} pixels, over the limit of "
            f"{max_pixels:,}. Send it in parts, or raise the limit."
        )


def inspect_image(
    source: Source, *, channel_axis: int | None = None, max_pixels: int | None = None
) -> ImageHeader:
    """Read the header of a file, given as a path or as bytes, and refuse what can be refused."""
    with _opened(source) as (file, name):
        header = _FORMATS[name].inspect(file, channel_axis)
    check_size(header.layout, max_pixels)
    return header


def read_image(
    source: Source, *, channel_axis: int | None = None, max_pixels: int | None = None
) -> ImageFile:
    """Read a file's samples as they are stored. `channel_axis` matters to .npy alone."""
    header = inspect_image(source, channel_axis=channel_axis, max_pixels=max_pixels)
    with _opened(source) as (file, name):
        pixels = _FORMATS[name].read(file)
        if pixels.shape != header.layout.shape:
            raise ValueError("its pixels disagree with its header")
    return ImageFile(header, pixels.astype(header.layout.dtype, copy=False))


def choose_format(header: ImageHeader, wanted: str | None = None) -> tuple[str, tuple[str, ...]]:
    """The format to write such an image in, and warnings of what that format loses."""
    layout, metadata = header.layout, header.metadata
    if wanted is None:
        names = (header.format, "png", "tiff")
        wanted = next(name for name in names if name in _FORMATS and _FORMATS[name].holds(layout))
    elif wanted not in _FORMATS:
        raise InvalidOptionError(f"output_format: choose one of {', '.join(_FORMATS)}.")
    elif not _FORMATS[wanted].holds(layout):
        raise InvalidOptionError(
            f"output_format: {wanted} cannot hold an image of {layout.describe()}. "
            "Choose tiff or npy."
        )
    losses = {
        f"JPEG is lossy: the result is saved at quality {jpeg.QUALITY}. "
        "Ask for output_format png to get it exactly.": wanted == "jpeg",
        "A .npy file holds no colour profile or orientation; the samples are as they were "
        "stored.": wanted == "npy" and bool(metadata.icc_profile or metadata.orientation != 1),
        "Only PNG holds the input's gamma and primaries.": wanted not in ("png", "npy")
        and bool(metadata.png_chunks),
        "Only TIFF holds the input's ImageJ or OME calibration.": wanted != "tiff"
        and bool(metadata.description),
    }
    return wanted, tuple(warning for warning, applies in losses.items() if applies)


def write_image(image: ImageFile, output_format: str | None = None) -> bytes:
    """Encode an image with its metadata, by default in the format it came in."""
    name, _ = choose_format(image.header, output_format)
    return _FORMATS[name].write(image.pixels, image.header.layout, image.header.metadata)
