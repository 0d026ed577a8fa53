"""Working on a series in floats, and writing the result back in its own type."""

from dataclasses import replace
from typing import cast

import numpy as np

from deeprest._runtime.arrays import Array
from deeprest.image.disk import chunks, zeros_beside
from deeprest.image.frames import Frame
from deeprest.image.source import Source
from deeprest.noise.working_space import to_samples


def samples_of(source: Source) -> Array:
    return cast(Array, source.samples)


def in_floats(source: Source) -> Source:
    """A copy, which has NaN for any no-data value."""
    samples, dtype = samples_of(source), np.result_type(source.layout.dtype, np.float32)
    copy = zeros_beside(samples, samples.shape, dtype)
    for index in chunks(samples):
        own = np.asarray(samples[index])
        copy[index] = np.where(own == source.no_data, np.nan, own)
    return Source(replace(source.layout, dtype=dtype), copy, stars=source.stars)


def write_back(clean: Source, target: Source, limit: int | None) -> None:
    """Samples that were missing stay as they were."""
    samples = samples_of(target)
    for index in chunks(samples):
        old, new = np.array(samples[index]), np.asarray(clean.samples[index])
        kept = ~np.isfinite(new)
        rounded = to_samples(np.where(kept, 0, new).clip(None, limit or np.inf), old.dtype)
        Frame(old, kept, target.no_data).take(rounded)
        samples[index] = old
