"""Telling a map of labels, whose samples number objects, from a picture with noise."""

import numpy as np

from deeprest._runtime.arrays import Array

# Tuned: python -m benchmarks.tune simulated
# In labels, this share of the objects' pixels equal two of their four neighbours.
_LABELS = 0.85
# This share equal all four. Far fewer do in a noisy picture that was enlarged by repeating pixels.
_INNER = 0.35
# A value with this share of the picture is a ground or padding, and no object.
_GROUND = 0.1
# This many lone pixels of the greatest value are salt on a drawing.
_SALT = 5


def _is_labelled(channel: Array) -> bool:
    middle = channel[1:-1, 1:-1]
    around = channel[:-2, 1:-1], channel[2:, 1:-1], channel[1:-1, :-2], channel[1:-1, 2:]
    equal: Array = np.array([middle == each for each in around]).sum(axis=0, dtype=np.uint8)
    if not equal.size or np.mean(equal >= 2) < _LABELS:
        return False
    values, counts = np.unique(middle[::3, ::3], return_counts=True)
    objects = ~np.isin(middle, values[counts > _GROUND * counts.sum()])
    salt = np.count_nonzero((equal == 0) & (middle == middle.max())) >= _SALT
    own = equal[objects] if objects.any() else equal
    return bool(np.mean(own >= 2) >= _LABELS and np.mean(own == 4) >= _INNER and not salt)


def holds_labels(picture: Array) -> bool:
    return all(_is_labelled(picture[:, :, number]) for number in range(picture.shape[2]))
