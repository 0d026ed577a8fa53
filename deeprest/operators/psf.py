"""Point-spread functions: making them, and making measured ones fit for use."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from deeprest._runtime.arrays import Array, Doubles, Floats, floats
from deeprest.errors import InvalidOptionError
from deeprest.notices import Notice, Notices

# A Gaussian is cut at this many deviations, and a disc's edge is sampled this finely.
_TRUNCATE, _SUBPIXELS = 4.0, 8
# Rows and columns are trimmed from a function's edges until they hold this share of its light.
_NEGLIGIBLE = 1e-5
# The light in the two outermost rings differs by less than this share if it is a background.
_LEVEL = 0.05
# A function's extent is where it exceeds this share of its peak.
_EXTENT = 0.03
# A function is symmetric if it correlates this well with its own reflection.
_SYMMETRIC = 0.9


class PointSpread(NamedTuple):
    # Of shape (channels or 1, depth, height, width). Each is centred, has odd sides and sums to 1.
    kernels: Floats
    # What was done to it.
    notes: Notices = ()


def passband(kernels: Floats) -> float:
    """The share of all frequencies of which about a tenth or more is passed."""
    sides = [max(n, 32) if n > 1 else 1 for n in kernels.shape[1:]]
    power = np.square(np.abs(fft.rfftn(kernels, sides, (1, 2, 3))))
    return float(np.mean(power / (power + 0.01)))


def _around(kernels: Doubles, centre: Sequence[int]) -> Floats:
    """Normalised kernels that have this centre, and no more room than their light needs."""
    for axis, middle in enumerate(centre, start=1):
        light = kernels.sum(axis=tuple(n for n in range(4) if n != axis))
        within = np.cumsum(np.bincount(np.abs(np.arange(len(light)) - middle), light))
        reach = int(np.searchsorted(within, (1 - _NEGLIGIBLE) * within[-1]))
        padded = np.pad(kernels, [(reach, reach) if n == axis else (0, 0) for n in range(4)])
        kernels = padded.take(range(middle, middle + 2 * reach + 1), axis)
    return floats(kernels / kernels.sum(axis=(1, 2, 3), keepdims=True))


def gaussian(sigmas: Sequence[float]) -> PointSpread:
    """`sigmas` are for depth, height and width."""
    reaches = [int(_TRUNCATE * sigma + 0.5) for sigma in sigmas]
    axes = (np.arange(-n, n + 1) / (sigma or 1) for n, sigma in zip(reaches, sigmas, strict=True))
    squares = np.square(np.meshgrid(*axes, indexing="ij")).sum(axis=0)
    return PointSpread(_around(np.exp(-squares / 2)[None], reaches))


def disc(radius: float) -> PointSpread:
    """Each pixel gets the share of its area that the disc covers."""
    reach = math.ceil(radius)
    side = 2 * reach + 1
    places = (np.arange(side * _SUBPIXELS) + 0.5) / _SUBPIXELS - side / 2
    inside = np.hypot(places[:, None], places) <= max(radius, 0.5)
    covered = inside.reshape(1, 1, side, _SUBPIXELS, side, _SUBPIXELS).mean(axis=(3, 5))
    return PointSpread(_around(covered, (0, reach, reach)))


def _ring(kernel: Doubles, inset: int) -> Doubles:
    """The samples at this distance from the sides. Light does reach a volume's top and bottom."""
    inner = kernel[:, inset : kernel.shape[1] - inset, inset : kernel.shape[2] - inset]
    sides = inner[:, 0], inner[:, :, -1], inner[:, -1, ::-1], inner[:, ::-1, 0]
    return np.concatenate(sides, axis=1)


