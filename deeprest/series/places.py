"""The second layer: atoms for each place, such as the trace of one cell.

Places are squares that overlap by half. This is a local low-rank model, like that of Buchanan and
others (2018). The noise has a deviation of 1, and a line has the shape (length, height, width).
"""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from deeprest._runtime.arrays import Array, Floats, dct_matrix, floats
from deeprest.refinement.search import grid_positions
from deeprest.series.spectra import EVERYWHERE, axes_above, gram, noise_edge
from deeprest.series.traces import shrunk

PLACE = 16
# Tuned: python -m benchmarks.tune series
# Atoms are sought among this many of a place's lowest frequencies along each axis.
_LOWEST = 5
# A place with no atom has this weight, since it may hold too little of a cell to show it.
_EMPTY = 0.15
# The threshold with which a trace is smoothed, and the share of its noise that a map keeps.
_TRACE_THRESHOLD, _UNSMOOTHED = 2.0, 0.3

# They are sought in all its pixels too, if those have this multiple of the noise's energy left.
_UNEXPLAINED = 1.15
# The maps of this many places are denoised together, as one picture.
_BATCH = 256
_DCT = floats(dct_matrix(PLACE)[:_LOWEST])
_RISE = floats(np.sin(np.pi * (np.arange(PLACE) + 0.5) / PLACE) ** 2)
_WINDOW = np.outer(_RISE, _RISE)


class _Place(NamedTuple):
    pixels: tuple[slice, slice]
    # Of shape (atoms, PLACE, PLACE).
    maps: Floats


def corners_of(extent: int) -> Array:
    return grid_positions(extent, PLACE, PLACE // 2, 0)


def low_frequencies(line: Floats, amplitudes: Floats) -> Floats:
    """Each place's, whitened, in the shape (rows, columns, length, frequencies)."""
    rows, columns = map(corners_of, line.shape[1:])
    down = _DCT @ sliding_window_view(line, PLACE, 1)[:, rows].swapaxes(2, 3)
    both = sliding_window_view(down, PLACE, 3)[:, :, :, columns] @ _DCT.T
    both = both.transpose(1, 3, 0, 2, 4) / amplitudes.repeat(2, 0).repeat(2, 1)[:_LOWEST, :_LOWEST]
    return floats(both.reshape(*both.shape[:3], -1))


def _places_with_atoms(line: Floats, amplitudes: Floats) -> Iterator[_Place]:
    length, low = len(line), low_frequencies(line, amplitudes)
    values, vectors = np.linalg.eigh(low.swapaxes(2, 3) @ low)
    passed = values > noise_edge(length, _LOWEST**2, EVERYWHERE)
    energies = np.einsum("ijk,ijk->jk", line, line) / length
    rows, columns = map(corners_of, line.shape[1:])
    unexplained = sliding_window_view(energies, (PLACE, PLACE))[np.ix_(rows, columns)].mean((2, 3))
    unexplained -= np.sum(values * passed, axis=2) / (length * PLACE**2)
    for place in zip(*np.nonzero(passed.any(axis=2) | (unexplained > _UNEXPLAINED)), strict=True):
        top, left = rows[place[0]], columns[place[1]]
        pixels = slice(top, top + PLACE), slice(left, left + PLACE)
        own, chosen = line[:, *pixels].reshape(length, -1), passed[place]
        atoms = (low[place] @ vectors[place][:, chosen] / np.sqrt(values[place][chosen])).T
        if unexplained[place] > _UNEXPLAINED:
            edge = noise_edge(length, PLACE**2, EVERYWHERE) * amplitudes.max() ** 2
            atoms = np.vstack([atoms, axes_above(gram(own - atoms.T @ (atoms @ own)), edge)])
        if len(atoms):
            yield _Place(pixels, floats(atoms @ own).reshape(-1, PLACE, PLACE))


def _denoised_together(maps: Floats, denoise: Callable[[Floats], Floats]) -> Floats:
    across = int(np.ceil(np.sqrt(len(maps))))
    grid = np.resize(maps, (-(-len(maps) // across), across, PLACE, PLACE)).copy()
    grid.reshape(-1, PLACE, PLACE)[len(maps) :] = 0
    clean = denoise(picture := grid.swapaxes(1, 2).reshape(-1, across * PLACE))
    clean += _UNSMOOTHED * (picture - clean)
    return clean.reshape(-1, PLACE, across, PLACE).swapaxes(1, 2).reshape(-1, PLACE**2)


def fitted(samples: Floats, maps: Floats, amplitude: float) -> Floats:
    """Each frame as a sum of these maps. Least squares gives back the height that they lost."""
    inverse = floats(np.linalg.inv(gram(maps) + np.eye(len(maps))))
    errors = amplitude * np.sqrt(inverse.diagonal())[:, None]
    return floats(
        (shrunk(inverse @ (maps @ samples.T) / errors, _TRACE_THRESHOLD) * errors).T @ maps
    )


def local_part(line: Floats, amplitudes: Floats, denoise: Callable[[Floats], Floats]) -> Floats:
    """What the places' atoms hold. `amplitudes` are the noise's, for a block's frequencies."""
    down, across = (
        np.bincount(np.add.outer(x, np.arange(PLACE)).ravel(), np.tile(_RISE, len(x)))
        for x in map(corners_of, line.shape[1:])
    )
    total, weights = np.zeros_like(line), floats(_EMPTY * np.outer(down, across))
    places = _places_with_atoms(line, amplitudes)
    while batch := list(islice(places, _BATCH)):
        clean, first = _denoised_together(np.concatenate([x.maps for x in batch]), denoise), 0
        for pixels, maps in batch:
            samples = line[:, *pixels].reshape(len(line), -1)
            own = fitted(samples, clean[first : (first := first + len(maps))], amplitudes[0, 0])
            total[:, *pixels] += _WINDOW * own.reshape(-1, PLACE, PLACE)
            weights[pixels] += (1 - _EMPTY) * _WINDOW
    total /= weights
    return total
