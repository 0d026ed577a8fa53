"""Checking the measured noise against the differences between neighbouring frames.

Where a scene is still, a difference is noise alone, however fine the scene's texture is. Where it
moves, a difference has more energy than the noise. One that has less, and that grows with the
distance between the frames, shows that neighbours have part of their noise in common.
"""

from dataclasses import dataclass, replace

import numpy as np

from deeprest._runtime.arrays import Doubles, Floats, floats, stratified_sample
from deeprest.noise.blocks import DCT, SIDE
from deeprest.noise.field import Field
from deeprest.noise.gauge.bands import BAND_OF, BANDS, DIRECTIONS, RINGS, SHARES

_BLOCKS = 4096
_MEMBERS = floats(BAND_OF[:, None] // DIRECTIONS == np.arange(RINGS))
_RING_SHARES = _MEMBERS.sum(axis=0) / _MEMBERS.sum()
# The bands below a block's lowest frequency follow the lowest ring.
_RING_OF = np.arange(BANDS) // DIRECTIONS % RINGS
_FINE = slice(3, None)

# Tuned: python -m benchmarks.tune stacks
# Blocks whose differences exceed the median by this factor are moving.
_MOVING = 1.6
# A scene is still if differences grow by less than this factor from near frames to far ones, and
# exceed the gauge's likeliest noise by less than the second.
_STILL, _PLAUSIBLE = 1.15, 1.6
# Frames cannot help each other if under this share of the fine noise differs between them. In a
# still scene what they have in common is texture, unless under the second share differs.
_INDEPENDENT, _COPIES = 0.55, 0.1


@dataclass(frozen=True, eq=False)
class Calibration:
    """What the differences say about one plane's noise."""

    # These multiply the energy that is removed in each band, and the variance that is reported.
    energies: Floats
    variance: float = 1.0
    # Whether the scene is still, so that the variance is exact.
    exact: bool = False
    independent: bool = True

    @classmethod
    def none(cls, independent: bool = True) -> "Calibration":
        return cls(np.ones(BANDS, np.float32), independent=independent)

    @property
    def white(self) -> float:
        """The factor for the level of white noise."""
        return float(np.sqrt(self.energies @ SHARES))

    def followed_by(self, other: "Calibration") -> "Calibration":
        return replace(
            other,
            energies=self.energies * other.energies,
            variance=self.variance * other.variance,
            independent=self.independent,
        )

    def applied(self, field: Field) -> Field:
        energies, variances = field.energies * self.energies, field.variances * self.variance
        return replace(field, energies=floats(energies), variances=floats(variances))


def _rings(blocks: Floats) -> Doubles:
    centred = blocks - blocks.mean(axis=-1, keepdims=True)
    return np.asarray(np.square(centred @ DCT) @ _MEMBERS / _MEMBERS.sum(axis=0), np.float64)


def _by_ring(energies: Floats) -> Doubles:
    members = SHARES[:-2, None] * (_RING_OF[:-2, None] == np.arange(RINGS))
    return np.asarray(energies[..., :-2] @ (members / members.sum(axis=0)), np.float64)


def calibrate(
    plane: Floats, noise: Field | float, band_rows: int, depth: int, given: bool
) -> Calibration:
    """`plane` joins bands of rows, in sets from `depth` consecutive frames.

    `noise` is what was measured in it: a field, or the level of white noise. If that was `given`,
    it is not doubted.
    """
    frames = plane.reshape(-1, depth, band_rows, plane.shape[1])
    grid = len(frames), band_rows // SIDE, plane.shape[1] // SIDE
    sets, rows, columns = np.unravel_index(stratified_sample(int(np.prod(grid)), _BLOCKS), grid)
    cells = frames[:, :, : grid[1] * SIDE, : grid[2] * SIDE]
    cells = cells.reshape(grid[0], depth, grid[1], SIDE, grid[2], SIDE)
    blocks = cells[sets, :, rows, :, columns].reshape(len(sets), depth, SIDE**2)
    if isinstance(noise, Field):
        tops = (sets[:, None] * depth + np.arange(depth)) * band_rows + rows[:, None] * SIDE
        places = (tops + SIDE // 2) // SIDE, columns[:, None]
        safe = _by_ring(noise.energies[places].mean(axis=1))
        likeliest = noise.variances[places].mean(axis=1, dtype=np.float64)
        # The block's mean and coarser frequencies are part of the variance, but not of the rings.
        whole = noise.safe_variances[places].mean(axis=1, dtype=np.float64)
        likeliest *= (safe @ _RING_SHARES + 1e-60) / (whole + 1e-60)
    else:
        safe, likeliest = np.full((len(sets), RINGS), noise**2), np.full(len(sets), noise**2)
    pairs, own = _rings(np.diff(blocks, axis=1)) / 2, _rings(blocks).mean(axis=1)
    near, far = pairs.mean(axis=1), _rings(blocks[:, -1] - blocks[:, 0]) / 2
    # Clipped and padded blocks have no noise of either kind.
    noisy = (likeliest > 0.05 * likeliest.mean()) & (own @ _RING_SHARES > 0.1 * likeliest)
    if not noisy.any():
        return Calibration.none()
    excess = near @ _RING_SHARES / np.maximum(likeliest, 1e-60)
    quiet = noisy & (excess <= _MOVING * np.median(excess[noisy]))
    pairs, own, near, far, safe = (x[quiet].mean(axis=0) for x in (pairs, own, near, far, safe))

    # The most alike pair counts, since a film may repeat every other frame.
    fine = _RING_SHARES[_FINE]
    within = min(safe[_FINE] @ fine, own[_FINE] @ fine) + 1e-60
    differing = float((pairs[:, _FINE] @ fine).min() / within)
    variance = float(near @ _RING_SHARES / likeliest[quiet].mean())
    still = bool(depth > 2 and far @ _RING_SHARES < _STILL * (near @ _RING_SHARES))
    still &= variance < _PLAUSIBLE and not given
    if differing < (_COPIES if still else _INDEPENDENT):
        return Calibration.none(independent=False)
    factors = near / (safe + 1e-60)
    if still:
        return Calibration(floats(np.minimum(factors, 4)[_RING_OF]), variance, exact=True)
    # Noise that the frames have in common is still noise, as far as the finest detail shows it.
    factors /= min(float(near[_FINE] @ fine / within), 1)
    return Calibration(floats(np.minimum(factors, 1)[_RING_OF]), min(variance, 1))
