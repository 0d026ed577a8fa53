"""What happens to a shot between the sensor and the file."""

import io
from dataclasses import replace

import numpy as np
from PIL import Image

from benchmarks.simulator.scenes import lettering
from benchmarks.simulator.shot import (
    Random,
    Shot,
    blurred,
    log_uniform,
    normal,
    resized,
    smooth_field,
)
from deeprest._runtime.arrays import Array, floats
from deeprest.noise.gauge.laws import Law

_FILTERS = [Image.Resampling[x] for x in ("BOX", "BILINEAR", "BICUBIC", "BICUBIC", "LANCZOS")]


def _disturbed(shot: Shot) -> Law:
    return "camera" if shot.law == "camera" else "other"


def _radius(rng: Random, shape: tuple[int, ...]) -> Array:
    """The distance from a point near the middle, which is about 1 at the sides."""
    down, across = (np.linspace(-1, 1, n, dtype=np.float32) + rng.normal(0, 0.2) for n in shape[:2])
    return np.asarray(np.hypot(down[:, None, None], across[:, None]))


def vignetting(rng: Random, shot: Shot) -> Shot:
    """Correcting uneven light amplifies the noise where there was little of it."""
    if rng.random() < 0.6:
        gain = 1 + log_uniform(rng, 0.5, 5) * _radius(rng, shot.truth.shape) ** 2
    else:
        hills = smooth_field(rng, shot.truth.shape, log_uniform(rng, 60, 300))
        gain = np.exp(rng.uniform(0.25, 0.7) * hills)
    noise = (shot.noisy - shot.truth) * gain / gain.mean()
    return Shot(shot.truth, shot.truth + noise, _disturbed(shot))


def resizing(rng: Random, shot: Shot) -> Shot:
    """Enlarge the middle, or shrink the whole."""
    size, how = shot.truth.shape[:2], _FILTERS[rng.integers(len(_FILTERS))]
    zoom = log_uniform(rng, 0.5, 2.5)
    rows, columns = (round(extent / max(zoom, 1)) for extent in size)
    wanted = tuple(round(extent * min(zoom, 1)) for extent in size)
    truth, noisy = (resized(x[:rows, :columns], wanted, how) for x in (shot.truth, shot.noisy))
    return Shot(truth, noisy, _disturbed(shot))


def sharpening(rng: Random, shot: Shot) -> Shot:
    amount, radius = rng.uniform(0.3, 1.5), rng.uniform(0.6, 2)
    truth, noisy = (x + amount * (x - blurred(x, radius)) for x in (shot.truth, shot.noisy))
    return Shot(truth, noisy, _disturbed(shot))


def _covered(shot: Shot, where: Array, truth: Array, noisy: Array) -> Shot:
    pairs = (truth, shot.truth), (noisy, shot.noisy)
    truth, noisy = (np.where(where, new, old).astype(np.float32) for new, old in pairs)
    return Shot(truth, noisy, "other" if shot.law in ("white", "uneven") else shot.law)


def caption(rng: Random, shot: Shot) -> Shot:
    """A clean strip of text, as an instrument or a publisher adds."""
    height, width, _ = shot.truth.shape
    ground = rng.choice([0, 1, rng.random()]) + np.linspace(0, 0.1, width)[:, None] * rng.integers(
        2
    )
    strip = ground + ((ground.mean() < 0.5) - ground) * lettering(rng, (height, width))
    where = np.arange(height)[:: rng.choice([1, -1]), None, None] < height * rng.uniform(0.1, 0.45)
    return _covered(shot, where, np.clip(strip, 0, 1), np.clip(strip, 0, 1))


def border(rng: Random, shot: Shot) -> Shot:
    """A frame or the outside of a field of view, which is constant or has only faint noise."""
    shape = shot.truth.shape
    if rng.random() < 0.6:
        where = _radius(rng, shape) > rng.uniform(0.6, 1.1)
    else:
        top, bottom, left, right = (rng.uniform(0, 0.25, 4) * np.repeat(shape[:2], 2)).astype(int)
        where = np.ones((*shape[:2], 1), bool)
        where[top : shape[0] - bottom, left : shape[1] - right] = False
    ground = np.full(shape, rng.choice([0, 0, 1, rng.random()]))
    if rng.random() < 0.4:
        ground = ground + rng.uniform(0, 1) * (np.linspace(0, 1, shape[1])[:, None] - ground)
    faint = (shot.noisy - shot.truth).std() * rng.uniform(0.03, 0.3) * rng.integers(2)
    return _covered(shot, where, ground, ground + faint * normal(rng, shape))


