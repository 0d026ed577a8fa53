"""The blur that a request describes, checked against its image."""

import math

import numpy as np

from deeprest._runtime.arrays import Array, Integers
from deeprest.errors import InvalidOptionError
from deeprest.image.axes import standard_order, working_axes
from deeprest.image.layout import Layout
from deeprest.io.companions import is_bare
from deeprest.io.image import ImageFile, ImageHeader
from deeprest.notices import Notice
from deeprest.operators import psf as psfs
from deeprest.options import DeblurOptions

MAX_PSF_SAMPLES = 1 << 24


def _stack_and_size(layout: Layout) -> tuple[str, tuple[int, ...], tuple[int, ...]]:
    """The stack's letters and shape, and the frames' size, wherever Y and X lie."""
    if standard_order(layout) is None:
        return layout.stack_letters, layout.stack_shape, layout.size
    axes = [
        x
        for n, x in enumerate(zip(working_axes(layout), layout.shape, strict=True))
        if n != layout.channel_axis
    ]
    stack = [(letter, n) for letter, n in axes if letter not in "YX"]
    size = tuple(n for letter, n in axes if letter in "YX")
    return "".join(letter for letter, _ in stack), tuple(n for _, n in stack), size


def volumes_of(layout: Layout, deep: bool) -> Integers:
    """The frames' numbers, with a row for each volume. Unless the blur is `deep`, each is one."""
    letters, shape, _ = _stack_and_size(layout)
    frames = np.arange(math.prod(shape)).reshape(shape)
    # Programs often label a volume's slices as time.
    axes = [n for kind in "TQZ" for n, x in enumerate(letters) if x == kind and shape[n] > 1]
    if not (deep and axes):
        return frames.reshape(-1, 1)
    return np.moveaxis(frames, axes[-1], -1).reshape(-1, shape[axes[-1]])


def _check_fit(name: str, shape: tuple[int, ...], layout: Layout) -> None:
    room = (volumes_of(layout, True).shape[1], *_stack_and_size(layout)[2])
    if shape[0] > 1 and room[0] == 1:
        raise InvalidOptionError(f"{name}: the blur is 3-D, but the image has no slices.")
    if any(n > most for n, most in zip(shape, room, strict=True)):
        own, other = ("×".join(map(str, x[shape[0] == 1 :])) for x in (shape, room))
        raise InvalidOptionError(f"{name}: it spans {own}, and is larger than the image, {other}.")
    if math.prod(shape) > MAX_PSF_SAMPLES:
        raise InvalidOptionError(f"{name}: it spans over {MAX_PSF_SAMPLES:,} samples.")


def _shape_of(psf: ImageHeader, channels: int) -> tuple[int, ...]:
    """(depth, height, width, channels). An array's last axis of 3 is colour if the image's is."""
    layout, given = psf.layout, psf.layout.shape
    if not is_bare(psf):
        return layout.frames, *layout.size, layout.channels
    shape = given if len(given) > 2 and given[-1] == 3 == channels else (*given, 1)
    if math.prod(shape[:-4]) > 1:
        raise InvalidOptionError(f"psf: it must have two or three axes, not the shape {given}.")
    return (1, *shape)[-4:]


def _check_size(options: DeblurOptions, image: Layout, psf: ImageHeader | None) -> None:
    sources = {"psf": psf, "psf_sigma": options.psf_sigma, "psf_radius": options.psf_radius}
    if len(given := [name for name, value in sources.items() if value is not None]) != 1:
        cause = f"{' and '.join(given)} were both given" if given else "Nothing describes the blur"
        raise InvalidOptionError(f"{cause}. Give one of psf, psf_sigma and psf_radius.")
    if psf is not None:
        _check_fit("psf", _shape_of(psf, image.channels)[:3], image)
    elif options.psf_radius:
        _check_fit("psf_radius", (1, *[math.ceil(2 * options.psf_radius)] * 2), image)
    elif not any(sigmas := _sigmas(options)):
        raise InvalidOptionError("psf_sigma: it is zero along every axis.")
    else:
        # A Gaussian's faint tails may pass the image's edges.
        _check_fit("psf_sigma", tuple(math.ceil(2 * sigma) + 1 for sigma in sigmas), image)
        if math.prod(8 * sigma + 1 for sigma in sigmas) > MAX_PSF_SAMPLES:
            raise InvalidOptionError(f"psf_sigma: it spans over {MAX_PSF_SAMPLES:,} samples.")


def _sigmas(options: DeblurOptions) -> list[float]:
    given = options.psf_sigma or []
    return [0.0, *given * (2 if len(given) == 1 else 1)][-3:]


def _samples(psf: ImageFile, channels: int) -> Array:
    layout = psf.header.layout
    if is_bare(psf.header):
        return np.moveaxis(psf.pixels.reshape(_shape_of(psf.header, channels)), 3, 0)
    return np.moveaxis(np.array(list(layout.each_frame(psf.pixels))), 3, 0)[: layout.channels]


def point_spread(
    options: DeblurOptions, image: Layout, psf: ImageFile | None = None
) -> psfs.PointSpread:
    """The function to deblur with. One that cannot be used is refused."""
    _check_size(options, image, psf.header if psf else None)
    if psf is None:
        return (
            psfs.disc(options.psf_radius) if options.psf_radius else psfs.gaussian(_sigmas(options))
        )
    samples = _samples(psf, image.channels)
    if len(samples) in (1, image.channels):
        return psfs.measured(samples)
    found = psfs.measured(samples.mean(axis=0, keepdims=True))
    averaged = Notice(
        "psf_adjusted",
        f"The psf's {len(samples)} channels were averaged, since the image has {image.channels}.",
    )
    return psfs.PointSpread(
        found.kernels, (averaged,) * bool((samples != samples[0]).any()) + found.notes
    )


def check_blur(
    options: DeblurOptions, image: Layout, psf: ImageHeader | ImageFile | None = None
) -> None:
    """Refuse a blur that is absent, given twice or too large. Given its samples, check them too."""
    if isinstance(psf, ImageFile):
        point_spread(options, image, psf)
    else:
        _check_size(options, image, psf)
