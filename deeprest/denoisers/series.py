"""The wrapper for a series: bands, directions, echoes, or a film of a still scene.

Layer 1 has atoms for the whole image, and layer 2 has atoms for each place, learned from what layer
1 left. The maps of both go to the one denoiser. What both left is searched for faint events.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from deeprest._runtime.arrays import Array, Doubles, Floats, floats
from deeprest._runtime.execution import Execution
from deeprest._runtime.filters import blurred
from deeprest.denoisers.denoiser import Denoiser
from deeprest.denoisers.whitened import Whitened
from deeprest.noise.blocks import SIDE
from deeprest.noise.field import Level
from deeprest.series.events import faint_events, take_lone_features
from deeprest.series.noise import SeriesNoise
from deeprest.series.places import local_part, low_frequencies
from deeprest.series.spectra import noise_edge
from deeprest.series.whole import find_atoms, maps_of, relearned
from deeprest.stacks.steadiness import is_steady

# Tuned: python -m benchmarks.tune series
# A map gets back the multiple of itself that was removed, measured within this many pixels. The
# multiple is shrunk as if the map had this much more energy.
_NEARBY, _RIDGE = 3.0, 1.0
# It is weighted by this multiple of the atoms' share of the length, up to the second.
_PER_SHARE, _MOST = 3.5, 1.4
# In a shorter series a few atoms for the whole image do as well as many for its places.
_LONG = 48

# The denoiser's working units have samples within about 1.
_UNIT = np.float32(64)


def _widespread(maps: Floats, noise: SeriesNoise) -> int:
    """How many atoms serve the whole image. A cell's trace is better learned at its own place."""
    detail = np.concatenate([low_frequencies(x, noise.amplitudes)[..., 1:] for x in maps])
    energies = np.square(detail).sum(axis=3).reshape(-1, maps.shape[1])
    active = energies > noise_edge(1, detail.shape[3])
    count = int(np.count_nonzero(active.sum(axis=0) > active.sum(axis=0).max() / 2))
    return maps.shape[1] if count >= max(2, maps.shape[1] / 3) else count


@dataclass(frozen=True, eq=False)
class AlongSeries:
    """The levels that it is called with are single numbers, by which the noise is multiplied."""

    # The denoisers for a map, and for the maps of slices that lie close together.
    frame: Denoiser
    slices: Denoiser
    # For each plane: its noise, and any atoms that are known already, in working units.
    noise: Sequence[SeriesNoise]
    atoms: Sequence[Array | None]

    def _denoised(self, maps: Floats, noise: SeriesNoise, execution: Execution) -> Floats:
        """`maps` has the shape (lines, atoms, height, width)."""
        (lines, atoms, height, width), maps = maps.shape, maps / _UNIT
        level = 1 / float(_UNIT)
        deep = lines >= 4 and is_steady(maps[None, :, 0], np.full_like(maps[None, :, 0], level))
        # Otherwise the lines lie side by side, since one wide picture is quicker than many.
        shaped = (
            maps.swapaxes(0, 1)[:, None]
            if deep
            else maps.transpose(1, 2, 0, 3).reshape(atoms, height, -1)
        )
        planes, inner = list(np.ascontiguousarray(shaped)), self.slices if deep else self.frame
        if noise.spectrum is not None:
            blocks = [-(-extent // SIDE) for extent in shaped.shape[-2:]]
            field = noise.field(np.full(blocks, level, np.float32))
            inner, level = Whitened(inner, [[field] * (lines if deep else 1)] * atoms), 1.0
        clean = floats(inner(planes, [level] * atoms, execution)) * _UNIT
        if deep:
            return clean[:, 0].swapaxes(0, 1)
        return clean.reshape(atoms, height, lines, width).transpose(2, 0, 1, 3)

    def _scaled(self, series: Floats, noise: SeriesNoise, level: float) -> tuple[Floats, Floats]:
        """Each frame's mean, and the rest with noise of deviation 1."""
        means = series.mean(axis=(0, 2, 3), keepdims=True)
        scaled = series - means
        scaled /= level * noise.frames[:, None, None]
        scaled /= noise.per_pixel(series.shape[2:])
        return means, scaled

    def learned(self, series: Floats, number: int, level: float, execution: Execution) -> Floats:
        """The first layer's atoms for a plane, in working units. There is at least one."""
        noise = self.noise[number]
        scaled = self._scaled(series, noise, level)[1]
        if not len(atoms := self._first_atoms(scaled, number)):
            return np.ones((1, series.shape[1]), np.float32)
        for line in scaled:
            take_lone_features(line, atoms)
        atoms = relearned(scaled, noise, self._denoised(maps_of(scaled, atoms), noise, execution))
        return floats(atoms * noise.frames / noise.frames.max())

    def _first_atoms(self, scaled: Floats, number: int) -> Doubles:
        noise, known = self.noise[number], self.atoms[number]
        if known is not None:
            known = known / noise.frames if known.shape[1] == scaled.shape[1] else None
        atoms = find_atoms(scaled, noise, known)
        if len(atoms) <= 1 or scaled.shape[1] < _LONG:
            return atoms
        return atoms[: _widespread(maps_of(scaled, atoms), noise)]

    def _of_plane(self, series: Floats, number: int, level: float, execution: Execution) -> Floats:
        noise, (first, second) = self.noise[number], execution.split([1, 1])
        means, rest = self._scaled(series, noise, level)
        atoms = self._first_atoms(rest, number)
        lone = [take_lone_features(line, atoms) for line in rest]
        maps, clean = maps_of(rest, atoms), np.zeros_like(rest)
        if len(atoms):
            maps = _restored(maps, self._denoised(maps, noise, first), rest.shape[1])
            clean = maps_of(maps, atoms.T)
        rest -= clean

        def denoise(picture: Floats, step: Execution) -> Floats:
            return floats(self._denoised(picture[None, None], noise, step)[0, 0])

        for line, step in second.each(range(len(rest))):
            local = local_part(rest[line], noise.amplitudes, partial(denoise, step=step.at_start))
            rest[line] -= local
            clean[line] += local
            clean[line] += faint_events(rest[line], bool(local.any()))
            if (own := lone[line]) is not None:
                clean[line] += own
            step.report(1)
        clean *= level * noise.frames[:, None, None]
        clean *= noise.per_pixel(series.shape[2:])
        clean += means
        return clean

    def __call__(
        self, planes: list[Floats], levels: Sequence[Level], execution: Execution
    ) -> list[Floats]:
        steps = execution.named("filtering").each(planes)
        return [self._of_plane(x, n, float(levels[n]), step) for n, (x, step) in enumerate(steps)]


def _restored(maps: Floats, clean: Floats, length: int) -> Floats:
    """Shrunk maps would make every tensor rounder than it is. A long series dilutes that."""
    shared, energies = (blurred(x * clean, _NEARBY) for x in (maps - clean, clean))
    weight = min(_PER_SHARE * maps.shape[1] / length, _MOST)
    return floats(clean * (1 + weight * np.clip(shared / (energies + _RIDGE), 0, 1)))
