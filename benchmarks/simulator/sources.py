"""Where noise arises. Each source turns a clean scene into a noisy shot."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from benchmarks.simulator.shot import Random, Shot, blurred, log_uniform, normal, smooth_field
from deeprest._runtime.arrays import Array, floats
from deeprest.noise.gauge.laws import Law

# A noise variance that changes by less than this factor across a picture counts as constant.
_NEARLY_EVEN = 1.25


def _sigma(rng: Random) -> float:
    return log_uniform(rng, 1, 12) / 255 if rng.random() < 0.3 else log_uniform(rng, 4, 55) / 255


def _added(rng: Random, scene: Array, pattern: Array, law: Law) -> Shot:
    return Shot(scene, scene + pattern * floats(_sigma(rng) / pattern.std()), law)


def _law_of(variances: Array, law: Law) -> Law:
    low, high = np.quantile(variances[::4, ::4], [0.03, 0.97])
    return law if high > _NEARLY_EVEN * low else "white"


def clean(_rng: Random, scene: Array) -> Shot:
    return Shot(scene, scene, "other")


def white(rng: Random, scene: Array) -> Shot:
    draws: dict[int, Callable[..., Array]] = {0: rng.uniform, 1: rng.laplace}
    draw = draws.get(int(rng.integers(30)))
    noise = normal(rng, scene.shape) if draw is None else floats(draw(size=scene.shape))
    return _added(rng, scene, noise - noise.mean(), "white")


def photons(rng: Random, scene: Array) -> Shot:
    """Counts and read noise, sometimes with a multiplier's random gain, or with crosstalk."""
    scene = scene ** floats(rng.choice([1, 1, 2.2]))
    peak = log_uniform(rng, 2, rng.choice([80, 3000]))
    peak = peak * rng.uniform(0.6, 1.6, scene.shape[2]) ** rng.integers(2)
    read = log_uniform(rng, 0.03, 4) * (rng.random() < 0.7)
    counts, excess = rng.poisson(scene * peak).astype(np.float64), 1.0
    if rng.random() < 0.4:
        excess = 1 + (variance := rng.uniform(0.1, 1))
        counts = rng.gamma(counts / variance, variance)
    noise = floats((counts + read * normal(rng, scene.shape)) / peak - scene)
    if (spread := rng.random()) < 0.25:
        noise = blurred(noise, rng.uniform(0.3, 1) * (spread < 0.12), log_uniform(rng, 0.3, 1))
    law = _law_of((excess * scene * peak + read**2) / peak**2, "poisson")
    return Shot(scene, scene + noise, "other" if law == "white" and spread < 0.25 else law)


def uneven(rng: Random, scene: Array) -> Shot:
    """Photon noise under a tone curve, or white noise of a different level in each colour."""
    noise = normal(rng, scene.shape)
    if scene.shape[2] == 3 and rng.random() < 0.4:
        levels = np.exp(rng.uniform(-0.8, 0.8, 3), dtype=np.float32)
        return _added(rng, scene, noise * levels, _law_of(levels**2 + 0 * scene, "uneven"))
    linear, peak, read = scene**2.2 + 0.004, log_uniform(rng, 30, 4000), log_uniform(rng, 0.5, 8)
    sigmas = np.sqrt(linear * peak + read**2) / peak
    truth, noisy = (np.maximum(x, 0) ** (1 / 2.2) for x in (linear, linear + sigmas * noise))
    return Shot(truth, noisy, _law_of(np.square(sigmas * truth / linear), "uneven"))


def grain(rng: Random, scene: Array) -> Shot:
    """Film grain, or any noise that has been blurred. The colours share some of it."""
    height, width, channels = scene.shape
    shared = rng.random() ** 0.5 * (rng.random() < 0.7)
    noise = shared * normal(rng, (height, width, 1)) + (1 - shared) * normal(rng, scene.shape)
    noise = blurred(noise, log_uniform(rng, 0.4, 1.7))
    if rng.random() < 0.2:  # a tomogram's noise is weak at the lowest frequencies
        noise -= rng.uniform(0.5, 1) * blurred(noise, *rng.uniform(1, 3, 2))
    if rng.random() < 0.15:
        noise += rng.uniform(0.4, 1) * np.roll(noise, rng.integers(-1, 2, 2), (0, 1))
    noise /= noise.std()
    if rng.random() < 0.4:
        noise += normal(rng, scene.shape) * rng.uniform(0, 0.7)
    if rng.random() < 0.1 * channels:
        blotches = blurred(normal(rng, scene.shape), rng.uniform(1.3, 3))
        noise += blotches * (rng.uniform(0.2, 0.7) / blotches.std())
    if rng.random() < 0.3:
        noise *= np.sqrt(0.03 + scene * (1 - scene))
    return _added(rng, scene, noise, "other")


def scan_lines(rng: Random, scene: Array) -> Shot:
    """A slow amplifier smears the noise along each line."""
    noise, axis = normal(rng, scene.shape), int(rng.random() < 0.75)
    if rng.random() < 0.5:
        smeared = lfilter([1], [1, -rng.uniform(0.3, 0.88)], noise, axis).astype(np.float32)
    else:
        smeared = blurred(noise, *np.roll([log_uniform(rng, 0.6, 3), 0], axis))
    extra = normal(rng, scene.shape) * rng.uniform(0, 0.5) * rng.integers(2)
    return _added(rng, scene, smeared / smeared.std() + extra, "other")


def speckle(rng: Random, scene: Array) -> Shot:
    """Radar's or ultrasound's, as intensity or amplitude, with a few bright reflectors."""
    scene = scene ** floats(rng.uniform(1, 2.2)) + floats(0.005)
    if rng.random() < 0.4:
        scene.ravel()[rng.integers(scene.size, size=rng.integers(1, 12))] = log_uniform(rng, 2, 40)
    looks = int(rng.choice([1, 1, 2, 3, 4, 8, 16, 40]))
    if looks < 4 and rng.random() < 0.4:
        waves = normal(rng, (*scene.shape, 2 * looks))
        factor = np.square(blurred(waves, rng.uniform(0.4, 1), rng.uniform(0.4, 1.4))).sum(axis=3)
    else:
        factor = rng.standard_gamma(looks, scene.shape, np.float32)
    factor **= floats(rng.choice([1, 1, 0.5]))
    shot = Shot(scene, scene * factor / factor.mean(), "speckle")
    return shot if scene.std() > 0.1 * scene.mean() else replace(shot, law="other")


def magnitude(rng: Random, scene: Array) -> Shot:
    """An MRI slice: a body in a background of no signal."""
    down, across = (np.linspace(-1, 1, n)[:, None, None] for n in scene.shape[:2])
    radius = np.hypot(down * rng.uniform(0.8, 1.3), across.swapaxes(0, 1) * rng.uniform(0.8, 1.3))
    inside = radius + 0.08 * smooth_field(rng, scene.shape, 50) < rng.uniform(0.6, 1.1)
    scene = scene * blurred(floats(inside), rng.uniform(0.1, 1))
    real, imaginary = normal(rng, (2, *scene.shape)) * floats(log_uniform(rng, 3, 35) / 255)
    return Shot(scene, np.hypot(scene + real, imaginary), "magnitude")
