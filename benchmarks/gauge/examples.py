"""Simulated cases, as the features that the network sees and the answers that it should give."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from benchmarks.simulator.cases import KINDS, TEXTURES, simulate
from benchmarks.simulator.shot import Random, Shot, log_uniform
from deeprest._runtime.arrays import Array, floats
from deeprest.noise.gauge.bands import (
    BANDS,
    SHARES,
    as_blocks,
    band_energies,
    smoothed,
    transformed,
)
from deeprest.noise.gauge.features import PLANES, describe, log_amplitude
from deeprest.noise.gauge.laws import LAWS
from deeprest.noise.working_space import OPPONENT

# Clean pictures and faint noise are the hardest to tell apart, so they get the most examples.
_WEIGHTS = dict.fromkeys(KINDS, 1.0) | {
    "clean": 5,
    "clean JPEG": 3,
    "white": 2,
    "photons": 4.5,
    "grain": 2,
    "phone": 3.5,
    "camera": 6,
    "web JPEG": 1.5,
    "resized": 1.5,
    "magnitude": 0.6,
    "stripes": 0.5,
    "interference": 0.3,
}
_COMPRESSED = ("web JPEG", "web JPEG", "camera", "camera", "phone JPEG")
_GRAINY = (*["grain"] * 6, "web JPEG", "resized", "caption", "border", "uneven", "hot pixels")
# Hard examples are dense textures, or noise that JPEG has partly erased. Grainy ones are mostly
# noise that looks like a texture.
Lesson = Literal["ordinary", "hard", "grainy"]
# The sides of the examples, each with its share.
_SIDES = {32: 0.0, 48: 0.04, 64: 0.08, 96: 0.2, 128: 0.45, 192: 0.15, 256: 0.08}
# The law of an example whose noise has been stabilised is not asked for.
NO_LAW = -1


@dataclass(frozen=True, eq=False)
class Example:
    features: Array
    # For each block: the noise's log amplitude in each plane and band, and whether it has outliers.
    levels: Array
    outliers: Array
    law: int


def _stabiliser(rng: Random, shot: Shot, noise: Array) -> Callable[[Array], Array]:
    """Roughly what the chain does before the gauge's second look at such a picture."""
    if shot.law == "speckle":
        least, power = shot.truth.mean() * log_uniform(rng, 0.003, 0.2), rng.uniform(0.05, 0.4)
        return lambda values: (np.maximum(values, 0) + least) ** floats(power)
    lines = []
    for truth, own in zip(*(np.moveaxis(x, 2, 0) for x in (shot.truth, noise)), strict=True):
        variance, spread = np.mean(own**2) + 1e-12, truth.var() + 1e-12
        gain = max(np.mean((truth - truth.mean()) * own**2) / spread, 1e-2 * variance)
        lines.append((gain, max(variance - gain * truth.mean(), 0.02 * variance)))
    gains, offsets = floats(lines).T
    offsets += 3 / 8 * gains**2

    def anscombe(values: Array) -> Array:
        root = np.sqrt(gains * np.maximum(values, 0) + offsets)
        return np.asarray(2 * root / gains + np.minimum(values, 0) / np.sqrt(offsets))

    return anscombe


def _axes(rng: Random, picture: Array) -> Array:
    if picture.shape[2] == 1:
        return np.eye(1)
    if rng.random() < 0.65:
        return np.asarray(OPPONENT)
    detail = (picture[3:, 3:] - picture[:-3, :-3]).reshape(-1, 3)[::5].astype(np.float64)
    axes = np.linalg.eigh(detail.T @ detail)[1].T[::-1]
    return np.asarray(axes * np.where(axes.sum(axis=1, keepdims=True) < 0, -1, 1))


def _expected(plane: Array) -> Array:
    """One draw's band energies, less their scatter: a sharp level times a smooth spectrum."""
    energies = band_energies(*transformed(as_blocks(plane)))
    total: Array = (energies[:, :, :-2] @ SHARES[:-2])[:, :, None]
    wide, wide_total = (smoothed(smoothed(smoothed(x), 2), 3) for x in (energies, total))
    near = smoothed(total)
    level = np.minimum((total + near) / 2, 4 * total)
    return np.asarray(wide / (wide_total + 1e-20) * level)


def example(seed: int, photographs: Sequence[Array], lesson: Lesson) -> Example:
    rng, weights = np.random.default_rng(seed), np.array(list(_WEIGHTS.values()))
    kind = str(rng.choice(list(_WEIGHTS), p=weights / weights.sum()))
    side = int(rng.choice(list(_SIDES), p=list(_SIDES.values())))
    side = max(side, 64) if kind != "clean" else side
    textured = lesson == "hard" and seed % 3 > 0
    if lesson == "hard" and not textured:
        kind = _COMPRESSED[seed // 3 % len(_COMPRESSED)]
    if lesson == "grainy":
        kind, side = _GRAINY[seed % len(_GRAINY)], max(side, 64)
    shot = simulate(kind, seed, (side, side), photographs, TEXTURES if textured else None).shot
    side = max(each for each in _SIDES if each <= len(shot.noisy))
    seen, law = shot.noisy, LAWS.index(shot.law)
    noise = seen - shot.truth - sum(x for x in (shot.outliers, shot.stripes) if x is not None)
    if (
        shot.law in ("poisson", "speckle", "uneven")
        and shot.outliers is None
        and rng.random() < 0.45
    ):
        stabilised, law = _stabiliser(rng, shot, noise), NO_LAW
        seen, noise = stabilised(seen), stabilised(shot.truth + noise) - stabilised(shot.truth)
    axes = _axes(rng, seen)

    def planes(picture: Array) -> list[Array]:
        mixed = np.tensordot(axes, picture[:side, :side] - picture.mean(dtype=np.float64), (1, 2))
        return list(np.ascontiguousarray(mixed, np.float32))

    features = describe(planes(seen))
    unit = floats(1 / (features.scale or 1))
    energies = np.zeros((side // 8, side // 8, PLANES, BANDS), np.float32)
    for index, plane in enumerate(planes(noise)):
        own = _expected(plane * unit)
        if shot.uncompressed is not None:
            # Most of what JPEG gets wrong is lost detail, which no denoising brings back.
            before = _expected(planes(shot.uncompressed)[index] * unit)
            own = np.minimum(own, 3 * before + 0.5 * (before @ SHARES)[:, :, None])
            own = np.minimum(own, smoothed(features.energies[index]) * 1.5)
        energies[:, :, index] = own * bool(features.scale)
    outliers = np.zeros(energies.shape[:2], bool)
    if shot.outliers is not None:
        outliers = as_blocks(np.abs(shot.outliers).max(axis=2)).max(axis=2) > 3 * noise.std()
    return Example(
        features.values.astype(np.float16),
        log_amplitude(energies).astype(np.float16),
        outliers,
        law,
    )
