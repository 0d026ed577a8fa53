"""An image as it is in a file, whatever the format."""

from dataclasses import dataclass, field, replace

import numpy as np

from deeprest._runtime.arrays import Array
from deeprest.errors import (
    InvalidImageError,
    InvalidOptionError,
    TooLargeError,
    UnsupportedImageError,
)
from deeprest.image.axes import channel_axis_of, check_count, layout_with, letters_of, named
from deeprest.image.disk import copy_of, on_disk
from deeprest.image.foreign import dimensions_of, samples_of
from deeprest.image.layout import Layout, check_planes
from deeprest.image.source import Source
from deeprest.io.metadata import Metadata
from deeprest.notices import Notice, Noticing

# These hold arrays, whose axes may be anything. The empty name is that of an array in memory.
BARE_FORMATS = ("", "npy", "hdf5", "zarr")


@dataclass(frozen=True)
class ImageHeader(Noticing):
    """Everything that is known without decoding the pixels."""

    format: str
    layout: Layout
    metadata: Metadata = field(default_factory=Metadata)
    # How the samples differ from the file's own, and what was left out.
    warnings: tuple[str, ...] = ()
    # Further series, such as pages of another size, other stage positions or FITS extensions.
    others: tuple["ImageHeader", ...] = ()

    @property
    def series(self) -> tuple["ImageHeader", ...]:
        return (replace(self, others=()), *self.others)

    @property
    def pixels(self) -> int:
        """The size that limits apply to, over all series."""
        return sum(each.layout.pixels for each in self.series)


@dataclass(frozen=True, eq=False)
class ImageFile:
    """An image's samples with its header, as `read_image` returns them."""

    header: ImageHeader
    pixels: Array
    # The pixels of the header's other series.
    others: tuple[Array, ...] = ()

    @property
    def picture(self) -> Array:
        """A view of shape (..., height, width, channels), without alpha."""
        return self.header.layout.picture(self.pixels)

    @property
    def source(self) -> Source:
        """The first series, with only the header fields that denoising needs."""
        header, stated = self.header, self.header.metadata
        marks = stated.no_data, stated.max_sample, stated.premultiplied, mask_of(header)
        stars, labels = (getattr(stated.own, name, False) for name in ("stars", "labels"))
        return Source(header.layout, self.pixels, *marks, stars, labels)

    @property
    def series(self) -> tuple["ImageFile", ...]:
        """Each series as an image of its own. Most files have one."""
        if len(self.others) != len(self.header.others):
            raise InvalidImageError("The image's header has other series than its pixels.")
        return tuple(map(ImageFile, self.header.series, (self.pixels, *self.others)))

    def copy(self) -> "ImageFile":
        first, *others = (copy_of(x.pixels, x.header.layout.dtype) for x in self.series)
        return ImageFile(self.header, first, tuple(others))

    def in_memory(self) -> "ImageFile":
        """The image with any samples that were left on disk read in."""
        arrays = self.pixels, *self.others
        if not any(map(on_disk, arrays)):
            return self
        first, *others = map(np.asarray, arrays)
        return ImageFile(self.header, first, tuple(others))


def mask_of(header: ImageHeader) -> Array | None:
    """True where a pixel holds data."""
    if not header.metadata.mask:
        return None
    bits, (height, width) = np.frombuffer(header.metadata.mask, np.uint8), header.layout.size
    return np.unpackbits(bits, count=height * width).view(bool).reshape(height, width)


def with_axes(header: ImageHeader, axes: str | None) -> ImageHeader:
    """Name the axes of a header. They are refused, or ignored, if they contradict the file."""
    layout = header.layout
    if axes is None or axes == layout.given_axes:
        return header
    if header.format in BARE_FORMATS:
        layout = replace(
            layout_with(axes, layout.shape, layout.dtype, None), spacing=layout.spacing
        )
        warnings = tuple(each for each in header.notices if each.code != "axes_guessed")
        return replace(header, layout=layout, warnings=warnings)
    # Pages can be channels without the layout knowing, as they are beside colour samples.
    channels = layout.channel_axis
    if len(axes) == len(layout.shape) and (
        "S" not in axes if channels is None else axes[channels] in "CS"
    ):
        return replace(header, layout=named(layout, axes))
    stated = f"{layout.axes}, of shape {layout.shape}"
    if "Q" in layout.axes:
        check_count(axes, layout.shape)
        raise InvalidOptionError(f"axes: {axes} does not suit this file, whose axes are {stated}.")
    ignored = Notice(
        "axes_ignored",
        f"axes={axes} was ignored, because the file says that its axes are {stated}.",
    )
    return replace(header, warnings=tuple(dict.fromkeys((*header.warnings, ignored))))


def as_file(
    image: object,
    channel_axis: int | None = None,
    alpha: bool | None = None,
    axes: str | None = None,
    lazy: bool = False,
) -> ImageFile:
    """Validate an ImageFile, or wrap an array in one, inferring the layout from its shape.

    Samples on disk stay there only for a `lazy` caller, which reads a part at a time.
    """
    if isinstance(image, ImageFile):
        for each in image.series:
            if each.pixels.shape != each.header.layout.shape:
                raise InvalidImageError(
                    f"Pixels of shape {each.pixels.shape} do not suit a header of shape "
                    f"{each.header.layout.shape}."
                )
        image = image if lazy else image.in_memory()
        return image if axes is None else replace(image, header=with_axes(image.header, axes))
    if np.ma.is_masked(image) or getattr(image, "mode", None) in ("P", "PA"):
        raise UnsupportedImageError(
            "An array would lose this image's mask or palette. Fill the one with NaN, or convert "
            "the other."
        )
    try:
        array = samples_of(image) if lazy else np.asarray(image)
    except ValueError as error:
        raise InvalidImageError(f"The image is not an array: {error}") from None
    if axes is None and channel_axis is None:
        axes = letters_of(dimensions_of(image))
    return ImageFile(array_header("", array.shape, array.dtype, channel_axis, alpha, axes), array)


def array_header(
    format_name: str,
    shape: tuple[int, ...],
    dtype: np.dtype[np.generic],
    channel_axis: int | None,
    alpha: bool | None = None,
    axes: str | None = None,
) -> ImageHeader:
    """The header of a plain array, with a warning if it was guessed to be a stack."""
    if axes is not None:
        channel_axis_of(axes, channel_axis)
        return ImageHeader(format_name, layout_with(axes, shape, dtype, alpha))
    layout = Layout.of(shape, dtype, channel_axis, alpha)
    if layout.channel_axis is None and layout.frames > 1:
        guess = Notice(
            "axes_guessed",
            f"The array of shape {shape} was taken as a stack of {layout.frames} planes. "
            "If an axis holds channels, give channel_axis or axes.",
        )
        return ImageHeader(format_name, layout, warnings=(guess,))
    return ImageHeader(format_name, layout)


def check_size(header: ImageHeader, max_pixels: int | None) -> None:
    check_planes(sum(each.layout.planes for each in header.series))
    if max_pixels is not None and header.pixels > max_pixels:
        more = f", and {len(header.others)} more series" if header.others else ""
        raise TooLargeError(
            f"The image is {header.layout.describe()}{more}: {header.pixels:,} pixels, over the "
            f"limit of {max_pixels:,}. Send it in parts, or raise the limit."
        )


def interleaved(frame: Array) -> Array:
    """A frame as codecs expect it: contiguous, with no channel axis for plain grey."""
    return np.ascontiguousarray(frame[:, :, 0] if frame.shape[2] == 1 else frame)
