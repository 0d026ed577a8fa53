"""The wrapper that denoises from coarse to fine, and goes finer only where there is detail.

Where noise drowns the finest frequencies, patches are matched by their noise, which draws facets
and hatching. Half the size has half the noise and a quarter of the pixels, and loses nothing there.
A place that a scale need not denoise is given to it with a level of zero.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import binary_erosion

from deeprest._runtime.arrays import Array, Floats, floats
from deeprest._runtime.execution import Execution
from deeprest.denoisers.colour_detail import follow_brightness
from deeprest.denoisers.denoiser import Denoiser
from deeprest.denoisers.detail import (
    block_variances,
    continued_from,
    excess_in_samples,
    fine_energy,
    points_in,
)
from deeprest.denoisers.resampling import doubled, halved
from deeprest.noise.blocks import SIDE
from deeprest.noise.field import Level, per_pixel

# A smaller frame, once halved, has too few patches to fill the groups.
_LEAST_SIDE = 48
_HALVINGS = 3
# Tuned: python -m benchmarks.tune real
# A finest octave that comes back with this amplitude, in deviations, is as likely facets as detail.
_FACETS = 0.068


def _only(level: Level, where: Array, shape: tuple[int, ...]) -> Floats:
    """The level at each sample, and zero outside these pixels. Equal frames share their memory."""
    if isinstance(level, np.ndarray) and not any(level.strides[:-2]):
        level = level[(0,) * (level.ndim - 2)]
    return np.broadcast_to(where * floats(level), shape)


@dataclass(frozen=True, eq=False)
class _Scale:
    """One plane at one size."""

    noisy: Floats
    level: Level
    # Whether it is a difference between colours.
    chroma: bool
    variances: Floats
    # For each block, how sure the samples are to hold detail that half the size cannot.
    detail: Floats
    # The plane at half the size, and its level there.
    half: Floats
    half_level: Floats

    @classmethod
    def of(cls, noisy: Floats, level: Level, chroma: bool, gain: float) -> "_Scale":
        half, variances = halved(noisy), block_variances(level, noisy.shape)
        detail, plenty = excess_in_samples(noisy - doubled(half, noisy.shape), variances)
        if not chroma:
            detail = np.maximum(detail, points_in(noisy, variances))
        done_here = binary_erosion(plenty, np.ones((3, 3)), border_value=1)
        rows, columns = half.shape[-2:]
        wanted = ~done_here.repeat(SIDE // 2, 0).repeat(SIDE // 2, 1)[:rows, :columns]
        sparser = level[..., ::2, ::2] if isinstance(level, np.ndarray) else level
        half_level = _only(sparser, wanted * np.float32(gain / 2), half.shape)
        return cls(noisy, level, chroma, variances, detail, half, half_level)

    def to_refine(self, coarse: Floats) -> tuple[Floats, Floats, Floats]:
        """The share that this scale has in each block, and the plane and level to denoise."""
        shares, shape = self.detail, self.noisy.shape
        shares = np.maximum(shares, continued_from(coarse, self.variances, self.chroma))
        plane, where = doubled(coarse, shape), per_pixel(shares, shape[-2:]) > 0
        np.copyto(plane, self.noisy, where=where)
        return shares, plane, _only(self.level, where, shape)

    def joined(self, coarse: Floats, fine: Floats, shares: Floats) -> Floats:
        if not shares.any():
            return fine
        if not self.chroma:
            odds = np.square(np.minimum(fine_energy(fine, self.variances) / _FACETS**2, 1e9))
            shares = shares * odds / (odds + 1)
        weights = 1 - per_pixel(shares, fine.shape[-2:])
        for place in np.ndindex(fine.shape[:-2]):
            fine[place] += weights * (doubled(coarse[place], weights.shape) - fine[place])
        return fine


@dataclass(frozen=True, eq=False)
class Pyramid:
    # The denoisers for this size, and for the smaller ones.
    fine: Denoiser
    coarse: Denoiser
    # Whether the first of three planes is the brightness, and the others are colour differences.
    related: bool
    # For each plane, how many times stronger the noise is at half the size than if it were white.
    # It is empty for white noise.
    gains: Sequence[float]
    # How many times the planes have been halved already.
    halvings: int = 0

    def __call__(
        self, planes: list[Floats], levels: Sequence[Level], execution: Execution
    ) -> list[Floats]:
        if not any(map(np.any, levels)):
            return [plane.copy() for plane in planes]
        if self.halvings == _HALVINGS or min(planes[0].shape[-2:]) < _LEAST_SIDE:
            return self.fine(planes, levels, execution)
        numbers, in_colour = range(len(planes)), self.related and len(planes) == 3
        gains = self.gains or [1] * len(planes)
        halving, refining = execution.named("filtering").split([1, 3])
        scales = halving.at_start.run(
            lambda n: _Scale.of(planes[n], levels[n], in_colour and n > 0, gains[n]), numbers
        )
        smaller = replace(self, fine=self.coarse, gains=(), halvings=self.halvings + 1)
        coarse = smaller([x.half for x in scales], [x.half_level for x in scales], halving)
        chosen = refining.at_start.run(lambda n: scales[n].to_refine(coarse[n]), numbers)
        shares, fine, own_levels = map(list, zip(*chosen, strict=True))
        del chosen
        if any(map(np.any, shares)):
            fine = self.fine(fine, own_levels, refining)
        clean = refining.at_end.run(
            lambda n: scales[n].joined(coarse[n], fine[n], shares[n]), numbers
        )
        if in_colour:
            variances = [x.variances for x in scales]
            follow_brightness(planes, clean, coarse[0], variances, refining.at_end)
        return clean
