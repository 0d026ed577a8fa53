"""What pure noise does to the eigenvalues of a covariance (Marchenko and Pastur, 1967)."""

import math

import numpy as np

from deeprest._runtime.arrays import Array, Doubles

# Noise passes the edge by the first many of Tracy and Widom's scales about once in a few hundred
# times. The second is for a test that is made at every place, and fails once in 50,000.
ONCE, EVERYWHERE = 2.5, 5.0
_LOW_QUANTILE = 0.25


def noise_edge(rows: float, columns: float, scales: float = ONCE) -> float:
    """The greatest squared singular value of such a matrix of noise with deviation 1."""
    roots = math.sqrt(max(rows, 1)), math.sqrt(max(columns, 1))
    scale = sum(roots) * (1 / roots[0] + 1 / roots[1]) ** (1 / 3)
    return float(sum(roots) ** 2 + scales * scale)


def _low_eigenvalue(ratio: float) -> float:
    """That quantile of the law, for a matrix whose sides have this ratio, which is at most 1."""
    angles = (np.arange(256) + 0.5) * np.pi / 256
    values = 1 + ratio - 2 * math.sqrt(ratio) * np.cos(angles)
    shares = np.cumsum(np.sin(angles) ** 2 / values)
    return float(np.interp(_LOW_QUANTILE, shares / shares[-1], values))


def gram(matrix: Array) -> Doubles:
    return np.asarray(matrix @ matrix.T, np.float64)


def noise_variance(matrix: Array) -> float:
    """From the low eigenvalues, which a signal of low rank does not reach."""
    short, long = sorted(matrix.shape)
    values = np.linalg.eigvalsh(gram(matrix if len(matrix) == short else matrix.T))
    return float(max(np.quantile(values, _LOW_QUANTILE), 0) / long / _low_eigenvalue(short / long))


def axes_above(covariance: Doubles, edge: float) -> Doubles:
    """The eigenvectors beyond the edge, as rows, with the strongest first."""
    values, vectors = np.linalg.eigh(covariance)
    return np.asarray(vectors.T[values > edge][::-1], np.float64)
