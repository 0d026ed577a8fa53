"""Composing a scene, a source of noise and the handling after it into one case."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.simulator import camera, handling, hazards, scenes, sources, textures
from benchmarks.simulator.shot import Random, Shot, log_uniform
from deeprest._runtime.arrays import Array

Source = Callable[[Random, Array], Shot]
# The scenes that may be drawn, each with its weight.
Scenes = dict[scenes.Scene, int]
# The steps that may follow the source, in order, each with its probability.
Steps = dict[Callable[[Random, Shot], Shot], float]

_EVERYDAY: Scenes = {
    scenes.photograph: 10,
    scenes.close_up: 3,
    scenes.drawing: 2,
    scenes.text: 1,
    scenes.fur: 1,
    scenes.cloth: 1,
    scenes.stain: 2,
    scenes.stains: 1,
}
_THROUGH_A_LENS: Scenes = {
    scenes.photograph: 5,
    scenes.close_up: 10,
    scenes.drawing: 2,
    scenes.text: 1,
    scenes.fur: 1,
    scenes.cloth: 1,
    scenes.stain: 1,
}
_LABORATORY: Scenes = {scenes.stain: 6, scenes.stains: 3, scenes.photograph: 4, scenes.close_up: 1}
_PICTURES: Scenes = {scenes.photograph: 3, scenes.close_up: 1}
TEXTURES: Scenes = {textures.pebbles: 5, textures.thicket: 4, textures.pelt: 3, textures.mosaic: 2}
_OVERLAYS: Steps = {handling.caption: 0.04, handling.border: 0.04}
_EDITING: Steps = {handling.vignetting: 0.1, handling.resizing: 0.12, **_OVERLAYS}


@dataclass(frozen=True)
class Kind:
    source: Source
    steps: Steps
    scenes: Scenes
    colour_share: float = 0.45


def _one_of(*choices: Source) -> Source:
    return lambda rng, scene: choices[rng.integers(len(choices))](rng, scene)


_PLAIN = _one_of(sources.white, sources.white, sources.photons)
_ANY = _one_of(sources.white, sources.white, sources.uneven, sources.grain, camera.phone)
KINDS = {
    "clean": Kind(sources.clean, {handling.sharpening: 0.15, **_OVERLAYS}, _EVERYDAY, 0.55),
    "clean JPEG": Kind(
        sources.clean,
        {handling.sharpening: 0.2, handling.fine_jpeg: 0.5, handling.web_jpeg: 0.6},
        _EVERYDAY,
        0.7,
    ),
    "white": Kind(sources.white, {}, _EVERYDAY),
    "photons": Kind(sources.photons, _OVERLAYS, _LABORATORY),
    "uneven": Kind(sources.uneven, {}, _EVERYDAY),
    "grain": Kind(sources.grain, {**_EDITING, handling.fine_jpeg: 0.25}, _EVERYDAY),
    "scan lines": Kind(sources.scan_lines, _OVERLAYS, _EVERYDAY, 0.2),
    "phone": Kind(camera.phone, _EDITING, _THROUGH_A_LENS, 0.85),
    "phone JPEG": Kind(camera.phone, {**_EDITING, handling.web_jpeg: 1}, _THROUGH_A_LENS, 0.9),
    "camera": Kind(
        camera.camera,
        {**_EDITING, handling.fine_jpeg: 0.7, handling.web_jpeg: 0.45},
        _THROUGH_A_LENS,
        0.9,
    ),
    "vignetted": Kind(_PLAIN, {handling.vignetting: 1}, _EVERYDAY),
    "web JPEG": Kind(_ANY, {handling.sharpening: 0.1, handling.web_jpeg: 1}, _EVERYDAY),
    "resized": Kind(
        _ANY, {handling.resizing: 1, handling.sharpening: 0.2, handling.fine_jpeg: 0.3}, _EVERYDAY
    ),
    "caption": Kind(_ANY, {handling.caption: 1}, _EVERYDAY),
    "border": Kind(_ANY, {handling.border: 1}, _EVERYDAY, 0.25),
    "speckle": Kind(sources.speckle, _OVERLAYS, _PICTURES, 0.05),
    "magnitude": Kind(sources.magnitude, {}, _PICTURES, 0),
    "salt and pepper": Kind(
        _one_of(sources.clean, sources.white), {handling.salt_and_pepper: 1}, _EVERYDAY
    ),
    "hot pixels": Kind(_PLAIN, {handling.hot_pixels: 1}, _EVERYDAY, 0.3),
    "stripes": Kind(_PLAIN, {handling.stripes: 1}, _EVERYDAY, 0.2),
    "interference": Kind(_PLAIN, {handling.interference: 1}, _EVERYDAY, 0.2),
}
HAZARDS = {
    "lattice": Kind(_PLAIN, {}, {hazards.lattice: 1}, 0),
    "labels": Kind(sources.clean, {}, {hazards.objects: 1}, 0),
    "mosaic": Kind(hazards.mosaic, {}, _PICTURES, 1),
    "interlaced": Kind(hazards.interlaced, {}, _PICTURES),
    "few photons": Kind(hazards.few_photons, {}, _LABORATORY, 0),
    "masked": Kind(_PLAIN, {hazards.masking: 1}, _LABORATORY, 0.1),
    "smeared": Kind(_PLAIN, {hazards.smearing: 1}, _PICTURES),
    "render": Kind(hazards.render, {hazards.fireflies: 0.4}, _PICTURES, 1),
}


@dataclass(frozen=True, eq=False)
class Case:
    kind: str
    # After rounding and clipping, from 0 to 1.
    shot: Shot
    # What a file would hold: the shot times `peak`, plus `offset`. Grey has no channel axis.
    samples: Array
    peak: float
    offset: float

    def psnr(self, result: Array) -> float:
        """Against the truth, with white as the peak."""
        found = (np.atleast_3d(result).astype(np.float64) - self.offset) / self.peak
        return float(-10 * np.log10(np.mean(np.square(found - self.shot.truth)) + 1e-20))


def _stored(rng: Random, kind: str, shot: Shot) -> Case:
    """At 8 bits, at up to 16 above a black level, or as floats of any scale and offset."""
    depth = 0 if shot.uncompressed is not None else int(rng.choice(3, p=[0.5, 0.25, 0.25]))
    if depth == 2 or (depth == 0 and np.mean(shot.noisy > 1) > 0.1):
        peak = log_uniform(rng, 1e-4, 1e5)
        offset: float = peak * rng.normal(0, 3) * rng.integers(2)
        samples = (shot.noisy * peak + offset).astype(np.float32)
    else:
        dtype, peak = (np.uint16, log_uniform(rng, 200, 20000)) if depth else (np.uint8, 255)
        offset = round(peak * rng.uniform(0, 0.5) * int(rng.integers(2))) * depth
        limit = np.iinfo(dtype).max
        samples = np.clip(np.rint(shot.noisy * peak + offset), 0, limit).astype(dtype)
        shot = replace(shot, truth=np.clip(shot.truth, -offset / peak, (limit - offset) / peak))
    if (
        shot.law == "white"
        and np.mean((samples == samples.min()) | (samples == samples.max())) > 0.1
    ):
        shot = replace(shot, law="other")  # clipping has thinned the noise out
    shot = replace(shot, noisy=((samples.astype(np.float64) - offset) / peak).astype(np.float32))
    return Case(kind, shot, samples if samples.shape[2] == 3 else samples[:, :, 0], peak, offset)


def simulate(
    kind: str,
    seed: int,
    size: tuple[int, int],
    photographs: Sequence[Array],
    among: Scenes | None = None,
) -> Case:
    """The same arguments give the same case. Resizing may leave it smaller than `size`.

    The scene is drawn from `among`, or else from those that are usual for the kind.
    """
    rng, recipe = np.random.default_rng([seed, *kind.encode()]), (KINDS | HAZARDS)[kind]
    weights = np.array(list((among := among or recipe.scenes).values()))
    draw = list(among)[rng.choice(len(weights), p=weights / weights.sum())]
    scene = draw(rng, size, photographs)
    if draw is not scenes.stains or recipe.colour_share < 0.3:
        scene = scene if rng.random() < recipe.colour_share else scene[:, :, 1:2]
    shot = recipe.source(rng, np.ascontiguousarray(scene, np.float32))
    for step, probability in recipe.steps.items():
        if rng.random() < probability:
            shot = step(rng, shot)
    return _stored(rng, kind, shot)
