"""Where a channel group's noise model comes from: the user, a stored profile, or measurement."""

from dataclasses import replace

from deeprest._runtime.arrays import floats
from deeprest._runtime.execution import Execution
from deeprest.image.regions import Region
from deeprest.image.sampling import Sample, middle_of, sample_of
from deeprest.image.source import ChannelGroup
from deeprest.noise.fitting import bounded, fit_noise
from deeprest.noise.fixed_pattern import FixedPattern
from deeprest.noise.known import known_noise, photon_statistics
from deeprest.noise.model import NoiseModel, NoisyFrame
from deeprest.noise.profile import NoiseProfile, SensorPattern
from deeprest.notices import Notice
from deeprest.options import DenoiseOptions, photons_of
from deeprest.stacks.runs import Pool

_OTHER_CHANNELS = Notice(
    "noise_differs", "The model's noise is that of other channels, so this image's was measured."
)
_OTHER_SENSOR = Notice(
    "noise_differs",
    "The image does not have the size or the fixed pattern of the model's sensor, so that pattern "
    "was not taken from it.",
)


def _pattern_in(
    group: ChannelGroup, pattern: SensorPattern, noise: NoiseModel, execution: Execution
) -> FixedPattern | None:
    layout = group.source.layout
    if layout.size != pattern.faulty.shape[:2] or min(layout.size) < 3:
        return None
    middle = group.read(Region(layout.frames // 2, middle_of(layout.size))).filled()
    channels = noise.space.to_planes(middle, execution.at_start, mixed=False)
    return FixedPattern.of(pattern, noise.space, floats(channels))


def _from_profile(
    group: ChannelGroup,
    sample: Sample,
    options: DenoiseOptions,
    profile: NoiseProfile,
    execution: Execution,
) -> tuple[NoiseModel, NoisyFrame]:
    noise, noisy = known_noise(profile.statistics, "the model holds", sample, options, execution)
    if profile.pattern is None or noise.chain is None or (expected := noise.expected) is None:
        return noise, noisy
    if (link := _pattern_in(group, profile.pattern, noise, execution)) is None:
        return replace(noise, notices=(*noise.notices, _OTHER_SENSOR)), noisy
    link = link.keeping(options.outliers == "keep", options.stripes == "keep")
    if not (link.faulty.any() or link.offsets.any() or link.gains.any()):
        return noise, noisy
    chain = replace(noise.chain, defects=(link, *noise.chain.defects))
    steps = link.description, *noise.estimate.steps
    estimate = replace(noise.estimate, steps=steps, removed=chain.removed)
    noise = replace(noise, chain=chain, estimate=estimate)
    if sample.band_rows is None:
        noisy = noise.prepare(sample.picture, execution)
    # The pattern made the sample look noisier than it is, so that is judged again.
    middle = middle_of(group.source.layout.size)
    picture = group.read(Region(group.source.layout.frames // 2, middle)).filled()
    plane = noise.at(middle).prepare(picture, execution).planes[0]
    return replace(noise, notices=expected.differences(picture, plane, "the model holds")), noisy


def noise_of(
    group: ChannelGroup,
    sample: Sample,
    pool: Pool | None,
    options: DenoiseOptions,
    profile: NoiseProfile | None,
    execution: Execution,
) -> tuple[NoiseModel, NoisyFrame]:
    """The model, and the sample as it prepares it."""
    if photons := photons_of(options):
        known = photon_statistics(*photons, sample.picture)
        return known_noise(known, "noise_gain and noise_offset give", sample, options, execution)
    if profile and profile.width == group.width:
        return _from_profile(group, sample, options, profile, execution)
    noise, noisy = fit_noise(sample, options, execution)
    if pool and pool.crossing_lines and options.sigma is None:
        noise = bounded(noise, sample_of(group, pool.crossing_lines), execution.at_end)
    return replace(noise, notices=noise.notices + (_OTHER_CHANNELS,) * bool(profile)), noisy
