"""Keeping what happens in a single frame, which its neighbours would otherwise average away."""

import numpy as np
from scipy.ndimage import gaussian_filter, maximum_filter, zoom

from deeprest._runtime.arrays import (
    MEDIAN_OF_ABSOLUTE_NORMAL,
    Floats,
    block_means,
    floats,
    stratified_sample,
)

# Tuned: python -m benchmarks.tune stacks
# The 2-D estimate takes over between these excesses of the 3-D one's squared residual, in units of
# the noise's variance, averaged over this radius.
_EXCESS, _RADIUS = (0.25, 0.55), 2.0
# The frames beside it take this much of the 2-D estimate too, so that they keep no ghost.
_BESIDE = 0.7
# The radii of the spots that are looked for. A spot is restored in part from the first of these
# many deviations, and whole from the second.
_SPOT_RADII, _SIGNIFICANT = (1.0, 2.0), (3.9, 4.9)
# A single pixel gets back what was removed beyond this many deviations.
_SIGNIFICANT_PIXEL = 4.3
# The side of the blocks in which brightness is checked, and the same two limits for those.
_BLOCK, _SIGNIFICANT_BRIGHTNESS = 8, (2.5, 3.5)


def blend(noisy: Floats, planar: Floats, deep: Floats, levels: Floats) -> None:
    """Move the 3-D estimate, in place, to the 2-D one where that explains a frame far better."""
    excess = (np.square(noisy - deep) - np.square(noisy - planar)) / (np.square(levels) + 1e-24)
    low, high = _EXCESS
    shares = np.clip((gaussian_filter(excess, (0, _RADIUS, _RADIUS)) - low) / (high - low), 0, 1)
    beside = _BESIDE * shares
    np.maximum(shares[1:], beside[:-1], out=shares[1:])
    np.maximum(shares[:-1], beside[1:], out=shares[:-1])
    deep += shares * (planar - deep)


def restore_spots(noisy: Floats, clean: Floats, levels: Floats) -> None:
    """Put back, in place, any spot that a matched filter finds in what was removed from a frame."""
    low, high = _SIGNIFICANT
    for radius in _SPOT_RADII:
        # Mirroring would double the noise's variance at the edges.
        response = gaussian_filter(noisy - clean, radius, mode="constant", truncate=3)
        scores = np.abs(response) / (levels + 1e-12)
        sampled = scores.ravel()[stratified_sample(scores.size, 1 << 14)]
        # Coloured noise passes the filter more strongly than white, so the deviation is measured.
        white = 1 / (2 * np.sqrt(np.pi) * radius)
        scores /= floats(max(np.median(sampled) / MEDIAN_OF_ABSOLUTE_NORMAL, 0.7 * white))
        if scores.max() > low:
            peaks = scores == maximum_filter(scores, 2 * round(radius) + 3)
            shares = np.clip((scores - low) / (high - low), 0, 1) * peaks
            # Filtering halves the height of a spot that has the filter's own width.
            volumes = 2 * response * shares * floats(2 * np.pi * radius**2)
            clean += gaussian_filter(volumes, radius, mode="constant", truncate=3)
    limits = _SIGNIFICANT_PIXEL * levels
    np.clip(clean, noisy - limits, noisy + limits, out=clean)


def restore_brightness(noisy: Floats, clean: Floats) -> None:
    """Give a frame back, in place, its own contrast, the brightness of each part, and its mean."""
    if min(clean.shape) >= 2 * _BLOCK:
        removed, picture = (block_means(each, _BLOCK) for each in (noisy - clean, clean))
        picture = picture - picture.mean()
        # The second term keeps a flat frame's last noise from being taken for its contrast.
        gain = np.mean(removed * picture) / (picture.var() + 4 * removed.var() + 1e-24)
        clean *= 1 + gain
        removed = removed - gain * picture
        response = gaussian_filter(removed - removed.mean(), 1, mode="constant")
        deviation = np.median(np.abs(response)) / MEDIAN_OF_ABSOLUTE_NORMAL + 1e-12
        low, high = _SIGNIFICANT_BRIGHTNESS
        shares = np.clip((np.abs(response) / deviation - low) / (high - low), 0, 1)
        lost = gaussian_filter(maximum_filter(shares, 3), 0.5) * response
        lost = zoom(lost, _BLOCK, order=1, mode="nearest", grid_mode=True)
        clean += np.pad(
            lost, [(0, n - m) for n, m in zip(clean.shape, lost.shape, strict=True)], "edge"
        )
    clean += np.mean(noisy - clean, dtype=np.float64).astype(np.float32)
