"""A mask that was painted on an image's preview, which is upright and may be subsampled."""

import numpy as np

from deeprest.errors import InvalidOptionError
from deeprest.image.layout import Layout
from deeprest.io.companions import as_companion
from deeprest.io.image import ImageFile, ImageHeader
from deeprest.io.row_order import shown_orientation
from deeprest.report.comparison import upright
from deeprest.report.previews import preview_step
from deeprest.tasks.cropping import shown_size
from deeprest.tasks.masks import masked


def check_preview_mask(image: ImageHeader, mask: ImageHeader) -> None:
    """Refuse a mask that is not one picture of the size of the image's previews."""
    size = shown_size(image, shown_orientation(image))
    height, width = (-(-n // preview_step(size)) for n in size)
    if mask.layout.size != (height, width) or mask.layout.planes > 1:
        raise InvalidOptionError(
            f"mask: it is {mask.layout.describe()}, but the image's preview is {width}×{height}."
        )


def mask_from_preview(image: ImageHeader, mask: ImageFile) -> ImageFile:
    """The mask as `inpaint` takes it: at full size, and the way up that the image is stored."""
    check_preview_mask(image, mask.header)
    height, width = shown_size(image, 1)
    step = preview_step((height, width))
    stored = np.zeros((-(-height // step), -(-width // step)), bool)
    plane = ImageHeader("", Layout(mask.header.layout.size, stored.dtype))
    upright(stored, shown_orientation(image))[...] = masked(plane, mask)[0]
    return as_companion("mask", stored.repeat(step, 0).repeat(step, 1)[:height, :width])
