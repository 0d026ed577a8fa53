"""Which samples are to be inpainted: those under a mask, or else NaN and the no-data value."""

import numpy as np

from deeprest._runtime.arrays import Array
from deeprest.errors import InvalidOptionError
from deeprest.io.companions import is_bare
from deeprest.io.image import ImageFile, ImageHeader
from deeprest.io.row_order import is_bottom_up
from deeprest.notices import Notice, Notices
from deeprest.report.comparison import upright

# The EXIF orientation that undoes each, where that is not itself.
_UNDOING = {6: 8, 8: 6}
_REVERSED = Notice(
    "mask_orientation",
    "The FITS file's rows run from the bottom up. The mask was laid on it as both are shown.",
)


def _shapes(image: ImageHeader) -> list[tuple[int, ...]]:
    """The shapes that a mask may have, with a 1 for each axis that it leaves out."""
    layout = image.layout
    channels = {layout.channel_axis}
    stack = {n for n, letter in enumerate(layout.axes) if letter not in "YX"} - channels
    return [
        tuple(1 if axis in left_out else n for axis, n in enumerate(layout.shape))
        for left_out in (set(), channels, channels | stack, stack)
    ]


def _squeezed(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(n for n in shape if n > 1)


def _is_painted(mask: ImageHeader) -> bool:
    """Whether its channels are the colour and opacity of a brush, and not a mask each."""
    return not is_bare(mask) and (mask.layout.colour or mask.layout.alpha)


def _placing(image: ImageHeader, mask: ImageHeader) -> tuple[tuple[int, ...], bool]:
    """The mask's shape among the image's axes, and whether it was drawn on the upright picture."""
    layout, turned = mask.layout, image.metadata.orientation > 4
    shape = (*layout.stack_shape, *layout.size) if _is_painted(mask) else layout.shape
    for own, displayed in [(shape, False), *[((*shape[:-2], *shape[:-3:-1]), True)] * turned]:
        for fitting in _shapes(image):
            if _squeezed(fitting) == _squeezed(own):
                return fitting, displayed
    raise InvalidOptionError(
        f"mask: its shape is {layout.shape}, but the image's is {image.layout.shape}. Send one of "
        "the same height and width, for all planes or for each."
    )


def check_mask(image: ImageHeader, mask: ImageHeader) -> None:
    """Refuse a mask that does not fit the image. Only headers are read."""
    _placing(image, mask)


def _marks(mask: ImageFile) -> Array:
    layout = mask.header.layout
    if not _is_painted(mask.header):
        return np.asarray(mask.pixels != 0)
    samples = np.moveaxis(mask.pixels, layout.channel_axis or 0, -1)
    marked = (samples[..., : layout.channels] != 0).any(axis=-1)
    if not layout.alpha or (opaque := samples[..., -1] != 0).all():
        return np.asarray(marked)
    # On a transparent layer, a stroke of any colour is a mark.
    return np.asarray(opaque)


def _is_upside_down(image: ImageHeader, mask: ImageHeader) -> bool:
    """Whether one is a FITS file whose rows run upwards, and the other could be its conversion."""
    return any(
        is_bottom_up(one) and other.format != "fits" and other.metadata.orientation == 1
        for one, other in ((image, mask), (mask, image))
    ) and not is_bare(image)


def masked(image: ImageHeader, mask: ImageFile) -> tuple[Array, Notices]:
    """True for each of the image's samples that the mask covers, and any warning."""
    (shape, displayed), marks = _placing(image, mask.header), _marks(mask)
    orientation, notices = image.metadata.orientation, list[Notice]()
    if displayed:
        frames = np.moveaxis(marks, (-2, -1), (0, 1))
        marks = np.moveaxis(
            upright(frames, _UNDOING.get(orientation, orientation)), (0, 1), (-2, -1)
        )
    elif not is_bare(mask.header) and _is_upside_down(image, mask.header):
        marks = np.flip(
            marks, mask.header.layout.axes.index("Y") if marks.shape == mask.pixels.shape else -2
        )
        notices.append(_REVERSED)
    elif orientation != mask.header.metadata.orientation and not is_bare(mask.header):
        notices.append(
            Notice(
                "mask_orientation",
                "The image is stored turned or mirrored. The mask was laid on it as it is stored, "
                "and not as it is shown.",
            )
        )
    return np.broadcast_to(marks.reshape(shape), image.layout.shape), tuple(notices)
