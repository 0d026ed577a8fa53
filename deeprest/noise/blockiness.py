"""Telling from the pixels how coarsely JPEG has quantised a picture, wherever its grid now lies.

JPEG rounds most of the noise's finer coefficients to zero, and the rest up to a whole step. Such a
band has little energy, but what it has comes in bursts as strong as the coarser noise.
"""

import numpy as np

from deeprest._runtime.arrays import Floats
from deeprest.noise.blocks import SIDE

_MAX_LINES = 256

# Tuned: python -m benchmarks.tune real
# The roughest phase of the grid over the smoothest: by chance, and at a quality of about 80.
_BY_CHANCE, _COARSE = 1.06, 1.25


def _contrast(plane: Floats) -> float:
    lines = plane[:: -(-len(plane) // _MAX_LINES)]
    # The root keeps the picture's own edges from counting much.
    roughness = np.sqrt(np.abs(np.diff(lines, 3, axis=1))).mean(axis=0)
    phases = roughness[: len(roughness) // SIDE * SIDE].reshape(-1, SIDE).mean(axis=0)
    return float(phases.max() / (phases.min() + 1e-30))


def blockiness(plane: Floats) -> float:
    """From 0, if no grid shows, to 1."""
    return float(
        np.interp(min(_contrast(plane), _contrast(plane.T)), (_BY_CHANCE, _COARSE), (0, 1))
    )
