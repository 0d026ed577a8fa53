"""Data that a denoiser may take for noise, and noise that it may take for data.

The gauge is not trained on these, so they test the rules around it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from benchmarks.simulator import sources
from benchmarks.simulator.scenes import Size
from benchmarks.simulator.shot import Random, Shot, log_uniform, smooth_field
from deeprest._runtime.arrays import Array, floats

BAYER = np.array([[0, 1], [1, 2]])
X_TRANS = np.reshape([*map("RGB".index, "GGRGGBGGBGGRBRGRBGGGBGGRGGRGGBRBGBRG")], (6, 6))


def lattice(rng: Random, size: Size, _photographs: Sequence[Array] = ()) -> Array:
    """Columns of atoms in a square or hexagonal crystal, which may be a little bent."""
    places = np.indices((*size, 1))[:2] + rng.choice([0, 1.0]) * smooth_field(rng, size, 80)
    count, period, turn = rng.choice([2, 3]), log_uniform(rng, 4, 24), rng.uniform(0, np.pi)
    angles = turn + np.pi * np.arange(count) / count
    waves = (
        np.cos(2 * np.pi / period * np.tensordot([np.sin(x), np.cos(x)], places, 1)) for x in angles
    )
    atoms = np.exp(rng.uniform(0.3, 1.5) * (sum(waves) - count))
    return floats(np.repeat(0.2 + log_uniform(rng, 0.1, 0.7) * atoms, 3, axis=2))


def objects(rng: Random, size: Size, _photographs: Sequence[Array] = ()) -> Array:
    """Discs that each have their own number, as a segmentation gives them."""
    (rows, columns), numbers = np.indices(size), np.zeros(size)
    for number in range(1, count := int(rng.integers(5, 200))):
        row, column = rng.random(2) * size
        numbers[np.hypot(rows - row, columns - column) < rng.uniform(3, 9)] = number / count
    return floats(np.dstack([numbers] * 3))


def mosaic(rng: Random, scene: Array) -> Shot:
    pattern = BAYER if rng.random() < 0.7 else X_TRANS
    rows, columns = np.indices(scene.shape[:2])
    colours = pattern[rows % len(pattern), columns % len(pattern)]
    counts = (scene * rng.uniform([0.4, 0.9, 0.3], [0.8, 1, 0.7]))[rows, columns, colours]
    return sources.white(rng, floats(counts[:, :, None]))


def interlaced(rng: Random, scene: Array) -> Shot:
    """The scene has moved between the two fields."""
    fields = scene.copy()
    fields[1::2] = np.roll(scene, rng.integers(2, 10), axis=1)[1::2]
    return sources.white(rng, fields)


def few_photons(rng: Random, scene: Array) -> Shot:
    peak = log_uniform(rng, 0.05, 2)
    return Shot(scene, floats(rng.poisson(scene * peak) / peak), "poisson")


def render(rng: Random, scene: Array) -> Shot:
    """A path tracer's samples scale all colours alike."""
    light, samples = scene**2.2 + floats(0.01), log_uniform(rng, 4, 64)
    factors = rng.standard_gamma(samples, (*scene.shape[:2], 1), np.float32) / samples
    return Shot(light, light * factors, "speckle")


def fireflies(rng: Random, shot: Shot) -> Shot:
    where = rng.random((*shot.noisy.shape[:2], 1)) < log_uniform(rng, 3e-4, 5e-3)
    return replace(
        shot, noisy=floats(shot.noisy * np.where(where, rng.uniform(20, 200, where.shape), 1))
    )


def masking(rng: Random, shot: Shot) -> Shot:
    """Zeros that mean that there is no data, in one large area or in many small ones."""
    present = smooth_field(rng, shot.truth.shape, log_uniform(rng, 6, 80)) < rng.uniform(0.3, 1.3)
    return Shot(shot.truth * present, shot.noisy * present, "other")


def smearing(rng: Random, shot: Shot) -> Shot:
    """Tiles whose margins repeat their edges."""
    side, margin = rng.integers(40, 70), rng.integers(3, 12)
    lines = (
        np.arange(n) // side * side + np.clip(np.arange(n) % side, margin, side - margin)
        for n in shot.truth.shape[:2]
    )
    index = np.ix_(*(np.minimum(x, len(x) - 1) for x in lines))
    return Shot(shot.truth[index], shot.noisy[index], "other")
