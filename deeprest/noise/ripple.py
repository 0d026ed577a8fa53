"""Removing a wave whose phase jumps between the frames of a still scene.

In one picture such a wave may be a crystal's lattice. But a lattice moves with the rest of the
scene, so a wave that jumps while detail as fine as itself stays in place is not part of it. Nor is
it light, as structured illumination is, if it is as strong in dark places as in bright ones.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter

from deeprest._runtime.arrays import Array, Doubles, Floats
from deeprest.noise.chain import Channels, Link
from deeprest.noise.survey import Survey
from deeprest.noise.waves import amplitude_of, even_waves, sharpened, wave_in, without_wave

_MOST_SETS = 4
# A shift that turned the wave by over a quarter turn would turn the frequencies between these
# multiples of its own by as much or more. They must stay as they are, by this many deviations.
_BAND, _STILL = (0.9, 2.0), 5.0
# In cycles a pixel: where any scene has detail.
_SCENE = (0.02, 0.12)
# A ripple's strength may follow the scene by this share of itself, as clipping makes it.
_EVEN = 0.04


def _stays(pairs: list[tuple[Floats, Floats]], frequency: Doubles) -> bool:
    """Each frequency has one vote, so the wave itself and a lattice's other peaks count little."""
    height, width = pairs[0][0].shape
    down, across = np.meshgrid(fft.fftfreq(height), fft.rfftfreq(width), indexing="ij")
    multiples = np.abs(down * frequency[0] + across * frequency[1]) / (frequency @ frequency)
    window, votes = np.outer(np.hanning(height), np.hanning(width)), np.zeros(down.shape)
    for pair in pairs:
        first, second = (fft.rfft2((x - x.mean()) * window) for x in pair)
        votes += np.cos(np.angle(first * second.conj())) / len(pairs)

    def passes(band: Array, least: float) -> bool:
        # A vote's variance is a half, and the window makes about two neighbours alike.
        return bool((votes[band] - least).sum() > _STILL * np.sqrt(band.sum() / len(pairs)))

    # A sensor's fixed pattern stays too, but it is as strong at the finest frequencies as at any.
    radii = np.hypot(down, across)
    is_scene = passes((radii > _SCENE[0]) & (radii < _SCENE[1]), votes[radii > 0.4].mean() + 0.1)
    return is_scene and passes((multiples > _BAND[0]) & (multiples < _BAND[1]), 0)


def _follows_the_light(change: Floats, scene: Floats, frequency: Doubles) -> bool:
    wave = wave_in(change, frequency)
    brighter = wave * (scene - scene.mean())
    slope = np.sum((change - wave) * brighter) / (np.sum(brighter**2) + 1e-30)
    error = (change - wave).std() / (np.sqrt(np.sum(brighter**2)) + 1e-30)
    return bool(slope > _STILL * error and slope * scene.std() > _EVEN)


def _is_ripple(pairs: list[tuple[Floats, Floats]], frequency: Doubles) -> bool:
    turns = (amplitude_of(x, frequency) * amplitude_of(y, frequency).conjugate() for x, y in pairs)
    jumped = [pair for pair, turn in zip(pairs, turns, strict=True) if turn.real < 0]
    if not jumped or not _stays(jumped, frequency):
        return False
    first, second = jumped[0]
    scene = uniform_filter(without_wave(first + second, frequency), 5)
    return not _follows_the_light(first - second, scene, frequency)


@dataclass(frozen=True, eq=False)
class Ripple(Link):
    # A row for each wave, in cycles a pixel down and across.
    frequencies: Doubles

    removes = "pattern_removed"

    @classmethod
    def fit(cls, survey: Survey, earlier: Sequence[Link]) -> Self | None:
        if survey.options.stripes == "keep" or survey.depth < 2:
            return None
        sets = np.sum(survey.channels, axis=0)
        sets = sets.reshape(-1, survey.depth, survey.band_rows, sets.shape[1])
        sets = sets[:: -(-len(sets) // _MOST_SETS)]
        pairs = [(x[a], x[b]) for x in sets for b in range(survey.depth) for a in range(b)]
        # A still scene cancels in a difference, which is greatest where the waves jumped most.
        changes = sorted((x - y for x, y in pairs), key=lambda each: -each.var())
        found: list[Doubles] = []
        for change in changes[:_MOST_SETS]:
            for frequency in even_waves(change):
                gaps = (np.abs((frequency - n * x) * change.shape) for x in found for n in (1, -1))
                if all(x.max() > 1 for x in gaps) and _is_ripple(pairs, frequency):
                    found.append(frequency)
        return cls(np.array(found)) if found else None

    @property
    def description(self) -> str:
        return "A ripple that jumps from frame to frame, while the scene is still, was removed."

    def apply(self, channels: Channels) -> Channels:
        for fitted in self.frequencies:
            # A frame that is larger than the sample's bands gives the frequency more exactly.
            plane = np.sum(channels, axis=0)
            choices = fitted, sharpened(plane - plane.mean(), fitted)
            frequency = choices[np.argmax([abs(amplitude_of(plane, x)) for x in choices])]
            channels = [without_wave(each, frequency) for each in channels]
        return channels
