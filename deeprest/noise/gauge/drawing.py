"""Finding the parts of a plane that were drawn, such as pixel art, a chart or a test card.

A drawn edge has exactly the same step for several pixels along it. Any noise breaks that up.
"""

import numpy as np

from deeprest._runtime.arrays import Floats, floats
from deeprest._runtime.filters import block_mean
from deeprest.noise.blocks import SIDE
from deeprest.noise.gauge.bands import smoothed

# The shares of repeated steps from which a block may be drawn, and at which it surely is. Smooth
# noise of about one grey level repeats half of its steps by chance.
_MAYBE, _SURELY = 0.8, 0.95


def _repeated_share(plane: Floats) -> Floats:
    """Of each block's steps across, the share that is alike in three rows running."""
    steps = np.diff(plane, axis=1, append=plane[:, -1:])
    alike = steps[1:] == steps[:-1]
    three = np.pad(alike[1:] & alike[:-1], ((2, 2), (0, 0)))
    present = steps != 0
    repeated = present & (three[2:] | three[1:-1] | three[:-2])
    own, whole = (smoothed(block_mean(x, SIDE)) for x in (repeated, present))
    return floats(own / np.maximum(whole, 1 / SIDE**2))


def drawn(plane: Floats) -> Floats:
    """For each block, from 0 to 1."""
    share = np.maximum(_repeated_share(plane), _repeated_share(plane.T.copy()).T)
    return floats(np.interp(share, (_MAYBE, _SURELY), (0, 1)))
