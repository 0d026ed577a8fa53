"""A crop of an image, for a quick trial before a long job."""

import math
from dataclasses import astuple, dataclass, replace

import numpy as np

from deeprest._runtime.arrays import Array
from deeprest.errors import InvalidOptionError
from deeprest.image.axes import working_axes
from deeprest.image.disk import Index, copy_of
from deeprest.image.layout import Layout
from deeprest.io.format import hdr_lost
from deeprest.io.image import ImageFile, ImageHeader, mask_of
from deeprest.io.jpeg_extras import Extras
from deeprest.io.plain import describes_itself, plain_header
from deeprest.io.row_order import shown_orientation
from deeprest.notices import Notice
from deeprest.report.comparison import upright
from deeprest.tasks.masks import masked

_NEIGHBOURS = 3
_CROPPED = Notice(
    "metadata_left_out",
    "The file's own description is of the whole image, so this crop does not have it.",
)
_DEVELOPED = Notice(
    "mosaic_not_used",
    "A crop of a raw file is taken from the developed picture. The whole is denoised on the "
    "sensor's counts, which does better.",
)


def plane_axes(layout: Layout) -> list[int]:
    """The axes of the rows and of the columns."""
    return [axis for axis, letter in enumerate(working_axes(layout)) if letter in "YX"]


def shown_size(header: ImageHeader, orientation: int) -> tuple[int, ...]:
    size = tuple(header.layout.shape[axis] for axis in plane_axes(header.layout))
    return size[::-1] if orientation > 4 else size


@dataclass(frozen=True)
class Crop:
    """A rectangle of the first series as it is shown, upright. It is cut off at the edges."""

    left: int = 0
    top: int = 0
    width: int | None = None
    height: int | None = None
    # A frame of a stack, to keep with its nearest neighbours. None keeps them all.
    frame: int | None = None

    def __post_init__(self) -> None:
        if min(each or 0 for each in astuple(self)) < 0:
            raise InvalidOptionError("A crop's place, size and frame cannot be negative.")

    def _rectangle(self, header: ImageHeader, orientation: int) -> list[slice]:
        height, width = shown_size(header, orientation)
        if self.left >= width or self.top >= height:
            raise InvalidOptionError(
                f"The crop starts outside the image, which is {width}×{height} when upright."
            )
        size = shown_size(header, 1)
        rows = slice(self.top, self.top + (self.height or height))
        columns = slice(self.left, self.left + (self.width or width))
        # Turning each pixel's stored row and column tells where the corners came from.
        shown = (
            upright(np.broadcast_to(places, size), orientation)[rows, columns]
            for places in np.indices(size, sparse=True)
        )
        corners = [sorted([int(each[0, 0]), int(each[-1, -1])]) for each in shown]
        return [slice(first, last + 1) for first, last in corners]

    def _index(self, header: ImageHeader, orientation: int) -> Index:
        layout, plane = header.layout, plane_axes(header.layout)
        index = dict(zip(plane, self._rectangle(header, orientation), strict=True))
        stack = [n for n in range(len(layout.shape)) if n not in (*plane, layout.channel_axis)]
        shape = [layout.shape[axis] for axis in stack]
        if self.frame is not None and self.frame >= math.prod(shape):
            raise InvalidOptionError(f"crop_frame: the image has {math.prod(shape)} frame(s).")
        if self.frame is not None and stack:
            for axis, place in zip(stack, np.unravel_index(self.frame, shape), strict=True):
                count = min(layout.shape[axis], 2 * _NEIGHBOURS + 1)
                first = min(max(0, int(place) - _NEIGHBOURS), layout.shape[axis] - count)
                index[axis] = slice(first, first + count)
        return tuple(index.get(axis, slice(0, n)) for axis, n in enumerate(layout.shape))

    @staticmethod
    def _header(whole: ImageHeader, index: Index) -> ImageHeader:
        shape = tuple(each.stop - each.start for each in index)
        header = plain_header(whole, replace(whole.layout, shape=shape))
        # Only an animation has durations, and its frames are its first axis.
        durations = whole.metadata.durations[index[0]] if whole.layout.frames > 1 else ()
        metadata = replace(header.metadata, durations=durations)
        if (valid := mask_of(whole)) is not None:
            rows, columns = (index[axis] for axis in plane_axes(whole.layout))
            metadata = replace(metadata, mask=np.packbits(valid[rows, columns]).tobytes())
        warnings = whole.warnings + (_CROPPED,) * describes_itself(whole)
        warnings += (_DEVELOPED,) * (whole.format == "raw")
        if (extras := Extras.of(whole)).pictures:
            metadata = replace(metadata, own=Extras(extras.segments, extras.trailer))
            warnings += (hdr_lost("its gain map is of the whole picture, and this is a crop"),)
        return replace(header, metadata=metadata, warnings=warnings)

    def _cut(self, image: ImageFile, orientation: int) -> ImageFile:
        index = self._index(image.header, orientation)
        pixels = copy_of(image.pixels[index], image.header.layout.dtype)
        return ImageFile(self._header(image.header, index), pixels)

    def header(self, whole: ImageHeader) -> ImageHeader:
        return self._header(whole, self._index(whole, shown_orientation(whole)))

    def image(self, whole: ImageFile) -> ImageFile:
        return self._cut(whole, shown_orientation(whole.header))

    def reference(self, reference: ImageFile, image: ImageHeader) -> ImageFile:
        """A reference that does not fit the upright image lies on it as it is stored."""
        own, other = reference.header.metadata.orientation, image.metadata.orientation
        fits = shown_size(reference.header, own) == shown_size(image, other)
        return self._cut(reference, own if fits and own != other else shown_orientation(image))

    def mask(self, mask: ImageFile, image: ImageHeader) -> Array:
        """The marks that a mask of the whole image makes in the crop."""
        return masked(image, mask)[0][self._index(image, shown_orientation(image))]
