"""Dividing a stack into runs of frames that show one scene. The header's axes are only a hint."""

import math
from collections import deque
from dataclasses import dataclass
from itertools import product

import numpy as np

from deeprest._runtime.arrays import Doubles, Integers, stratified_sample
from deeprest._runtime.execution import Execution
from deeprest.image.regions import Region
from deeprest.image.sampling import middle_of
from deeprest.image.source import Source
from deeprest.stacks.likeness import LEAST_SIDE, Glimpse, Likeness

# The most detectors that may take turns, and the most lines of frames that an axis is judged on.
_LONGEST_PERIOD, _LINES = 4, 4
# Tuned: python -m benchmarks.tune stacks
# Frames show one scene if their correlation is this share of what their structure allows. It is
# about 0.15 for unrelated pictures, and over 0.6 for a film with fast motion.
_ONE_SCENE = 0.38
# Small pictures correlate by chance, up to this many spreads, but not to this share.
_CHANCE, _SURELY_ONE_SCENE = 4.5, 0.9
# In logarithms: the gap in noise between two detectors, and the gap that no run may have.
_TWO_DETECTORS, _OTHER_NOISE = 0.15, 0.45
# This many frames may be a series. Its noise keeps changing if it does between this share of them.
_SERIES, _OFTEN = 6, 0.1
# Pages alternate if those a period apart correlate this much better than neighbours do.
_CLEARLY_BETTER = 0.1
# A noise model and a transform take time to fit, and many pixels. With more runs than this, those
# with like noise share them. The second number holds for frames of fewer pixels than the third.
_MOST_POOLS, _MOST_SMALL_POOLS, _LEAST_PIXELS = 64, 16, 90 * 90


# A grid of frames, and the letters of its axes. One of length 1 is I.
_Run = tuple[Integers, str]


@dataclass(frozen=True, eq=False)
class Axis:
    """How the positions along one axis of a stack belong together."""

    letter: str
    # The number of sources that take turns.
    period: int
    # The positions in each run, and the noise level at each position.
    runs: list[Integers]
    noise: Doubles

    @property
    def related(self) -> bool:
        return any(len(run) > 1 for run in self.runs)


@dataclass(frozen=True, eq=False)
class Pool:
    """Frames that share a noise model and a transform."""

    frames: Integers
    # Each run is a grid of indices into `frames`, of shape (lines, length).
    runs: list[Integers]
    # The letters of the runs' two axes.
    letters: str = "II"

    @classmethod
    def of(cls, runs: list["_Run"]) -> "Pool":
        frames = np.sort(np.concatenate([run.ravel() for run, _ in runs]))
        letters = {own for _, own in runs}
        grids = [np.searchsorted(frames, run) for run, _ in runs]
        return cls(frames, grids, letters.pop() if len(letters) == 1 else "II")

    @property
    def series_axis(self) -> str:
        """The letter of the axis that may be a series, if there is one. Slices are none."""
        return next((x for x in "CTQ" if x in self.letters), "")

    @property
    def series(self) -> list[Integers]:
        """The runs, with their lines along that axis."""
        turned = self.letters.index(self.series_axis) == 0
        return [run.T if turned else run for run in self.runs] * bool(self.series_axis)

    @property
    def lines(self) -> list[Integers]:
        """The lines of frames that can help each other."""
        return [line for run in self.runs for line in run if len(line) > 1]

    @property
    def crossing_lines(self) -> list[Integers]:
        """Those along a second axis, such as time where the lines are volumes."""
        return [line for run in self.runs for line in run.T if len(line) > 1]


@dataclass(frozen=True, eq=False)
class Division:
    # The largest pool is the first.
    pools: list[Pool]
    axes: tuple[Axis, ...] = ()

    @classmethod
    def plane_by_plane(cls, frames: int) -> "Division":
        return cls([Pool(np.arange(frames), list(np.arange(frames).reshape(-1, 1, 1)))])


def _compare(source: Source, lines: Integers, execution: Execution) -> tuple[Doubles, Doubles]:
    """Each position's Likeness to those 1, 2, ... before it, and its noise level."""
    pairs = list(product(lines, source.groups()))
    chosen = [pairs[n] for n in stratified_sample(len(pairs), _LINES)]
    middle, length = middle_of(source.layout.size), lines.shape[1]
    likeness, noise = np.zeros((_LONGEST_PERIOD, length, len(Likeness._fields))), np.zeros(length)
    for (line, group), step in execution.each(chosen):
        recent: deque[Glimpse] = deque(maxlen=_LONGEST_PERIOD)
        for at, frame in enumerate(line.tolist()):
            glimpse = Glimpse.of(group.read(Region(frame, middle)).filled())
            for gap, earlier in enumerate(recent):
                likeness[gap, at] += Likeness.of(earlier, glimpse)
            recent.appendleft(glimpse)
            noise[at] += glimpse.noise
            step.report(at / length)
    return likeness / len(chosen), noise / len(chosen)


