"""Finding stars, beads and molecules, whose flux is measured and must not change.

Denoising spreads a little of a point source over the ground around it. That is too little for any
test of one source to see, but it is a bias in all of them.
"""

from itertools import product

import numpy as np
from scipy.ndimage import maximum_filter1d

from deeprest._runtime.arrays import Array, Floats
from deeprest._runtime.filters import blurred
from deeprest._runtime.simd.compiler import kernel
from deeprest.guard.scales import white_gain
from deeprest.guard.tails import Tails
from deeprest.noise.blocks import SIDE

# Tuned: python -m benchmarks.stars
# A source has ended at the first of these radii at which a ring around it is flat.
_RADII = (4, 6, 9, 14)
_RING = np.exp(2j * np.pi * np.arange(16) / 16)
# A flat ring's range, but for a neighbour's samples, is this many deviations and this share of
# the source's height.
_FLAT, _FLAT_SHARE = 0.5, 0.01
# For each radius, what was removed is given back from this scale upwards. Finer is only noise.
_FINEST = dict(zip(_RADII, (0.57, 1.7, 3.0, 5.5), strict=True))
# A source's standard deviation is about this share of the radius.
_WIDTH = 0.27
# A peak of the result is looked at from this many deviations.
_FAINTEST = 0.1


@kernel
def _gather(frame: Floats, rows: Array, columns: Array, offsets: Array, out: Floats) -> None:
    height, width = frame.shape
    for place in range(len(out)):
        for sample in range(out.shape[1]):
            row = min(max(rows[place] + offsets[0, sample], 0), height - 1)
            column = min(max(columns[place] + offsets[1, sample], 0), width - 1)
            out[place, sample] = frame[row, column]


def _on_ring(frame: Floats, rows: Array, columns: Array, radius: float) -> Array:
    """Of shape (places, samples), in rising order."""
    offsets = np.rint([radius * _RING.imag, radius * _RING.real]).astype(np.int64)
    ring = np.empty((len(rows), len(_RING)), np.float32)
    _gather(np.ascontiguousarray(frame), rows, columns, offsets, ring)
    ring.sort(axis=1)
    return ring


def _peaks(frame: Floats, least: float) -> tuple[Array, Array]:
    """The local maxima that stand this far above the pixels a smallest radius away."""
    reach = _RADII[0]
    padded = np.pad(frame, reach, "edge")
    height, width = frame.shape

    def beside(down: int, across: int) -> Array:
        return padded[reach + down :][:height, reach + across :][:, :width]

    around = np.maximum(
        np.maximum(beside(-reach, 0), beside(reach, 0)),
        np.maximum(beside(0, -reach), beside(0, reach)),
    )
    highest = frame - around > least
    for down, across in set(product((-1, 0, 1), repeat=2)) - {(0, 0)}:
        highest &= frame >= beside(down, across)
    rows, columns = np.divmod(np.flatnonzero(highest), width)
    return rows, columns


def _responses(frame: Floats, rows: Array, columns: Array, width: float) -> Array:
    """Those of a Gaussian filter, at these places only."""
    offsets = np.arange(-(reach := round(2.5 * width)), reach + 1)
    weights = np.exp(-0.5 * np.square(offsets / width))
    down, across = (
        np.clip(x[:, None] + offsets, 0, n - 1)
        for x, n in zip((rows, columns), frame.shape, strict=True)
    )
    return np.asarray(
        frame[down[:, :, None], across[:, None]] @ weights @ weights / weights.sum() ** 2
    )


def find_sources(
    noisy: Floats, clean: Floats, tails: Tails, number: int
) -> list[tuple[int, Array, Array]]:
    """For each radius, the rows and columns of the point sources in the frame of this number.

    The result shows where they may be, and the user's samples decide.
    """
    deviations = tails.deviations[number]
    rows, columns = _peaks(clean, _FAINTEST * float(np.median(deviations)))
    found = []
    for radius in _RADII:
        ring, beyond = (_on_ring(clean, rows, columns, x * radius) for x in (1, 1.5))
        heights, blocks = clean[rows, columns] - ring[:, -1], (rows // SIDE, columns // SIDE)
        ranges = np.maximum(ring[:, -3], beyond[:, -5]) - np.minimum(ring[:, 1], beyond[:, 1])
        ended = ranges < np.minimum(_FLAT * deviations[blocks] + _FLAT_SHARE * heights, heights / 4)
        width, grounds = _WIDTH * radius, np.median(ring[ended], axis=1)
        # Coloured noise is stronger still at the scales where the denoiser leaves it.
        gain = min(1.0, tails.coarseness**2 * white_gain(width))
        least = tails.limits(1, gain)[number][blocks][ended]
        ended[ended] = _responses(noisy, rows[ended], columns[ended], width) - grounds > least
        found.append((radius, rows[ended], columns[ended]))
        rows, columns = rows[~ended], columns[~ended]
    return found


def keep_flux(noisy: Floats, clean: Floats, sources: list[tuple[int, Array, Array]]) -> None:
    """In place. An aperture of any size around a source then holds about what it held before."""
    for radius, rows, columns in sources:
        if not len(rows):
            continue
        reach, finest = 2 * radius, _FINEST[radius]
        distances = np.hypot(*np.ogrid[-reach : reach + 1, -reach : reach + 1])
        # A weight that fell off abruptly would leave a ring.
        disc = np.clip(3.6 - 2 * distances / radius, 0, 1).astype(np.float32)
        weights = np.zeros(np.add(clean.shape, 2 * reach), np.float32)
        for row, column in zip(rows, columns, strict=True):
            own = weights[row:, column:][: len(disc), : len(disc)]
            np.maximum(own, disc, out=own)
        # Only the rows near a source are blurred.
        near = np.bincount(rows, minlength=len(clean))
        near = maximum_filter1d(near, 2 * (reach + round(3 * finest)) + 1) > 0
        lost = blurred(noisy[near] - clean[near], finest)
        clean[near] += weights[reach:-reach, reach:-reach][near] * lost
