"""Learning the noise that a model keeps, for one channel group of several images."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from deeprest._runtime.arrays import Integers, stratified_sample
from deeprest._runtime.execution import Execution
from deeprest._runtime.sizes import SIZES
from deeprest.denoisers.passes import noise_share
from deeprest.engine.denoising import as_measured
from deeprest.image.layout import Layout
from deeprest.image.regions import Box, Region
from deeprest.image.sampling import Sample, sample_of
from deeprest.image.source import ChannelGroup, Source
from deeprest.noise.fitting import fit_noise
from deeprest.noise.known import known_noise
from deeprest.noise.profile import NoiseProfile
from deeprest.noise.profiling import exact_profile, statistics_of
from deeprest.noise.repeats import Repeats
from deeprest.options import DenoiseOptions
from deeprest.stacks.runs import divide

# Two frames cannot show that a scene is still.
_LEAST_REPEATS, _MOST_REPEATS = 3, 256


def _joined(samples: Sequence[Sample]) -> Sample:
    """Bands of one size from all of them."""
    if len(samples) == 1:
        return samples[0]
    rows, width = min(x.rows for x in samples), min(x.picture.shape[1] for x in samples)
    bands = [
        x.picture[top : top + rows, :width]
        for x in samples
        for top in range(0, len(x.picture) - rows + 1, rows)
    ]
    chosen = stratified_sample(
        len(bands), max(len(samples[:8]), SIZES.sample_pixels // (rows * width))
    )
    return Sample(np.concatenate([bands[n] for n in chosen]), (), rows)


def _as_stacks(groups: Sequence[ChannelGroup]) -> Iterator[ChannelGroup]:
    """Single pictures of one size may be the frames of a stack, sent a file each."""
    singles = [x for x in groups if x.source.layout.frames == 1]
    yield from (x for x in groups if x.source.layout.frames > 1)
    for size in dict.fromkeys(x.source.layout.size for x in singles):
        frames = [next(x.frames()).filled() for x in singles if x.source.layout.size == size]
        if len(frames) >= _LEAST_REPEATS:
            stack = np.array(frames)
            yield Source(Layout(stack.shape, stack.dtype, 3), stack).all_channels()


def _repeats(group: ChannelGroup, execution: Execution) -> Iterator[Repeats]:
    """Those of each run of frames whose scene is still."""
    whole = Box(0, 0, *group.source.layout.size)
    for pool in divide(group.source, execution).pools:
        runs: list[Integers] = pool.series or pool.runs
        line = max((own[len(own) // 2] for own in runs), key=len)[:_MOST_REPEATS]
        if len(line) < _LEAST_REPEATS:
            continue
        own = replace(group, source=group.source.select(pool.frames[line]))
        sample = sample_of(own, [np.arange(len(line))])
        noise, _ = fit_noise(sample, DenoiseOptions(outliers="keep", stripes="keep"), execution)
        if noise.calibrations and noise.calibrations[0].exact:
            yield Repeats.of([own.read(Region(n, whole)).filled() for n in range(len(line))])


def learn_profile(
    groups: Sequence[ChannelGroup], sigma: float | None, white: bool, execution: Execution
) -> NoiseProfile:
    execution = execution.named("measuring noise")
    sample = _joined([as_measured(sample_of(group))[0] for group in groups])
    options = DenoiseOptions(sigma=sigma, noise="white" if white else "auto")
    noise, frame = fit_noise(sample, options, execution)
    measured = statistics_of(noise, frame, sample.picture, noise_share(frame.planes, noise.levels))
    stacks = [] if sigma or white else list(_as_stacks(groups))
    repeats = [
        x
        for stack in stacks
        if "C" not in stack.source.layout.stack_letters
        for x in _repeats(stack, execution)
    ]
    profile = (
        exact_profile(noise, measured, repeats, execution) if repeats else NoiseProfile(measured)
    )
    # JPEG leaves most blocks with far less than the mean, and that is no sign of other noise.
    known, frame = known_noise(profile.statistics, "", sample, DenoiseOptions(), execution)
    assert known.expected is not None
    middle, fine = known.expected.in_quiet_blocks(sample.picture, frame.planes[0]) or (1.0, 1.0)
    quiet = min(middle, 1.0), min(fine, 1.0)
    return replace(profile, statistics=replace(profile.statistics, quiet=quiet))
