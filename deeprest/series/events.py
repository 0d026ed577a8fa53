"""Features that no atom should carry: those of one frame, and those too faint to be found.

The noise has a deviation of 1, and a line has the shape (length, height, width).
"""

import numpy as np
from scipy.ndimage import maximum_filter

from deeprest._runtime.arrays import Array, Floats, floats, stratified_sample
from deeprest._runtime.filters import blurred

# Tuned: python -m benchmarks.tune series
# A lone feature is sought under these blurs, from this many deviations. The frames beside it have
# under this share of its height.
_BLURS, _LONE, _BESIDE = (1.0, 2.2), 5.3, 0.5
# Faint events are blurred by this many pixels, and each frame keeps this share of the one before.
_FAINT_BLUR, _MEMORY = 1.6, 0.55
# They are kept in full from this length on. If any place is active, all keep this share.
_FAINT_GAIN, _LONG, _ELSEWHERE = 1.0, 64, 0.5
# Otherwise a place needs this multiple of the usual energy, or an empty field would be mottled.
_BEYOND_CHANCE = 1.3

# An atom is one frame's own with this share of its energy there, and a map that stands out in under
# the second share of the pixels.
_OWN, _SPARSE = 0.5, 0.1
# Clipping hides part of the skewness, so the tail is this much longer.
_TAIL = 2.2
_SAMPLES = 1 << 16


def _limit(responses: Floats, least: float) -> float:
    """The most that noise gives, with the guard's allowance for a long tail."""
    few = responses.ravel()[stratified_sample(responses.size, _SAMPLES)]
    deviation = max(float(np.quantile(np.abs(few), 0.683)), least)
    skewness = abs(float(np.mean(np.clip(few / deviation, -4, 4) ** 3)))
    return deviation * (_LONE + _TAIL * skewness * (_LONE**2 - 1) / 6)


def _is_lone(line: Floats, atom: Floats) -> bool:
    """Whether the atom is only the features that are sought: in one frame, and in few places."""
    if np.square(atom).max() < _OWN:
        return False
    smooth = blurred(np.tensordot(atom, line, 1), 1)
    return bool(np.mean(np.abs(smooth) > 1) < _SPARSE)


def take_lone_features(line: Floats, atoms: Array) -> Floats | None:
    """Take out, in place, what is in one frame alone, which an atom would spread to others.

    It is returned, or None if there is nothing.
    """
    atoms = floats([x for x in floats(atoms) if not _is_lone(line, x)]).reshape(-1, len(line))
    shares = np.maximum(1 - np.square(atoms).sum(axis=0), 0.1)[:, None, None]
    rest = line - (atoms.T @ (atoms @ line.reshape(len(line), -1))).reshape(line.shape)
    found = np.zeros(line.shape, bool)
    for blur in _BLURS:
        scores = blurred(rest, blur, mirror=False)
        scores /= np.sqrt(shares)
        limit = _limit(scores, 0.28 / blur)
        frames = np.abs(scores).argmax(axis=0)[None]
        highest, before, after = (
            np.take_along_axis(
                scores, np.abs(len(line) - 1 - np.abs(len(line) - 1 - frames - n)), 0
            )[0]
            for n in (0, -1, 1)
        )
        strong = highest * (np.abs(highest) > limit)
        beside = blurred(np.maximum(before * strong, after * strong), 2 * blur)
        lone = (strong != 0) & (beside < _BESIDE * blurred(strong * strong, 2 * blur))
        for frame in np.unique(frames[0][lone]):
            found[frame] |= maximum_filter(lone & (frames[0] == frame), 2 * round(1.5 * blur) + 1)
    if not found.any():
        return None
    # Each sample there becomes what the other frames predict.
    for frame, own in enumerate(found):
        rest[frame] *= blurred(own, 0.7) / shares[frame] if own.any() else 0
    line -= rest
    return floats(rest)


def faint_events(rest: Floats, active: bool) -> Floats:
    """What is left, smoothed, as far as a place has more of it than most, or others are `active`.

    No event is found here, so none is drawn: a trace keeps the user's own ups and downs. The
    smoothing looks only backwards, so nothing shows before it happens.
    """
    smooth = blurred(rest, _FAINT_BLUR, mirror=False)
    smooth *= 1 - _MEMORY
    for frame in range(1, len(smooth)):
        smooth[frame] += _MEMORY * smooth[frame - 1]
    energies = blurred(np.einsum("ijk,ijk->jk", smooth, smooth), _FAINT_BLUR) + np.float32(1e-12)
    usual = np.median(energies) * (1 if active else _BEYOND_CHANCE)
    shares = np.sqrt(np.maximum(1 - usual / energies, 0))
    smooth *= np.maximum(shares, _ELSEWHERE * active) * (_FAINT_GAIN * min(len(rest) / _LONG, 1))
    return smooth