def _compressed(rng: Random, shot: Shot, quality: int) -> Shot:
    truth, noisy = np.clip(shot.truth, 0, 1), np.clip(shot.noisy, 0, 1)
    # A picture that was cropped afterwards has its blocks anywhere.
    top, left = rng.integers(8, size=2) * (rng.random() < 0.4)
    padded = np.pad(np.uint8(np.rint(noisy * 255)), ((top, 0), (left, 0), (0, 0)), "reflect")
    file = io.BytesIO()
    picture = Image.fromarray(padded if padded.shape[2] == 3 else padded[:, :, 0])
    picture.save(file, "jpeg", quality=quality, subsampling=int(rng.choice([0, 1, 2, 2])))
    decoded = np.atleast_3d(np.asarray(Image.open(file), np.float32))[top:, left:] / 255
    before = noisy - truth if shot.uncompressed is None else shot.uncompressed
    return Shot(truth, decoded, _disturbed(shot), before)


def fine_jpeg(rng: Random, shot: Shot) -> Shot:
    return _compressed(rng, shot, int(rng.integers(86, 100)))


def web_jpeg(rng: Random, shot: Shot) -> Shot:
    return _compressed(rng, shot, int(rng.integers(60, 91)))


def _with_outliers(shot: Shot, where: Array, values: Array) -> Shot:
    noisy = np.where(where, values, shot.noisy).astype(np.float32)
    return replace(shot, noisy=noisy, outliers=noisy - shot.noisy)


def salt_and_pepper(rng: Random, shot: Shot) -> Shot:
    shape = (*shot.noisy.shape[:2], rng.choice([1, shot.noisy.shape[2]]))
    where = rng.random(shape) < log_uniform(rng, 0.003, 0.2)
    values = rng.random(shape) < rng.choice([0.5, 0.5, 0.5, 0.8, 1])
    return _with_outliers(replace(shot, noisy=np.clip(shot.noisy, 0, 1)), where, values)


def hot_pixels(rng: Random, shot: Shot) -> Shot:
    """Pixels that read too high by any amount, or are stuck at white or black."""
    shape = shot.noisy.shape
    where, style = rng.random(shape) < log_uniform(rng, 0.0002, 0.015), rng.random()
    values: Array = shot.noisy + rng.uniform(0.15, 1, shape) * log_uniform(rng, 0.6, 3)
    if style < 0.45:
        values = rng.random(shape) if style < 0.15 else rng.random(shape) < 0.85
    return _with_outliers(shot, where, values)


def stripes(rng: Random, shot: Shot) -> Shot:
    """An offset for each column, each row, or both."""
    height, width, channels = shot.noisy.shape
    depth = rng.choice([1, channels])
    shapes = [[(1, width, depth)], [(height, 1, depth)], [(1, width, depth), (height, 1, depth)]]
    offsets = sum(normal(rng, each) for each in shapes[rng.choice(3, p=[0.5, 0.3, 0.2])])
    pattern = floats(offsets * (shot.noisy - shot.truth).std() * log_uniform(rng, 0.25, 2))
    return replace(shot, noisy=shot.noisy + pattern, stripes=pattern + 0 * shot.noisy)


def interference(rng: Random, shot: Shot) -> Shot:
    """One to three waves across the whole picture, as from mains hum or a clock."""
    rows, columns = np.indices((*shot.noisy.shape[:2], 1))[:2]
    pattern, sigma = np.zeros_like(shot.noisy), (shot.noisy - shot.truth).std()
    for _ in range(rng.integers(1, 4)):
        angle = rng.choice([0, np.pi / 2, rng.uniform(0, np.pi), rng.uniform(0, np.pi)])
        phase = (rows * np.cos(angle) + columns * np.sin(angle)) / log_uniform(rng, 2.5, 16)
        pattern += sigma * log_uniform(rng, 0.4, 2) * np.sin(2 * np.pi * (phase + rng.random()))
    return replace(shot, noisy=shot.noisy + pattern, stripes=pattern)