def _without_background(kernel: Doubles) -> tuple[Doubles, float]:
    """Take away a level background and the noise on it, if there are any. Also return its level."""
    if min(kernel.shape[1:]) < 5:
        return kernel, 0.0
    outer, inner = _ring(kernel, 0), _ring(kernel, 1)
    level, noise = float(np.median(outer)), 1.05 * float(np.median(np.abs(np.diff(outer))))
    rise = float(np.median(inner)) - level
    flat = rise <= _LEVEL * abs(level) + noise / 2 and outer.std() <= 2 * noise + _LEVEL * abs(
        level
    )
    if not (flat and kernel.max() - level > max(8 * noise, _LEVEL * abs(level))):
        return kernel, 0.0
    kernel = kernel - (level := float(outer.mean()) if noise else level)
    # Over the whole array, what is left of the noise could outweigh the function itself.
    smooth = ndimage.uniform_filter(kernel, 3)
    parts, _ = ndimage.label(smooth > 2 * noise / math.sqrt(np.minimum(kernel.shape, 3).prod()))
    lit = np.isin(parts, parts[(kernel > 6 * noise) & (parts > 0)])
    return kernel * (lit | (kernel > 6 * noise)), level


def _centre(kernel: Doubles) -> list[int]:
    """The array's middle, unless the function lies plainly elsewhere."""
    bright = kernel * (kernel > _EXTENT * kernel.max())
    (box,) = ndimage.find_objects((bright > 0).astype(np.int8))
    middle, own = np.array(kernel.shape) // 2, bright[box]
    centroid = np.array(ndimage.center_of_mass(bright))
    spots = np.indices(own.shape).reshape(3, -1).T + [each.start for each in box]
    reflected = ndimage.map_coordinates(bright, (2 * centroid - spots).T, order=1)
    if np.vdot(reflected, own) > _SYMMETRIC * np.vdot(own, own):
        found, tolerance = centroid, 0.75
    else:
        # A shake's centroid is anywhere along its path, so only the room around it tells.
        found, tolerance = np.array([(each.start + each.stop - 1) / 2 for each in box]), 2.0
        middle -= (np.array(kernel.shape) % 2 == 0) & (found < middle - 0.75)
    return list(map(int, np.where(np.abs(found - middle) > tolerance, np.rint(found), middle)))


def measured(samples: Array) -> PointSpread:
    """`samples` has the shape (channels, depth, height, width), and any scale."""
    given = samples.astype(np.float64)
    if not np.isfinite(given).all():
        raise InvalidOptionError("psf: it has samples that are NaN or infinite.")
    if not given.any(axis=(1, 2, 3)).all():
        raise InvalidOptionError(f"psf: it is all zero{' in a channel' * bool(given.any())}.")
    scale = np.abs(given).max()
    cleaned, levels = zip(*map(_without_background, given / scale), strict=True)
    kernels, notes = np.array(cleaned), []
    if (kernels.sum(axis=(1, 2, 3)) <= 1e-6).any():
        raise InvalidOptionError("psf: it must be bright on dark, but its sum is not above zero.")
    level = max(levels, key=abs)
    if abs(level) * kernels[0].size > 0.01 * kernels[0].sum():
        notes.append(
            Notice(
                "psf_adjusted", f"A background of {level * scale:.4g} was subtracted from the psf."
            )
        )
    if -kernels[kernels < 0].sum() > 0.01 * kernels.sum():
        notes.append(Notice("psf_adjusted", "The psf's negative samples were set to zero."))
    np.maximum(kernels, 0, out=kernels)
    centre, shape = _centre(kernels.sum(axis=0)), kernels.shape[1:]
    shown = slice(shape[0] == 1, None)
    if any(at != n // 2 and at != (n - 1) // 2 for at, n in zip(centre, shape, strict=True)):
        notes.append(
            Notice(
                "psf_adjusted",
                f"The psf was off centre, so its centre was taken at {tuple(centre[shown])}, "
                "counting from 0. The picture does not move.",
            )
        )
    elif any(n % 2 == 0 for n in shape):
        notes.append(
            Notice(
                "psf_adjusted",
                f"The psf has a side of even length. Its centre was taken at "
                f"{tuple(centre[shown])}, counting from 0.",
            )
        )
    if abs((total := kernels.sum() * scale / len(kernels)) - 1) > 0.01:
        notes.append(
            Notice("psf_adjusted", f"The psf summed to {total:.4g}, and was normalised to 1.")
        )
    return PointSpread(_around(kernels, centre), tuple(notes))
