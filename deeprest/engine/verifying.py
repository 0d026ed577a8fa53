"""Running a plan on a sample with spots planted in it, and on pure noise.

The sample is denoised twice, with spots at different places. Each run is then the other's blank,
so what a spot adds to the result is known with no model of the noise.
"""

import math
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import label, uniform_filter

from deeprest._runtime.arrays import Array, Doubles, Integers
from deeprest._runtime.execution import Execution
from deeprest.engine.denoising_plan import DenoisingPlan
from deeprest.guard.verification import PlantedSpots, Verification
from deeprest.image.regions import Box, Region
from deeprest.image.source import ChannelGroup, Excerpt
from deeprest.noise.gauge.bands import as_blocks
from deeprest.noise.imitation import flat_field
from deeprest.stacks.runs import Pool

# How many spots of each width and height are planted in turn. The faint ones' shares vary most,
# and the light of many bright ones would disturb them.
_COUNTS = {(2.5, 1.5): 5, (2.5, 3.0): 5, (2.5, 6.0): 3, (5.0, 1.5): 3, (5.0, 3.0): 1, (5.0, 6.0): 1}
# In pixels: how far a spot reaches, and the distances between two. Spots that are close help each
# other through the denoiser, so they are spread out if a sample still has room for this many.
_REACH, _GAPS, _ENOUGH = 7, (12, 24), 400
# A sample's least side, and what its corner is a multiple of, to keep the grid of JPEG's blocks.
_LEAST_SIDE, _ALIGNMENT = 64, 16
# The noise is measured with this many pixels around the sample.
_CONTEXT = 96
# Each run takes this share of the image's pixels, within these limits, and pure noise half as many.
_SHARE, _PIXELS = 0.33, (128 * 128, 1 << 18)
# A block has detail if its variance is this many times that at this quantile of all blocks.
_BUSY, _QUIET = 2.0, 0.1
# A series is sampled in this many frames.
_FRAMES = 8
# A false spot stands this many of the noise's deviations above the field.
_VISIBLE = 1.0


class _Kind(NamedTuple):
    width: float
    snr: float
    brief: bool


class _Spot(NamedTuple):
    kind: _Kind
    run: int
    place: tuple[slice, slice, slice]
    added: Doubles


def _typical(group: ChannelGroup, frame: int, boxes: list[Box]) -> Box:
    """The one with the most usual amount of detail, since a spot keeps more among detail."""

    def variances(box: Box) -> Array:
        picture = group.read(Region(frame, box)).filled()
        return np.asarray(as_blocks(picture.mean(axis=2, dtype=np.float64)).var(axis=2))

    grids = np.array(list(map(variances, boxes)))
    quiet = np.quantile(grids[grids > 0], _QUIET) if grids.any() else 0
    # A block with no noise at all has no room for spots.
    empty, busy = (x.mean(axis=(1, 2)) for x in (grids == 0, grids > _BUSY * quiet))
    return boxes[int(np.argmin(np.abs(busy - busy.mean()) + empty))]


