"""Blurred images with a known truth: photographs, and a microscope's volume."""

from functools import cache

import numpy as np
from scipy import ndimage, signal

from benchmarks.common import DATA, add_noise
from deeprest._runtime.arrays import Array


def gaussian(*sigmas: float) -> Array:
    point = np.pad(np.ones([1] * len(sigmas)), [(round(3.5 * x),) * 2 for x in sigmas])
    psf = ndimage.gaussian_filter(point, sigmas, mode="constant")
    return np.asarray(psf / psf.sum())


@cache
def kernels() -> dict[str, Array]:
    shakes = {path.stem: np.load(path) for path in sorted((DATA / "blur").glob("*.npy"))}
    return shakes | {"Gaussian, 1.6 px": gaussian(1.6, 1.6)}


def blur(truth: Array, psf: Array, sigma: float, seed: int, wrap: bool) -> tuple[Array, Array]:
    """The noisy image and its truth. Unless it wraps, it lacks the border that blurred into it."""
    if wrap:
        return add_noise(
            ndimage.convolve(truth.astype(float), psf, mode="wrap"), sigma, seed
        ), truth
    inner = tuple(slice(k // 2, n - k // 2) for k, n in zip(psf.shape, truth.shape, strict=True))
    return add_noise(signal.fftconvolve(truth.astype(float), psf, "valid"), sigma, seed), truth[
        inner
    ]


def cell(shape: tuple[int, int, int], seed: int) -> Array:
    """Nuclei, membranes, filaments and vesicles over a faint background, with a peak of 1."""
    random, places = np.random.default_rng(seed), np.indices(shape).astype(np.float32)
    volume, count = np.full(shape, 0.02), max(2, int(np.prod(shape)) // 60_000)
    for _ in range(count):
        centre, radii = random.uniform(0, shape), random.uniform(5, 16, 3)
        radius = np.sqrt(np.square((places.T - centre) / radii).sum(axis=-1)).T
        hollow = random.random() < 0.5
        volume += random.uniform(0.2, 0.5) * (radius < 1) * (radius > 0.85 * hollow)
    thin = np.zeros(shape)
    for _ in range(2 * count):
        turns = np.cumsum(random.normal(0, 0.03, (300, 3)), axis=0) + random.normal(0, 1, 3)
        steps = turns * (0.3, 1, 1) / np.linalg.norm(turns, axis=1, keepdims=True)
        path = (random.uniform(0, shape) + np.cumsum(steps / 2, axis=0)).astype(int)
        thin[tuple(path[((path >= 0) & (path < shape)).all(axis=1)].T)] = 2.5
    thin[tuple(random.integers(0, shape, (10 * count, 3)).T)] = 10
    volume = ndimage.gaussian_filter(volume, 0.6) + ndimage.gaussian_filter(thin, 0.9)
    return np.asarray(volume / volume.max())


def photographed(truth: Array, psf: Array, seed: int) -> tuple[Array, Array]:
    """Photon counts of the inner part of a volume, and that part."""
    blurred, inner = blur(truth, psf, 0, seed, wrap=False)
    return np.random.default_rng(seed).poisson(blurred.clip(0)).astype(np.float32), inner