def _period(likeness: Doubles) -> int:
    """Sources take turns if frames some way apart are more alike than all those nearer."""

    def typical(gap: int) -> Likeness:
        return Likeness(*np.median(likeness[gap - 1, gap:], axis=0))

    for period in range(2, min(_LONGEST_PERIOD, likeness.shape[1] // 2) + 1):
        far, nearer = typical(period), list(map(typical, range(1, period)))
        margin = max(_CLEARLY_BETTER, 2 * far.error)
        if all(
            far.correlation > near.correlation + margin
            or near.noise_gap > max(_TWO_DETECTORS, 3 * far.noise_gap, 3 * far.error)
            for near in nearer
        ):
            return period
    return 1


def _judge(letter: str, source: Source, lines: Integers, bands: bool, execution: Execution) -> Axis:
    positions = np.arange(lines.shape[1])
    if bands and letter == "C":
        return Axis(letter, 1, [positions], np.ones(len(positions)))
    likeness, noise = _compare(source, lines, execution)
    if letter in "CI":
        return Axis(letter, 1, list(positions[:, None]), noise)
    period = _period(likeness)
    correlation, structure, error, spread, noise_gap = likeness[period - 1].T
    least = np.clip(_CHANCE * spread, _ONE_SCENE * structure, _SURELY_ONE_SCENE * structure)
    changes = noise_gap > np.hypot(_OTHER_NOISE, 3 * error)
    if len(changes) >= _SERIES and period == 1:
        # In a series, noise that is one frame's own, or that keeps changing, is that of a band.
        ends = np.append(changes | (positions == 0), True)
        lasting = changes & ~np.roll(ends, 1)[:-1] & ~ends[1:]
        changes = lasting & (changes.mean() < _OFTEN or changes.sum() < 3)
    cuts = (correlation < least) | changes
    turns = (positions[first::period] for first in range(period))
    runs = [run for x in turns for run in np.split(x, np.flatnonzero(cuts[x[1:]]) + 1)]
    return Axis(letter, period, runs, noise)


def _as_lines(frames: Integers, letters: str) -> list[_Run]:
    """Grids whose lines lie along Z if there is one, and else along the last axis with several."""
    order = np.lexsort(np.array([[x == "Z" for x in letters], [n > 1 for n in frames.shape]]))
    own = "I" + "".join(letters[axis] if frames.shape[axis] > 1 else "I" for axis in order)
    frames = frames[None].transpose(0, *(order + 1))
    return [(grid, own[-2:]) for grid in frames.reshape(-1, *frames.shape[-2:])]


def _pools(runs: list[_Run], noise: Doubles, pixels: int) -> list[Pool]:
    if len(runs) <= (_MOST_POOLS if pixels >= _LEAST_PIXELS else _MOST_SMALL_POOLS):
        return [Pool.of([run]) for run in runs]
    # The noise is relative to the stack's greatest, and blank frames have none.
    levels = np.log([max(noise[run].mean(), 1e-9) for run, _ in runs])
    width = max(_OTHER_NOISE, float(np.ptp(levels)) / _MOST_POOLS)
    alike: list[list[_Run]] = []
    lowest = -math.inf
    for index in np.argsort(levels, kind="stable"):
        if levels[index] > lowest + width:
            alike.append([])
            lowest = levels[index]
        alike[-1].append(runs[index])
    return list(map(Pool.of, alike))


def divide(source: Source, execution: Execution, bands: bool = False) -> Division:
    """With `bands`, the axis C is known to be one series."""
    layout = source.layout
    if layout.frames == 1 or min(layout.size) < LEAST_SIDE:
        return Division.plane_by_plane(layout.frames)
    shape = tuple(n for n in layout.stack_shape if n > 1)
    letters = "".join(
        x for x, n in zip(layout.stack_letters, layout.stack_shape, strict=True) if n > 1
    )
    frames = np.arange(layout.frames).reshape(shape)
    axes = tuple(
        _judge(letter, source, np.moveaxis(frames, axis, -1).reshape(-1, shape[axis]), bands, step)
        for axis, (letter, step) in enumerate(zip(letters, execution.split(shape), strict=True))
    )
    runs = [
        grid
        for positions in product(*(axis.runs for axis in axes))
        for grid in _as_lines(frames[np.ix_(*positions)], letters)
    ]
    noise = np.prod(np.meshgrid(*(x.noise / (x.noise.max() or 1) for x in axes), indexing="ij"), 0)
    pools = _pools(runs, noise.ravel(), math.prod(layout.size))
    return Division(sorted(pools, key=lambda pool: -len(pool.frames)), axes)
