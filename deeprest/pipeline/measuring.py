"""Measuring the noise of one series, without denoising it."""

from deeprest._runtime.execution import Execution
from deeprest.image.sampling import sample_of
from deeprest.io.image import ImageFile
from deeprest.noise.estimate import NoiseEstimate
from deeprest.noise.fitting import fit_noise
from deeprest.options import DenoiseOptions
from deeprest.pipeline.outline import division_of


def measure_noise(
    series: ImageFile, options: DenoiseOptions, execution: Execution
) -> NoiseEstimate:
    source = series.source.upright()
    pools, estimates = division_of(source, options, None, execution).pools, []
    for pool in pools:
        samples = (sample_of(x, pool.lines) for x in source.select(pool.frames).groups())
        own = [fit_noise(sample, options, execution)[0].estimate for sample in samples]
        estimates.append(NoiseEstimate.joined(own))
    return NoiseEstimate.pooled(estimates, [len(pool.frames) for pool in pools])
