"""Stacks with a known truth: films made from photographs, and spots that last one frame."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import affine_transform

from deeprest._runtime.arrays import Array, Floats


def moving_camera(photograph: Array, frames: int, side: int, seed: int) -> Floats:
    """A grey film in which the camera pans, shakes, turns and zooms by fractions of a pixel."""
    random = np.random.default_rng(seed)
    speed, centre = random.normal(0, 4, 2), np.array(photograph.shape) / 2

    def frame(time: float) -> Array:
        angle, zoom = 0.006 * time, 1 + 0.008 * time
        turn = zoom * np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        offset = centre + speed * time + random.normal(0, 1.5, 2) - turn @ [side / 2, side / 2]
        own = affine_transform(photograph, turn, offset, (side, side), np.float32, mode="mirror")
        return np.asarray(own)

    return np.clip([frame(time) for time in np.arange(frames) - frames / 2], 0, 255)


class Spots(NamedTuple):
    # As shares of the spots' true height: what their own frame keeps, and each frame beside it.
    kept: float
    leaked: float


def follow_spots(
    denoise: Callable[[Array], Array], noisy: Array, height: float, radius: float
) -> Spots:
    """Add a grid of Gaussian spots to the middle frame, and see what they change in the result."""
    middle, peaks = len(noisy) // 2, np.s_[16::32, 16::32]
    rows, columns = (np.arange(extent) % 32 - 16 for extent in noisy.shape[1:])
    spotted = noisy.astype(np.float32)
    spotted[middle] += height * np.exp(-(rows[:, None] ** 2 + columns**2) / (2 * radius**2))
    change = (denoise(spotted) - denoise(noisy.astype(np.float32)))[:, *peaks].mean((1, 2)) / height
    return Spots(float(change[middle]), float(max(change[middle - 1], change[middle + 1])))
