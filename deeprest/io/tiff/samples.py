"""Photometric interpretation and extra samples, as a file states them or a layout implies them."""

import numpy as np
from tifffile import EXTRASAMPLE, PHOTOMETRIC, TiffPage

from deeprest._runtime.arrays import Array
from deeprest.image.disk import chunks
from deeprest.io.image import ImageHeader
from deeprest.notices import Notice

ALPHAS = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)
_COLOURS: dict[int, int] = {PHOTOMETRIC.RGB: 3, PHOTOMETRIC.YCBCR: 3, PHOTOMETRIC.SEPARATED: 4}
_SMOOTH_STEP = 8 << 8


def expands(page: TiffPage) -> bool:
    """Whether to expand the palette to RGB. A lookup table over intensities is kept instead."""
    if page.photometric != PHOTOMETRIC.PALETTE:
        return False
    if page.bitspersample < 8 or page.samplesperpixel > 1:
        return True
    return not page.is_imagej and np.abs(np.diff(_palette(page).astype(int))).max() > _SMOOTH_STEP


def _palette(page: TiffPage) -> Array:
    """A row of 16-bit values for each of red, green and blue."""
    if page.colormap is None:
        raise ValueError("its palette is missing")
    return page.colormap * (257 if page.colormap.max() < 256 else 1)


def photometric_of(page: TiffPage) -> PHOTOMETRIC:
    """The photometric interpretation of the samples after decoding."""
    if "PhotometricInterpretation" not in page.tags:
        return PHOTOMETRIC.RGB if page.samplesperpixel in (3, 4) else PHOTOMETRIC.MINISBLACK
    if expands(page):
        return PHOTOMETRIC.RGB
    if page.samplesperpixel < _COLOURS.get(page.photometric, 1):
        return PHOTOMETRIC.MINISBLACK
    return (
        PHOTOMETRIC.RGB if page.photometric == PHOTOMETRIC.YCBCR else PHOTOMETRIC(page.photometric)
    )


def extra_samples_of(page: TiffPage) -> tuple[int, ...]:
    """The ExtraSamples value of each non-colour sample, inferred if the file omits it."""
    photometric = photometric_of(page)
    count = page.samplesperpixel - (1 if expands(page) else _COLOURS.get(photometric, 1))
    if count <= 0:
        return ()
    rgba = photometric == PHOTOMETRIC.RGB and count == 1
    last = page.extrasamples[-1] if page.extrasamples else EXTRASAMPLE.UNASSALPHA * rgba
    return (*[0] * (count - 1), int(last) if last in ALPHAS else 0)


def expanded(page: TiffPage, samples: Array) -> Array:
    colours = (_palette(page) >> 8).T[samples[:, 0].astype(np.uint16)]
    return np.hstack([colours, np.rint(samples[:, 1:] * (255 / (2**page.bitspersample - 1)))])


def channels_are_pages(header: ImageHeader) -> bool:
    layout, axes = header.layout, header.metadata.tiff.axes
    if axes or layout.channel_axis is None:
        return not axes.endswith("S")
    leading = layout.channel_axis < len(layout.shape) - 2
    return bool(layout.stack_shape) and leading and not layout.alpha


def implied_samples(header: ImageHeader) -> tuple[int, tuple[int, ...]]:
    """The photometric kind and extra samples of a page, for an image that states neither."""
    layout, metadata = header.layout, header.metadata
    if channels_are_pages(header):
        return PHOTOMETRIC.MINISBLACK, ()
    photometric, colours = (PHOTOMETRIC.RGB, 3) if layout.colour else (PHOTOMETRIC.MINISBLACK, 1)
    if metadata.cmyk:
        photometric, colours = PHOTOMETRIC.SEPARATED, 4
    alpha = EXTRASAMPLE.ASSOCALPHA if metadata.premultiplied else EXTRASAMPLE.UNASSALPHA
    extra = [EXTRASAMPLE.UNSPECIFIED] * (layout.channels - colours) + [alpha] * layout.alpha
    return photometric, tuple(extra)


def is_inverted(header: ImageHeader) -> bool:
    white_is_zero = header.metadata.tiff.photometric == PHOTOMETRIC.MINISWHITE
    return white_is_zero and header.layout.dtype.kind != "f"


def inversion_warnings(header: ImageHeader) -> list[str]:
    """For a format of plain numbers, which cannot say that zero is white."""
    inverted = Notice(
        "samples_converted",
        "The input is min-is-white. In this file its samples are inverted, to look the same.",
    )
    return [inverted] * is_inverted(header)


def invert(pixels: Array, header: ImageHeader) -> None:
    """Convert in place between min-is-white and min-is-black samples."""
    if is_inverted(header):
        picture, white = header.layout.picture(pixels), header.metadata.max_sample
        bits = ~pixels.dtype.type(0) if white is None else white
        for index in chunks(picture):
            picture[index] = np.asarray(picture[index]) ^ bits
