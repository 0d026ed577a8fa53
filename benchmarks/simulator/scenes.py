"""Clean scenes: crops of photographs, drawings, text, and what microscopes and telescopes see."""

import string
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from benchmarks.simulator.shot import (
    Random,
    blurred,
    log_uniform,
    normal,
    resized,
    smooth_field,
)
from deeprest._runtime.arrays import Array, floats

Size = tuple[int, int]
# Given the photographs to crop from, which are 8-bit, it returns three channels from 0 to 1.
Scene = Callable[[Random, Size, Sequence[Array]], Array]

_LETTERS = list(string.ascii_letters + string.digits + "eeeaaiittnn..,,:-" + " " * 16)
# The photographs' own grain, which would pass for a camera's noise once it is enlarged.
_GRAIN = 3 / 255


def _crop(rng: Random, size: Size, photographs: Sequence[Array], zoom: float) -> Array:
    whole = np.rot90(photographs[int(rng.integers(len(photographs)))], int(rng.integers(4)))
    whole = np.atleast_3d(whole[:, :: rng.choice([1, -1])])
    zoom = max(zoom, size[0] / whole.shape[0], size[1] / whole.shape[1])
    rows, columns = (round(extent / zoom) for extent in size)
    top, left = rng.integers([whole.shape[0] - rows + 1, whole.shape[1] - columns + 1])
    crop = whole[top : top + rows, left : left + columns] / floats(255)
    return np.broadcast_to(crop, (rows, columns, 3))


def _graded(rng: Random, picture: Array) -> Array:
    """Vary the colours, contrast and exposure, so that a few photographs stand for many."""
    if rng.random() < 0.5:
        grey = picture.mean(axis=2, keepdims=True)
        picture = grey + (picture[:, :, rng.permutation(3)] - grey) * rng.uniform(0.4, 1.8)
        picture = np.clip(picture * rng.uniform(0.7, 1.15, 3), 0, 1) ** log_uniform(rng, 0.6, 1.7)
    if rng.random() < 0.15:
        picture = picture * rng.uniform(0.1, 1.2, 3)
    if rng.random() < 0.3:
        contrast = log_uniform(rng, 0.15, 1)
        picture = picture * contrast + (1 - contrast) * rng.uniform(0, 0.8) ** 2
    return np.asarray(np.clip(picture, 0, 1, dtype=np.float32))


def photograph(rng: Random, size: Size, photographs: Sequence[Array]) -> Array:
    zoom = 1 if rng.random() < 0.4 else log_uniform(rng, 0.2, 1)
    return _graded(
        rng, resized(_crop(rng, size, photographs, zoom), size, Image.Resampling.LANCZOS)
    )


def close_up(rng: Random, size: Size, photographs: Sequence[Array]) -> Array:
    """As soft as a crop of a picture with many megapixels."""
    crop = _crop(
        rng,
        size,
        photographs,
        log_uniform(rng, 1, 5) if rng.random() < 0.75 else rng.uniform(5, 16),
    )
    detail = crop - (base := blurred(crop, 2))
    energy = blurred(np.square(detail).mean(axis=2, keepdims=True), 1.5)
    return _graded(rng, resized(base + detail * energy / (energy + _GRAIN**2), size))


