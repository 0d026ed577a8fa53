"""Removing an offset that each column or row has of its own, as from a sensor's amplifiers.

Such offsets are the same from one end of a line to the other, nearly every line has one, and they
are unrelated between neighbouring lines. A post or a door frame is in few columns; a curtain or a
fence has little energy at most of the finest frequencies; and most things end somewhere.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft, ndimage

from deeprest._runtime.arrays import MEDIAN_OF_ABSOLUTE_NORMAL, Array, Doubles, Floats, floats
from deeprest.noise.chain import Channels, Link
from deeprest.noise.patterns import subtract_pattern
from deeprest.noise.survey import Survey

_SECTIONS, _MAX_ROWS = 4, 512

# Tuned: python -m benchmarks.tune simulated
# How many standard errors of agreement are needed between all sections of the lines.
_SIGNIFICANT, _SIGNIFICANT_IF_ASKED = 3.5, 1.0
# A step between two lines beyond this many deviations of the others belongs to the picture.
_WILD = 4.0


def _deviation(values: Floats | Doubles) -> float:
    return float(np.median(np.abs(values))) / MEDIAN_OF_ABSOLUTE_NORMAL


def _agreement(channel: Floats) -> float:
    """The least agreement on the columns' finest pattern between any two sections of rows."""
    rows = channel[:: -(-len(channel) // _MAX_ROWS)]
    steps = np.diff(rows, axis=1)
    limit = 2.5 * _deviation(steps[::7, ::3])
    sections = np.array(
        [x.mean(axis=0) for x in np.array_split(np.clip(steps, -limit, limit), _SECTIONS)]
    )
    typical = np.median(sections, axis=0)
    sections[:, np.abs(typical) > _WILD * _deviation(typical)] = 0
    # Signs give every column, and every frequency, one vote. Lines and fences win few of both.
    finest = fft.dct(sections, axis=1)[:, sections.shape[1] // 2 :]
    votes = (np.sign(each) for each in (np.diff(sections, axis=1), finest))
    return min(
        float((x @ x.T)[np.triu_indices(_SECTIONS, 1)].mean()) / math.sqrt(x.shape[1])
        for x in votes
    )


def _column_offsets(channel: Floats) -> Doubles:
    steps = np.diff(channel[:: -(-len(channel) // (2 * _MAX_ROWS))], axis=1)
    typical: Array = np.median(steps, axis=0)
    for _ in range(2):
        # Flat parts of the picture show the offsets best.
        energies = ndimage.uniform_filter(np.square(steps - typical), (5, 3))
        weights = 1 / np.square(np.maximum(energies, np.median(energies[::5, ::3])) + 1e-12)
        typical = np.sum(weights * steps, axis=0) / weights.sum(axis=0)
    typical = typical.astype(np.float64) - np.median(typical)
    typical[np.abs(typical) > _WILD * _deviation(typical)] = 0
    spectrum = fft.dct(np.append(0, np.cumsum(typical)), norm="ortho")
    # The offsets' spectrum is flat. What rises above it is the picture's, and a Wiener filter
    # leaves that.
    level = _deviation(spectrum[len(spectrum) // 3 :]) ** 2
    power = np.maximum(ndimage.uniform_filter1d(spectrum**2, 9) / 1.5, spectrum**2 / 10)
    spectrum *= level / np.maximum(power, level + 1e-30)
    spectrum[0] = 0
    return np.asarray(fft.idct(spectrum, norm="ortho"))


def _striped(channel: Floats, insist: bool) -> bool:
    return bool(_agreement(channel) > (_SIGNIFICANT_IF_ASKED if insist else _SIGNIFICANT))


@dataclass(frozen=True)
class Stripes(Link):
    """The offsets are estimated anew in each frame, because a row's usually changes."""

    columns: bool
    rows: bool

    removes = "stripes_removed"

    @classmethod
    def fit(cls, survey: Survey, earlier: Sequence[Link]) -> Self | None:
        if survey.options.stripes == "keep":
            return None
        insist = survey.options.stripes == "remove"
        columns = any(_striped(band, insist) for band in survey.brightness)
        rows = any(_striped(band.T, insist) for band in survey.brightness)
        return cls(columns, rows) if columns or rows else None

    @property
    def description(self) -> str:
        lines = " and ".join(["column"] * self.columns + ["row"] * self.rows)
        return f"Stripes were removed: each {lines} had an offset of its own."

    def apply(self, channels: Channels) -> Channels:
        def repaired(channel: Floats) -> Floats:
            for wanted in (self.columns, self.rows):
                if wanted and _striped(channel, True):
                    channel = subtract_pattern(channel, floats(_column_offsets(channel)))
                channel = channel.T
            return channel

        return list(map(repaired, channels))
