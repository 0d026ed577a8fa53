"""The field of noise that a profile expects in a picture, in place of the gauge's reading."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from deeprest._runtime.arrays import Array, Doubles, Floats, floats
from deeprest._runtime.filters import block_mean
from deeprest.noise.blocks import SIDE
from deeprest.noise.field import Field
from deeprest.noise.gauge.bands import (
    BANDS,
    DIRECTIONS,
    SHARES,
    as_blocks,
    band_energies,
    transformed,
)
from deeprest.noise.gauge.reading import dominance_of, within_the_picture
from deeprest.notices import Notice, Notices

_MIDDLE, _FINE = slice(DIRECTIONS, 3 * DIRECTIONS), slice(3 * DIRECTIONS, BANDS - 2)
# The noise plainly differs if the quiet blocks have this many times more or less fine energy than
# expected. They lie at this quantile, where pure noise has the third of its energy.
_PLAINLY, _QUIET, _OF_NOISE = 2.2, 0.25, 0.85
# Detail has this many times more energy at middle frequencies than at fine ones, or more.
_DETAIL = 1.6


def brightness_of(picture: Array) -> Floats:
    """The mean of each block's samples, over all channels."""
    return block_mean(np.clip(picture.mean(axis=2, dtype=np.float64), -1e37, 1e37), SIDE)


@dataclass(frozen=True, eq=False)
class ExpectedNoise:
    # In sample units.
    brightnesses: Doubles
    # For each plane: its variance at each of those, in working units, and its spectrum.
    variances: Floats
    spectra: Floats
    blockiness: float
    # As in `Statistics`.
    quiet: tuple[float, float]

    def unbounded(self, picture: Array) -> list[Field]:
        """Each plane's, whatever the picture has."""
        brightness = brightness_of(picture)
        grids = (floats(np.interp(brightness, self.brightnesses, x)) for x in self.variances)
        return [
            Field(x[:, :, None] * spectrum, x, np.ones_like(x), self.blockiness, False)
            for x, spectrum in zip(grids, self.spectra, strict=True)
        ]

    def in_quiet_blocks(self, picture: Array, plane: Floats) -> tuple[float, float] | None:
        """The first plane's energy there over that expected, at middle and fine frequencies."""
        if min(plane.shape) < 2 * SIDE:
            return None
        found, expected = band_energies(*transformed(as_blocks(plane))), self.unbounded(picture)[0]
        # Clipped and padded blocks have no noise of any kind.
        varied = found[:, :, _FINE] @ SHARES[_FINE] > 1e-6 * expected.safe_variances
        if varied.mean() < _QUIET:
            return None
        middle, fine = (
            np.divide(
                *(x[varied][:, own] @ SHARES[own] + 1e-30 for x in (found, expected.energies))
            )
            for own in (_MIDDLE, _FINE)
        )
        return float(np.quantile(middle, _QUIET)) / _OF_NOISE, float(
            np.quantile(fine, _QUIET)
        ) / _OF_NOISE

    def differences(self, picture: Array, plane: Floats, source: str) -> Notices:
        """A notice if the quiet parts of the picture cannot have this noise."""
        middle, fine = self.in_quiet_blocks(picture, plane) or (1, 1)
        if _PLAINLY * middle < self.quiet[0] or _PLAINLY * fine < self.quiet[1]:
            effect = f"much less noise than {source}, so detail may have been lost"
        elif min(middle, fine) > _PLAINLY and middle < _DETAIL * fine:
            effect = f"much more noise than {source}, so noise will remain"
        else:
            return ()
        advice = "Without that, its own noise is measured."
        return (Notice("noise_differs", f"The image has {effect}. {advice}"),)

    def fields(self, picture: Array, planes: Sequence[Floats], related: bool) -> list[Field]:
        """As with the gauge, the noise is nowhere more than the picture has room for."""
        fields = []
        for number, (field, plane) in enumerate(zip(self.unbounded(picture), planes, strict=True)):
            found = band_energies(*transformed(as_blocks(plane)))
            (energies,) = within_the_picture(field.energies[None], found)
            own = replace(field, energies=energies, variances=energies @ SHARES)
            chroma = related and number > 0
            fields.append(replace(own, dominance=dominance_of(energies, found), chroma=chroma))
        return fields