@cache
def _font(height: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    return ImageFont.load_default(height)


def lettering(rng: Random, size: Size) -> Array:
    """The share of each pixel that lines of text cover."""
    page, height = Image.new("L", size[::-1]), round(log_uniform(rng, 9, 36))
    pen = ImageDraw.Draw(page)
    pen.fontmode = "1" if rng.random() < 0.3 else "L"
    for top in range(rng.integers(4), size[0], round(height * rng.uniform(1.1, 2.2))):
        line = "".join(rng.choice(_LETTERS, round(rng.uniform(0.8, 2) * size[1] / height)))
        pen.text((int(rng.integers(8)), top), line, 255, _font(height))
    return np.asarray(page, np.float32)[:, :, None] / 255


def text(rng: Random, size: Size, _photographs: Sequence[Array]) -> Array:
    paper, ink = rng.permutation([rng.uniform(0.7, 1, 3), rng.uniform(0, 0.3, 3)])
    cover = lettering(rng, size)
    if rng.random() < 0.4:
        cover = blurred(cover, rng.uniform(0.4, 1.2))
        paper = paper * (1 + 0.05 * smooth_field(rng, size, 150))
    return np.asarray(np.clip(paper + (ink - paper) * cover, 0, 1, dtype=np.float32))


def drawing(rng: Random, size: Size, photographs: Sequence[Array]) -> Array:
    """Discs, boxes, lines one pixel wide, and fences, on a plain ground or on a photograph."""
    fine = int(rng.choice([1, 2]))
    extent = np.array(size[::-1]) * fine
    ground = close_up(rng, size, photographs) if rng.random() < 0.3 else rng.random((1, 1, 3))
    canvas = Image.fromarray(np.uint8(ground * 255)).resize(tuple(extent))
    pen, tint, spread = ImageDraw.Draw(canvas), rng.random(3), rng.uniform(0.1, 1)
    for _ in range(round(log_uniform(rng, 3, 200))):
        shade = (1 - spread) * (tint + rng.random()) / 2 + spread * rng.random(3)
        colour, (x, y) = (
            tuple((255 * shade).astype(int).tolist()),
            (rng.random(2) * extent).tolist(),
        )
        width, height = (log_uniform(rng, 2, 70) * fine * rng.uniform(0.5, 1, 2)).tolist()
        box, shape = (x - width, y - height, x + width, y + height), rng.random()
        if shape < 0.6:
            (pen.ellipse if shape < 0.4 else pen.rectangle)(box, colour)
        elif shape < 0.96:
            pen.line((x, y, *(rng.random(2) * extent).tolist()), colour, int(rng.integers(1, 3)))
        else:
            pitch = int(rng.integers(4, 16)) * fine
            for post in range(0, extent[0], pitch):
                pen.rectangle((post, y - height, post + pitch // 3, y + 2 * height), colour)
    picture = np.asarray(canvas.reduce(fine), np.float32) / 255
    if rng.random() < 0.5:
        picture = blurred(picture, rng.uniform(0.3, 2)) * (1 + 0.1 * smooth_field(rng, size, 90))
    return np.clip(picture, 0, 1)


def strokes(rng: Random, size: Size, count: int, length: float, disorder: float) -> Array:
    """Curved hairs or filaments of random brightness, which follow a smooth flow."""
    canvas = Image.new("L", (2 * size[1], 2 * size[0]))
    starts = rng.random((count, 2)) * size
    flow = smooth_field(rng, size, 100)[(*starts.astype(int).T, 0)] + rng.uniform(0, np.pi)
    turns = rng.normal(0, 0.15, (count, 6)).cumsum(axis=1)
    angles = (flow + rng.normal(0, disorder, count))[:, None] + turns
    paths = starts[:, None, ::-1] + length / 6 * np.dstack([np.cos(angles), np.sin(angles)]).cumsum(
        1
    )
    pen, width = ImageDraw.Draw(canvas), int(rng.integers(1, 4))
    for path, shade in zip(2 * paths, rng.integers(20, 256, count).tolist(), strict=True):
        pen.line(path.ravel().tolist(), shade, width)
    return np.asarray(canvas.reduce(2), np.float32)[:, :, None] / 255


def fur(rng: Random, size: Size, photographs: Sequence[Array]) -> Array:
    count = round(size[0] * size[1] / log_uniform(rng, 12, 60))
    hairs = strokes(rng, size, count, log_uniform(rng, 8, 40), log_uniform(rng, 0.05, 1))
    hairs = blurred(hairs - hairs.mean(), rng.uniform(0.2, 0.9)) * rng.uniform(0.4, 2)
    return np.clip(close_up(rng, size, photographs) * (1 + hairs), 0, 1)


def cloth(rng: Random, size: Size, photographs: Sequence[Array]) -> Array:
    """A fine texture, from a shrunken photograph or a weave, over a soft scene."""
    if rng.random() < 0.6:
        pattern = photograph(rng, size, photographs).mean(axis=2, keepdims=True)
        pattern -= blurred(pattern, rng.uniform(1.5, 6))
    else:
        rows, columns = np.indices((*size, 1))[:2] + 3 * smooth_field(rng, size, 50)
        turns = rng.uniform(0, np.pi) + np.array([0, np.pi / 2])[: rng.integers(1, 3)]
        period = log_uniform(rng, 2.5, 9) / (2 * np.pi)
        pattern = sum(np.sin((rows * np.cos(x) + columns * np.sin(x)) / period) for x in turns)
        pattern *= 1 + 0.3 * smooth_field(rng, size, 5)
    pattern *= log_uniform(rng, 0.04, 0.35) / (pattern.std() + 1e-3)
    return np.asarray(
        np.clip(close_up(rng, size, photographs) * (1 + pattern), 0, 1, dtype=np.float32)
    )


def _spots(rng: Random, size: Size) -> Array:
    """Stars or single molecules, as wide as the optics' blur."""
    count = 1 + round(size[0] * size[1] / log_uniform(rng, 30, 3000))
    sky = np.zeros((2 * size[0], 2 * size[1], 1), np.float32)
    sky.ravel()[rng.integers(sky.size, size=count)] = rng.lognormal(0, rng.uniform(0.2, 1.2), count)
    return blurred(sky, 2 * log_uniform(rng, 0.7, 2.2))[::2, ::2]


def _stain(rng: Random, size: Size) -> Array:
    bodies = smooth_field(rng, size, log_uniform(rng, 12, 90)) - rng.uniform(-0.8, 1)
    bodies = np.clip(bodies * log_uniform(rng, 1, 8), 0, 1)
    style = rng.random()
    if style < 0.25:
        stain = _spots(rng, size) * (bodies if rng.random() < 0.4 else 1)
    elif style < 0.5:
        count = 2 + round(size[0] * size[1] / log_uniform(rng, 50, 1500))
        stain = strokes(rng, size, count, log_uniform(rng, 10, 120), log_uniform(rng, 0.1, 2))
        stain = blurred(stain * (bodies + rng.random() ** 2), log_uniform(rng, 0.6, 2))
    elif style < 0.75:
        granules = blurred(normal(rng, (*size, 1)), log_uniform(rng, 1, 3))
        stain = np.maximum(granules / granules.std() - rng.uniform(-0.3, 1.5), 0)
        stain *= bodies if rng.random() < 0.5 else 1
    else:
        inside = sum(smooth_field(rng, size, pixels) for pixels in (4, 8, 20))
        stain = blurred(bodies * np.exp(inside * rng.uniform(0.03, 0.35)), rng.uniform(0.7, 2))
    stain = stain / (stain.max() + 1e-9)
    haze = blurred(stain, 5) * rng.random() ** 2 * 2 + bodies * 0.2 * rng.random() ** 3
    stain = stain + haze + log_uniform(rng, 0.002, 0.4)
    return np.asarray(np.minimum(stain / stain.max() * rng.uniform(0.4, 1.4), 1, dtype=np.float32))


def stains(rng: Random, size: Size, _photographs: Sequence[Array]) -> Array:
    """Three fluorescent stains that have nothing to do with each other."""
    return np.dstack([_stain(rng, size) for _ in range(3)])


def stain(rng: Random, size: Size, _photographs: Sequence[Array]) -> Array:
    """One stain or a field of stars, in one hue."""
    return _stain(rng, size) * rng.uniform(0.5, 1, 3).astype(np.float32)
