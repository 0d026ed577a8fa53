"""Giving back what was removed, wherever it is more than the noise could have been."""

import numpy as np

from deeprest._runtime.arrays import Floats, block_means, floats
from deeprest._runtime.filters import blurred
from deeprest.guard.scales import grown, halved, measured_gain, white_gain
from deeprest.guard.tails import Tails, at_scale
from deeprest.noise.blocks import SIDE
from deeprest.noise.field import per_pixel

# Spots are sought with a Gaussian of one pixel, in the frames halved up to this many times.
_HALVINGS = 4
# Tuned: python -m benchmarks.tune stacks
# A brief feature that is beyond doubt is given back once this many deviations of it have gone.
_WEAKENED = 3.0


def _novelty(smooth: Floats) -> Floats:
    """How far each frame lies beyond the range of the frames on either side of it."""
    padded = np.pad(smooth, ((1, 1), (0, 0), (0, 0)), "reflect")
    before, after = padded[:-2], padded[2:]
    return floats(smooth - np.clip(smooth, np.minimum(before, after), np.maximum(before, after)))


def excess(removed: Floats, clean: Floats, tails: Tails) -> tuple[Floats, float]:
    """The part of what was removed that is given back, from single pixels to broad patches.

    Also return the noise's `coarseness`.
    """
    shape, gains = removed.shape, []
    given = np.where(tails.exceeded(removed, 1), removed, 0)
    rest = removed - given
    for side in (2**n for n in range(_HALVINGS + 1)):
        if side > 1:
            rest, clean = halved(rest), halved(clean) if len(clean) > 1 else clean
        # Mirroring would double the noise's variance at the edges.
        responses = blurred(rest, 1, mirror=False)
        deviations = at_scale(tails.deviations, rest.shape, side)
        gain = measured_gain(responses, deviations, white_gain(side))
        gains.append(gain)
        found = tails.exceeded(responses, gain, side)
        if len(clean) > 1:
            brief = _novelty(blurred(clean, 1))
            weakened = (np.abs(responses) > _WEAKENED * gain * deviations) & (brief * responses > 0)
            found |= weakened & tails.exceeded(responses + brief, gain, side)
        for frame in np.flatnonzero(found.any(axis=(1, 2))):
            own = rest[frame, None]
            weights = blurred(grown(found[frame, None], 1), 0.7)
            back = weights * (blurred(own, 0.4) if side == 1 else own)
            own -= back
            given[frame] += per_pixel(back[0], shape[1:], side)
    return given, gains[1] / white_gain(2)


def keep_exposure(noisy: Floats, clean: Floats) -> None:
    """Give one of several frames, in place, its own contrast and mean, as in bleaching."""
    if min(clean.shape) >= 2 * SIDE:
        removed, picture = (block_means(each, SIDE) for each in (noisy - clean, clean))
        picture = picture - picture.mean()
        # The second term keeps a flat frame's last noise from being taken for its contrast.
        clean *= 1 + np.mean(removed * picture) / (picture.var() + 4 * removed.var() + 1e-24)
    clean += np.mean(noisy - clean, dtype=np.float64).astype(np.float32)
