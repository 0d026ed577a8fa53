"""Shrinking the values along a series, where a step must stay a step."""

import numpy as np

from deeprest._runtime.arrays import Array, Floats, floats

_OCTAVES = 4


def shrunk(traces: Array, threshold: float) -> Floats:
    """Along the last axis, for noise of deviation 1, in undecimated Haar wavelets.

    A difference keeps half of itself at the threshold, and nearly all at twice that.
    """
    length, reach = traces.shape[-1], 2**_OCTAVES
    smooth = np.pad(floats(traces), [(0, 0)] * (traces.ndim - 1) + [(reach, reach)], "symmetric")
    details = []
    for gap in (2**n for n in range(_OCTAVES)):
        later = np.roll(smooth, -gap, -1)
        detail, smooth = (smooth - later) / 2, (smooth + later) / 2
        odds = np.square(np.minimum(2 * gap * np.square(detail) / threshold**2, 1e9))
        details.append((gap, detail * odds / (odds + 1)))
    for gap, detail in reversed(details):
        smooth = (smooth + detail + np.roll(smooth - detail, gap, -1)) / 2
    return floats(smooth[..., reach : reach + length])
