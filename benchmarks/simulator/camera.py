"""A camera: photons on a Bayer sensor, demosaicing, a colour matrix, a tone curve and smoothing.

Demosaicing is linear, so only the noise goes through it. The scene then stays the exact truth.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from benchmarks.simulator.shot import Random, Shot, blurred, log_uniform, normal
from deeprest._runtime.arrays import Array, floats

_TO_YCBCR = floats([[0.299, 0.587, 0.114], [-0.169, -0.331, 0.5], [0.5, -0.419, -0.081]])
_FROM_YCBCR = np.linalg.inv(_TO_YCBCR)
_TENT = floats([[1, 2, 1], [2, 4, 2], [1, 2, 1]]) / 4
_CROSS = floats([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4
_CORNERS = floats([[1, 0, 1], [0, 0, 0], [1, 0, 1]]) / 4
# The share of the noise that in-camera smoothing leaves in each octave, the finest first.
_LUMA_LEFT = (0, 0.7), (0.2, 1), (0.35, 1), (0.6, 1)
_CHROMA_LEFT = (0, 0.15), (0, 0.3), (0.05, 0.7), (0.2, 1)


def _demosaiced(rng: Random, samples: Array) -> Array:
    """Keep one colour at each pixel, and interpolate the others."""
    rows, columns = np.indices(samples.shape[:2]) + rng.integers(2, size=(2, 1, 1))
    sites = [rows % 2 + columns % 2 == n for n in range(3)]

    def spread(values: Array, colour: int) -> Array:
        kernel = _CROSS if colour == 1 else _TENT
        return np.asarray(ndimage.convolve(values * sites[colour], kernel, mode="mirror"))

    plain = [spread(samples[:, :, n], n) for n in range(3)]
    # Better methods borrow fine detail from the colour that was measured at each pixel.
    mosaic = sum(samples[:, :, n] * sites[n] for n in range(3))
    lines = [mosaic - (np.roll(mosaic, 2, n) + np.roll(mosaic, -2, n)) / 2 for n in (0, 1)]
    around, borrowed = (lines[0] + lines[1]) / 2, rng.uniform(0.7, 1.15) * (rng.random() < 0.9)
    green = plain[1] + borrowed / 2 * around * ~sites[1]
    if rng.random() < 0.35:  # interpolate the differences between colours
        red, blue = (plain[n] + borrowed * (green - spread(green, n)) for n in (0, 2))
        return np.dstack([red, green, blue]).astype(np.float32)
    # Malvar, He and Cutler (2004).
    diagonal = mosaic - ndimage.convolve(mosaic, _CORNERS, mode="mirror")
    for colour in (0, 2):
        own, other = np.where(rows % 2 == colour // 2, lines[::-1], lines)
        at_green = diagonal / 2 + own / 4 - other / 8
        plain[colour] += borrowed * (at_green * sites[1] + 0.75 * around * sites[2 - colour])
    return np.dstack([plain[0], green, plain[2]]).astype(np.float32)


def _toned(linear: Array, gamma: float, toe: float) -> Array:
    """A power law with a straight toe, like that of sRGB."""
    curve = (np.clip(linear, 0, 1) + toe) ** (1 / gamma) - toe ** (1 / gamma)
    return np.asarray(curve / ((1 + toe) ** (1 / gamma) - toe ** (1 / gamma)), np.float32)


def _developed(rng: Random, scene: Array, peak: float) -> Shot:
    leaks = rng.uniform(
        [[0, 0.2, 0], [0.1, 0, 0.15], [0, 0.3, 0]], [[0, 0.9, 0.25], [0.35, 0, 0.55], [0.1, 0.9, 0]]
    )
    leaks *= rng.uniform(0.15, 1.15)
    matrix = floats(np.diag(1 + leaks.sum(axis=1)) - leaks)
    balance = floats([rng.uniform(1.2, 2.4), 1, rng.uniform(1.3, 2.8)])
    linear = np.broadcast_to(scene, (*scene.shape[:2], 3)) ** floats(2.2)
    if rng.random() < 0.35:  # shadows
        linear = linear * floats(shade := log_uniform(rng, 0.02, 0.6))
        peak /= shade**0.5
    counts = np.maximum(linear @ np.linalg.inv(matrix).T, 0) / balance * peak
    noise = np.sqrt(counts + log_uniform(rng, 0.4, 5) ** 2) * normal(rng, counts.shape)
    if rng.random() < 0.5:  # some makers clip at the black level
        noise = np.maximum(noise, -counts)
    noise = _demosaiced(rng, noise * balance / peak) @ matrix.T
    curve = rng.uniform(1.8, 2.6), log_uniform(rng, 0.0005, 0.012)
    return Shot(_toned(linear, *curve), _toned(linear + noise, *curve), "camera")


def _as_channels_of(rng: Random, shot: Shot, scene: Array) -> Shot:
    if scene.shape[2] == 3:
        return shot
    weights = (
        _TO_YCBCR[:1].T if rng.random() < 0.5 else np.eye(3, 1, -int(rng.integers(3)), np.float32)
    )
    return Shot(shot.truth @ weights, shot.noisy @ weights, "other")


def phone(rng: Random, scene: Array) -> Shot:
    """Developed with no smoothing."""
    return _as_channels_of(rng, _developed(rng, scene, log_uniform(rng, 12, 4000)), scene)


def camera(rng: Random, scene: Array) -> Shot:
    """Smoothed where the scene is flat, in colour more than in brightness, and then sharpened."""
    shot = _developed(rng, scene, log_uniform(rng, 100, 6000))
    rest, detail = (shot.noisy - shot.truth) @ _TO_YCBCR.T, shot.noisy @ _TO_YCBCR[:1].T
    noise, zeal, caution = np.zeros_like(rest), rng.random(2), log_uniform(rng, 2, 40)
    for octave, limits in enumerate(zip(_LUMA_LEFT, _CHROMA_LEFT, strict=True)):
        width = 0.8 * 2**octave
        band, rest = rest - (smoother := blurred(rest, width)), smoother
        shares = np.clip(zeal + rng.normal(0, 0.2, 2), 0, 1)
        left = floats([np.interp(x, (0, 1), y) for x, y in zip(shares, limits, strict=True)])
        left = left[[0, 1, 1]]
        if octave < 3:
            edges, detail = detail - (smoother := blurred(detail, width)), smoother
            energy = blurred(np.square(edges), width)
            busy = energy / (energy + caution * np.square(band[:, :, 0]).mean() + 1e-12)
            left = left + (1 - left) * busy * floats([1, 0.1, 0.1]) * rng.uniform(0.3, 1)
        noise += left * band
    noise = blurred(noise + rest, rng.uniform(0.1, 0.8)) * floats([1, *[rng.uniform(0.7, 1.5)] * 2])
    noise = noise @ _FROM_YCBCR.T
    amount, radius = rng.uniform(0, 1.5) * (rng.random() < 0.7), rng.uniform(0.6, 1.6)

    def sharpened(picture: Array) -> Array:
        luma = picture @ _TO_YCBCR[:1].T
        return np.asarray(np.clip(picture + amount * (luma - blurred(luma, radius)), 0, 1))

    shot = replace(shot, truth=sharpened(shot.truth), noisy=sharpened(shot.truth + noise))
    return _as_channels_of(rng, shot, scene)
