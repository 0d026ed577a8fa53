"""The first layer: atoms along the series that serve the whole image.

They are rows of a unitary 1×1 transform, as in DeepResT's deeper layers. Only those that stand
above pure noise are learned, and the residual holds the rest. The noise has a deviation of 1.
"""

import numpy as np

from deeprest._runtime.arrays import Array, Doubles, Floats, floats
from deeprest.noise.blocks import RADIUS, SIDE
from deeprest.series.noise import SeriesNoise, coefficients_of
from deeprest.series.spectra import axes_above, gram, noise_edge
from deeprest.series.traces import shrunk

_MOST_ATOMS = 48
# Each frame's noise is only an estimate, which widens the spectrum of pure noise.
_MARGIN = 1.04
# A smooth map stands out sooner among the low frequencies alone.
_FREQUENCIES = (RADIUS >= 0, RADIUS < 4, RADIUS < 2)

# Tuned: python -m benchmarks.tune series
# The threshold and the iterations with which the atoms are turned until their maps are sparse.
_THRESHOLD, _ITERATIONS = 2.7, 20
# That with which an atom is smoothed along the series.
_ATOM_THRESHOLD = 2.6

_MOST_COEFFICIENTS = 1 << 15


def orthonormal(atoms: Array) -> Doubles:
    """Each keeps what those before it lack."""
    return np.asarray(np.linalg.qr(atoms.T.astype(np.float64))[0].T, np.float64)


def maps_of(series: Floats, atoms: Array) -> Floats:
    lines, length, *size = series.shape
    return floats(floats(atoms) @ series.reshape(lines, length, -1)).reshape(lines, -1, *size)


def whitened_coefficients(series: Floats, noise: SeriesNoise) -> Floats:
    """Of shape (length, blocks, 64)."""
    coefficients = coefficients_of(series).reshape(series.shape[1], -1, SIDE**2)
    coefficients /= noise.amplitudes.ravel()
    return coefficients


def find_atoms(series: Floats, noise: SeriesNoise, known: Array | None = None) -> Doubles:
    """Those of the `known` atoms that the series uses, and any further ones that it needs."""
    coefficients, length = whitened_coefficients(series, noise), series.shape[1]
    sets = [coefficients[:, :, own].reshape(length, -1) for own in _FREQUENCIES]
    pairs = [(gram(own), own.shape[1] * noise.filled) for own in sets]
    atoms = np.empty((0, length)) if known is None else orthonormal(known)
    used = [np.sum(atoms @ x * atoms, axis=1) > noise_edge(1, count) for x, count in pairs]
    atoms = atoms[np.any(used, axis=0)]
    for covariance, count in pairs:
        rest = np.eye(length) - atoms.T @ atoms
        edge = _MARGIN * noise_edge(length - len(atoms), count)
        atoms = np.vstack([atoms, axes_above(rest @ covariance @ rest, edge)])
    return atoms[:_MOST_ATOMS]


def relearned(series: Floats, noise: SeriesNoise, clean_maps: Floats) -> Doubles:
    """Better atoms, from their denoised maps, which weigh each pixel by what it can tell."""
    lines, length = series.shape[:2]
    maps = clean_maps.reshape(lines, clean_maps.shape[1], -1)
    traces = np.sum(maps @ series.reshape(lines, length, -1).swapaxes(1, 2), axis=0)
    norms = np.sqrt(np.square(maps).sum(axis=(0, 2))) * noise.amplitudes[0, 0] + 1e-6
    atoms = orthonormal(shrunk(traces / norms[:, None], _ATOM_THRESHOLD))
    # The maps are what is denoised, so the paper's two steps now make those sparse.
    coefficients = whitened_coefficients(maps_of(series, atoms), noise)
    step = -(-coefficients[0].size // _MOST_COEFFICIENTS)
    coefficients, turn = coefficients[:, ::step].reshape(len(atoms), -1), np.eye(len(atoms))
    for _ in range(_ITERATIONS):
        codes = floats(turn) @ coefficients
        codes *= np.abs(codes) > _THRESHOLD
        left, _, right = np.linalg.svd(codes @ coefficients.T + 1e-3 * turn)
        turn = left @ right
    return np.asarray(turn @ atoms, np.float64)