def _sample(plan: DenoisingPlan, group: ChannelGroup, pool: Pool) -> tuple[Box, Integers]:
    """A typical part of the image, and the numbers of its frames."""
    (height, width), frames = (
        plan.size,
        [n for n in range(plan.frames) if n not in plan.skipped_frames],
    )
    line = max(pool.lines, key=len) if plan.noise.independent and pool.lines else np.array(frames)
    count = min(len(line), _FRAMES) if plan.across and plan.noise.independent and pool.lines else 1
    if plan.series:
        line = pool.series[0][len(pool.series[0]) // 2]
        count = min(len(line), plan.series.longest)
    numbers = line[(len(line) - count) // 2 :][:count]
    pixels = np.clip(_SHARE * height * width * plan.frames, *_PIXELS) / count
    rows = min(height, round(max(math.sqrt(pixels), pixels / width, _LEAST_SIDE)))
    columns = min(width, round(max(pixels / rows, _LEAST_SIDE)))
    tops, lefts = (
        {(whole - part) * n // (2 * _ALIGNMENT) * _ALIGNMENT for n in range(3)}
        for whole, part in ((height, rows), (width, columns))
    )
    boxes = [Box(top, left, rows, columns) for top in sorted(tops) for left in sorted(lefts)]
    return _typical(group, int(numbers[count // 2]), boxes), numbers


def _measured_around(
    plan: DenoisingPlan, group: ChannelGroup, box: Box, frame: int, execution: Execution
) -> DenoisingPlan:
    """The gauge would read a small sample, with spots in it, otherwise than it reads the image."""
    if plan.noise.even or plan.has_copies:
        return plan
    around = box.grown(_CONTEXT, plan.size, _ALIGNMENT)
    fields = plan.noise.prepare(
        next(group.excerpt(np.array([frame]), around).group.frames()).filled(), execution
    ).fields
    own = box.within(around)
    known = tuple(each.of_blocks(own.top, own.left, own[2:]) for each in fields or ())
    return replace(plan, noise=replace(plan.noise, known_fields=known))


def _deviations(plan: DenoisingPlan, excerpt: Excerpt, execution: Execution) -> Array:
    """The noise's, in the middle frame. They are 0 where a sample is missing."""
    frame = list(excerpt.group.frames())[len(excerpt.samples) // 2]
    noisy, deviations = plan.noise.prepare(frame.filled(), execution), np.zeros(frame.samples.shape)
    plan.noise.draw_map(noisy, noisy.planes, deviations)
    deviations = np.sqrt(np.maximum(uniform_filter(deviations**2, (9, 9, 1)), 0))
    return np.asarray(deviations if frame.missing is None else deviations * ~frame.missing)


def _distances() -> Array:
    return np.asarray(np.hypot(*np.ogrid[-_REACH : _REACH + 1, -_REACH : _REACH + 1]))


def _scattered_boxes(
    size: tuple[int, ...], random: np.random.Generator
) -> list[tuple[slice, slice]]:
    """At random, since spots on a grid would be kept as a lattice is."""
    side, taken, boxes = 2 * _REACH + 1, np.zeros(size, bool), []
    if min(size) < side:
        return []
    gap = int(np.clip(math.sqrt(math.prod(size) / _ENOUGH), *_GAPS))
    corners = random.integers(np.subtract(size, side - 1), size=(math.prod(size) // gap, 2))
    for top, left in corners.tolist():
        if not taken[top, left]:
            taken[max(top - gap + 1, 0) : top + gap, max(left - gap + 1, 0) : left + gap] = True
            boxes.append(np.s_[top : top + side, left : left + side])
    return boxes


def _spots(
    deviations: Array, frames: int, gains: list[float | None], random: np.random.Generator
) -> list[_Spot]:
    turns = [
        pair for turn in range(max(_COUNTS.values())) for pair, n in _COUNTS.items() if turn < n
    ]
    kinds = [_Kind(*pair, False) for pair in (turns if frames == 1 else _COUNTS)]
    kinds += [_Kind(*pair, True) for pair in turns * (frames > 1)]
    boxes = _scattered_boxes(deviations.shape[:2], random)
    # There is nothing to learn where a sample is missing, or where there is no noise.
    levels = deviations.sum(axis=2)
    least = 0.05 * levels.mean()
    usable = [box for box in boxes if levels[box].min() > least]
    spots = []
    for number, box in enumerate(usable):
        run, kind = (number + number // len(kinds)) % 2, kinds[number % len(kinds)]
        shape = 0.5 ** np.square(2 * _distances() / kind.width)[:, :, None]
        mean = kind.snr * shape * deviations[box][_REACH, _REACH]
        first = int(random.integers(frames))
        times = slice(first, first + 1) if kind.brief else slice(0, frames)
        added = np.repeat(mean[None], times.stop - times.start, axis=0)
        for channel, gain in enumerate(gains):
            if gain and mean.max() < 1e9 * gain:
                added[..., channel] = gain * random.poisson(added[..., channel] / gain)
        spots.append(_Spot(kind, run, (times, *box), added))
    return spots


def _shares_kept(spots: list[_Spot], results: list[Array], frames: int) -> list[PlantedSpots]:
    sums = defaultdict[_Kind, Doubles](lambda: np.zeros(2))
    for kind, run, place, added in spots:
        change = results[run][place].astype(np.float64) - results[1 - run][place]
        # As in photometry, the ground is taken from a ring, since other spots may have raised it.
        change -= np.median(change[:, _distances() >= _REACH], axis=1)[:, None, None]
        sums[kind] += [x[:, _distances() <= kind.width].sum() for x in (change, added)]
    return [
        PlantedSpots(
            width, snr, round(back / planted, 3), None if frames == 1 else 1 if brief else frames
        )
        for (width, snr, brief), (back, planted) in sorted((x, y.tolist()) for x, y in sums.items())
        if planted
    ]


def _false_spots(
    plan: DenoisingPlan,
    excerpt: Excerpt,
    numbers: Integers,
    deviations: Array,
    random: np.random.Generator,
    execution: Execution,
) -> float:
    frames, height, width, _ = excerpt.picture.shape
    usable, shape = (
        deviations.all(axis=2),
        (frames, max(height // 2, min(height, _LEAST_SIDE)), width),
    )
    if not usable.any():
        return 0.0
    picture = next(excerpt.group.frames()).filled().astype(np.float64)
    levels = np.median(uniform_filter(picture, (9, 9, 1))[usable], axis=0)
    sigmas = np.median(deviations[usable], axis=0)
    field = Excerpt(
        flat_field(plan.noise.estimate, levels, sigmas, shape, random), False, None, False, None
    )
    plan.denoise(field.group, numbers[None], None, execution)
    heights = ((field.samples - np.median(field.samples, axis=(0, 1, 2))) / sigmas).max(axis=3)
    count = int(sum(label(x > _VISIBLE, np.ones((3, 3)))[1] for x in heights))
    return round(count * 1e6 / math.prod(shape), 1)


def _described(spots: list[PlantedSpots], false_spots: float, where: str) -> str:
    drawn = f"{false_spots:,.0f} false spots a megapixel" if false_spots else "no false spots"
    noise = f"A sample of pure noise of this kind came back with {drawn}."
    if not spots:
        return f"The image has no room for spots to be planted where there is noise. {noise}"
    narrow = [
        x
        for x in spots
        if (x.width, x.frames) == (spots[0].width, min(y.frames or 0 for y in spots) or None)
    ]
    heights, shares = (
        ", ".join(each)
        for each in zip(*((f"{x.snr:g}", f"{x.kept:z.0%}") for x in narrow), strict=True)
    )
    brief = " for one frame" * (narrow[0].frames == 1)
    return (
        f"Spots {narrow[0].width:g} pixels wide, planted{where}{brief} at {heights} times the "
        f"noise, kept {shares} of their flux. {noise}"
    )


def verify(
    plan: DenoisingPlan, group: ChannelGroup, pool: Pool, execution: Execution
) -> Verification:
    random, (box, numbers) = np.random.default_rng(0), _sample(plan, group, pool)
    plan = _measured_around(plan, group, box, int(numbers[len(numbers) // 2]), execution)
    excerpt = group.excerpt(numbers, box)
    excerpt = replace(
        excerpt, samples=excerpt.samples.astype(np.result_type(excerpt.samples, np.float32))
    )
    deviations, gains = (
        _deviations(plan, excerpt, execution),
        [x.gain for x in plan.noise.estimate.channels],
    )
    spots, results = _spots(deviations, len(numbers), gains, random), []
    for run in range(2 * bool(spots)):
        planted = replace(excerpt, samples=excerpt.samples.copy())
        for spot in (x for x in spots if x.run == run):
            planted.picture[spot.place] += spot.added
        plan.denoise(planted.group, numbers[None], None, execution)
        results.append(planted.picture)
    shares = _shares_kept(spots, results, len(numbers))
    false_spots = _false_spots(plan, excerpt, numbers, deviations, random, execution)
    where = f" in channel {group.channels.start + 1}" * (group.width < group.source.layout.channels)
    return Verification(tuple(shares), false_spots, _described(shares, false_spots, where))
