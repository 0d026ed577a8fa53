"""Scenes that are fine detail from edge to edge, and so are the easiest to mistake for noise."""

from collections.abc import Sequence

import numpy as np
from PIL import Image
from scipy.ndimage import distance_transform_edt

from benchmarks.simulator.scenes import Size, close_up, photograph, strokes
from benchmarks.simulator.shot import Random, blurred, log_uniform, resized, smooth_field
from deeprest._runtime.arrays import Array


def _lit(rng: Random, pattern: Array, photographs: Sequence[Array]) -> Array:
    """The pattern at some contrast, on a plain ground or on a soft scene."""
    size = pattern.shape[0], pattern.shape[1]
    ground = rng.uniform(0.2, 0.7) * rng.uniform(0.7, 1.1, 3)
    if rng.random() < 0.45:
        ground = 0.1 + 0.7 * close_up(rng, size, photographs)
    pattern = (pattern - pattern.mean()) * log_uniform(rng, 0.08, 0.55) / (pattern.std() + 1e-6)
    return np.asarray(np.clip(ground * (1 + pattern), 0, 1))


def pebbles(rng: Random, size: Size, photographs: Sequence[Array]) -> Array:
    """Stones, leaves or packed cells, with shadows between them."""
    fine = 2 * size[0], 2 * size[1]
    gaps = rng.random(fine) > 1 / log_uniform(rng, 4, 24) ** 2
    gaps[0, 0] = False
    distances, nearest = distance_transform_edt(gaps, (1, log_uniform(rng, 0.6, 1.6)), True, True)
    shades = rng.normal(size=fine)[tuple(nearest)]
    edges = (shades != np.roll(shades, 1, 0)) | (shades != np.roll(shades, 1, 1))
    slope = np.tensordot(rng.normal(size=2), np.indices(fine) - nearest, 1) / distances.mean()
    parts = (
        shades,
        slope / 2,
        -distances / distances.std(),
        -5 * blurred(edges * 1.0, rng.uniform(0.5, 2)),
    )
    pattern = np.tensordot(rng.random(len(parts)), parts, 1)[:, :, None]
    pattern = resized(pattern, size, Image.Resampling.LANCZOS)
    pattern = pattern * np.exp(rng.uniform(0, 0.3) * smooth_field(rng, size, 12))
    return _lit(rng, blurred(pattern, rng.uniform(0.1, 0.8)), photographs)


def thicket(rng: Random, size: Size, photographs: Sequence[Array]) -> Array:
    """The detail of several photographs, laid over each other and evened out."""
    pattern = np.zeros((*size, 3))
    for _ in range(rng.integers(1, 4)):
        detail = photograph(rng, size, photographs)
        detail = detail - blurred(detail, rng.uniform(2, 6))
        energy = blurred(np.square(detail).mean(axis=2, keepdims=True), rng.uniform(3, 8))
        # Flat parts hold the photograph's own grain, which must not be taught as detail.
        pattern += detail * np.sqrt(energy) / (energy + 0.02**2)
    return _lit(rng, pattern, photographs)


def pelt(rng: Random, size: Size, photographs: Sequence[Array]) -> Array:
    """Dense hair, straw or grass."""
    count, length = round(size[0] * size[1] / log_uniform(rng, 8, 30)), log_uniform(rng, 5, 25)
    hairs = strokes(rng, size, count, length, log_uniform(rng, 0.1, 2))
    return _lit(rng, blurred(hairs, rng.uniform(0.2, 1)), photographs)


def mosaic(rng: Random, size: Size, photographs: Sequence[Array]) -> Array:
    """Square cells or bars, as in a matrix code, a heat map or enlarged pixel art."""
    side = int(rng.integers(2, 12)) if rng.random() < 0.6 else log_uniform(rng, 2, 10)
    shifts = rng.integers(8, size=2) * rng.integers(2)
    rows, columns = (
        ((np.arange(n) + x) / side).astype(int) for n, x in zip(size, shifts, strict=True)
    )
    shape, style = (int(rows[-1]) + 1, int(columns[-1]) + 1), rng.random()
    if style < 0.7:
        palette = rng.random((int(rng.choice([2, 2, 2, 5, 200])), 3))
        if rng.random() < 0.5:
            palette = np.linspace(rng.uniform(0, 0.2), rng.uniform(0.8, 1), len(palette))[
                :, None
            ] * np.ones(3)
        cells = palette[rng.integers(len(palette), size=shape)]
    else:
        cells = photograph(rng, shape, photographs)
    picture = cells[np.ix_(rows * (style > 0.08), columns)]
    return blurred(picture, rng.uniform(0.3, side / 4 + 0.3)) if rng.random() < 0.3 else picture
