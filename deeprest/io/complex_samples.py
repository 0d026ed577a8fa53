"""Complex images, which are worked on as their real and imaginary parts, and shown as magnitudes.

Before it is split, an image is turned by a phase that turns with it. The parts are then the same
whatever constant phase the receiver gave it, and the first holds most of the picture.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from deeprest._runtime.arrays import Array
from deeprest.image.disk import chunks, zeros_beside
from deeprest.io.image import ImageFile, ImageHeader


def is_complex(header: ImageHeader) -> bool:
    return any(each.layout.dtype.kind == "c" for each in header.series)


def _turn(samples: Array) -> complex:
    """The direction of the samples' sum, in which the strong ones count most."""
    pieces = (np.asarray(samples[index], np.complex128) for index in chunks(samples))
    total = complex(sum(np.sum(x * np.abs(x), where=np.isfinite(x)) for x in pieces))
    return total / abs(total) if 0 < abs(total) < np.inf else 1


def _real_image(image: ImageFile, convert: Callable[[Array], Array]) -> ImageFile:
    layout = image.header.layout
    layout = replace(layout, dtype=np.dtype(f"f{layout.dtype.itemsize // 2}"))
    pixels = zeros_beside(image.pixels, layout.shape, layout.dtype)
    for index in chunks(pixels):
        pixels[index] = convert(np.asarray(image.pixels[index]))
    return ImageFile(replace(image.header, layout=layout), pixels)


def _turned(samples: Array, turn: complex) -> Array:
    with np.errstate(invalid="ignore"):
        return np.asarray((samples.astype(np.complex128) * turn.conjugate()).astype(samples.dtype))


def _parts_of(series: ImageFile) -> list[ImageFile]:
    if not is_complex(series.header):
        return [series]
    turn = _turn(series.pixels)
    return [
        _real_image(series, lambda x: _turned(x, turn).real),
        _real_image(series, lambda x: _turned(x, turn).imag),
    ]


def _together(series: list[ImageFile]) -> ImageFile:
    first, *others = series
    header = replace(first.header, others=tuple(each.header for each in others))
    return ImageFile(header, first.pixels, tuple(each.pixels for each in others))


def as_parts(image: ImageFile) -> ImageFile:
    """Each complex series becomes two real ones."""
    if not is_complex(image.header):
        return image
    return _together([part for each in image.series for part in _parts_of(each)])


def from_parts(given: ImageFile, parts: ImageFile) -> ImageFile:
    """Undo `as_parts(given)` on a result. A sample whose parts are unchanged comes back exactly."""
    results, joined = iter(parts.series), []
    for series in given.series:
        real, layout = next(results), series.header.layout
        if not is_complex(series.header):
            joined.append(real)
            continue
        imaginary, turn = next(results), _turn(series.pixels)
        pixels = zeros_beside(series.pixels, layout.shape, layout.dtype)
        for index in chunks(pixels):
            old = np.asarray(series.pixels[index])
            new = np.empty_like(old)
            new.real, new.imag = np.asarray(real.pixels[index]), np.asarray(imaginary.pixels[index])
            kept = (new == _turned(old, turn)) | ~np.isfinite(new)
            pixels[index] = np.where(kept, old, _turned(new, turn.conjugate()))
        joined.append(ImageFile(replace(real.header, layout=layout), pixels))
    return _together(joined)


def as_magnitudes(image: ImageFile) -> ImageFile:
    if not is_complex(image.header):
        return image
    return _together([_real_image(x, np.abs) if is_complex(x.header) else x for x in image.series])
