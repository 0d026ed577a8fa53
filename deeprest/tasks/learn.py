"""Learning one model from several images, to apply to others."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from deeprest._runtime.arrays import Array, Floats
from deeprest._runtime.execution import Execution
from deeprest.denoisers.passes import Histories, learn_pass, slabs_of, stored_pass
from deeprest.denoisers.recipe import plan_passes, plan_volume_pass, works_along
from deeprest.engine.denoising import Denoising, division_of
from deeprest.engine.series import has_bands
from deeprest.image.sampling import Sample, sample_of
from deeprest.image.source import ChannelGroup, Source
from deeprest.noise.estimate import NoiseEstimate, root_mean_square
from deeprest.noise.fitting import fit_white_noise
from deeprest.noise.profile import NoiseProfile
from deeprest.notices import Noticing
from deeprest.options import DenoiseOptions, LearnOptions, TrainingOptions
from deeprest.series.judging import fits
from deeprest.stacks.runs import Pool
from deeprest.tasks.profiles import learn_profile
from deeprest.transform.model import Model, Pass

# Clean images would otherwise get thresholds near zero, at which nothing is learned.
_LEAST_NOISE_SHARE_OF_CONTRAST = 0.1


@dataclass(frozen=True, eq=False)
class LearnResult(Noticing):
    """A learned model, with how its learning went."""

    model: Model
    # The noise level that set the thresholds.
    sigma: float
    # For each channel, the history of each layer. Objectives are in squared sample units.
    histories: Histories
    warnings: tuple[str, ...] = ()
    # With `keep_noise`: the noise that the model holds.
    noise: NoiseEstimate | None = None


def _in_common_units(
    pictures: Sequence[Array], options: LearnOptions, execution: Execution
) -> tuple[list[list[Floats]], list[float], float]:
    """Each picture's planes, the noise level to learn each plane for, and the unit of both."""
    pairs = execution.each(pictures)
    fitted = [fit_white_noise(picture, options, step) for picture, step in pairs]
    # Rescale every picture to the working units of the one with the widest range.
    unit, images = max(noise.space.unit for noise, _ in fitted), [planes for _, planes in fitted]
    for noise, planes in fitted:
        for plane in planes:
            plane *= noise.space.unit / unit

    levels = np.median(
        [np.multiply(x.typical_levels, x.space.unit / unit) for x, _ in fitted], axis=0
    )
    if options.sigma is None:
        contrast = np.mean([[plane.std() for plane in planes] for planes in images], axis=0)
        levels = np.maximum(levels, _LEAST_NOISE_SHARE_OF_CONTRAST * contrast.astype(float))
    return images, (levels * options.strength).tolist(), unit


def _learn_volume(samples: Sequence[Sample], options: LearnOptions, execution: Execution) -> Pass:
    """The transforms of 3-D patches, from the samples that span the most frames."""
    depth = max(x.depth for x in samples)
    samples = [sample for sample in samples if sample.depth == depth]
    images, levels, unit = _in_common_units(
        [x.picture for x in samples], options, execution.at_start
    )
    slabs = [slab for pair in zip(images, samples, strict=True) for slab in slabs_of(*pair)]
    recipe, _ = learn_pass(
        plan_volume_pass(options, depth).in_units(unit), slabs, levels, execution
    )
    return stored_pass(recipe, levels)


def _learn_group(
    groups: Sequence[ChannelGroup],
    pools: Sequence[Pool | None],
    options: LearnOptions,
    execution: Execution,
) -> LearnResult:
    """`pools` has, for each image, any frames that help each other."""
    learning, deepening = execution.split([1, any(pools)])
    pictures = [sample_of(group).picture for group in groups]
    images, levels, unit = _in_common_units(pictures, options, execution.at_start)
    recipe, histories = learn_pass(plan_passes(options)[0].in_units(unit), images, levels, learning)
    rescaled = tuple(tuple(layer.scaled(unit) for layer in layers) for layers in histories)
    samples = [
        sample_of(replace(group, source=group.source.select(pool.frames)), pool.lines)
        for group, pool in zip(groups, pools, strict=True)
        if pool
    ]
    volume = _learn_volume(samples, options, deepening) if samples else None
    model = Model((stored_pass(recipe, levels),), volume)
    return LearnResult(model, root_mean_square(levels) * unit, rescaled)


def run_learning(
    sources: Sequence[Source], options: LearnOptions, execution: Execution
) -> LearnResult:
    divisions = (division_of(source, options, None, execution.at_start) for source in sources)
    pools = [next((pool for pool in each.pools if pool.lines), None) for each in divisions]
    groups = list(zip(*(source.groups() for source in sources), strict=True))
    learned = [_learn_group(alike, pools, options, step) for alike, step in execution.each(groups)]
    return LearnResult(
        Model.joined([each.model for each in learned]),
        root_mean_square(tuple(each.sigma for each in learned)),
        tuple(history for each in learned for history in each.histories),
    )


def _series_of(
    source: Source, banded: bool, options: LearnOptions, execution: Execution
) -> tuple[Floats, ...]:
    """The atoms that denoising the image would learn along it, if it is a series."""
    # They need no better 2-D transform than the DCT.
    quick = {"preset": options.preset, "sigma": options.sigma, "noise": options.noise}
    method = Denoising(
        DenoiseOptions.parse(quick | {"iterations": 0}), banded=frozenset([0] * banded)
    )
    pool = method.divide(0, source, execution).pools[0]
    if not (pool.series and fits(pool.series[0].shape[1], source.layout.size)):
        return ()
    groups = source.select(pool.frames).groups()
    return Model.joined([method.fit(0, x, pool, None, execution).plan.model for x in groups]).series


def _reported(profile: NoiseProfile) -> NoiseEstimate:
    own = profile.statistics
    sigma = root_mean_square([each.sigma for each in own.channels])
    steps = ("The model holds the sensor's fixed pattern and faulty pixels.",) * bool(
        profile.pattern
    )
    return NoiseEstimate(own.kind, sigma, own.channels, own.correlation, steps)


def run_training(
    sources: Sequence[Source], options: TrainingOptions, execution: Execution
) -> LearnResult:
    """Learn a model to keep. It also has what codes have no use for: a series' atoms, and noise."""
    learned, execution = run_learning(sources, options, execution), execution.at_end
    banded = works_along(options) and has_bands(sources[0], execution)
    sources = [source.bands_as_frames() if banded else source for source in sources]
    series = _series_of(sources[0], banded, options, execution) if works_along(options) else ()
    alike = zip(*(source.groups() for source in sources), strict=True) if options.keep_noise else ()
    noise = tuple(
        learn_profile(x, options.sigma, options.noise == "white", execution) for x in alike
    )
    estimate = NoiseEstimate.joined(list(map(_reported, noise))) if noise else None
    return replace(
        learned, model=replace(learned.model, series=series, noise=noise), noise=estimate
    )
