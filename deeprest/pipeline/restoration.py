"""What inpainting and deblurring share: their copy of the image, its units, and their result."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from deeprest._runtime.arrays import Array, Doubles, Floats, Integers, floats
from deeprest._runtime.execution import Execution
from deeprest.image.frames import Frame
from deeprest.image.regions import Box, Region
from deeprest.image.sampling import sample_of
from deeprest.image.source import ChannelGroup
from deeprest.io.floats import as_floats, result_header
from deeprest.io.image import ImageFile
from deeprest.io.instruments.record import treated
from deeprest.io.origins import pixels_of
from deeprest.noise.estimate import NoiseEstimate
from deeprest.noise.working_space import WorkingSpace, to_samples
from deeprest.options import DenoiseOptions, RestorationOptions
from deeprest.pipeline.denoising import DenoiseResult, header_warnings
from deeprest.pipeline.outline import treatment_of
from deeprest.transform.model import Model

_SAMPLE_ROWS = 256
# The edges of a photograph's colours correlate by more than this.
_RELATED = 0.3


class Restored(NamedTuple):
    """What was found while one series was restored."""

    model: Model
    noise: NoiseEstimate
    # The standard deviation of the noise that was removed.
    sigma: float
    noise_map: Array | None
    warnings: tuple[str, ...]

    def skipping(self, series: int, error: Exception) -> "Restored":
        """A stand-in for a later series that the request does not suit."""
        return self._replace(warnings=(f"Series {series + 1} was left as it is. {error}",))


def doubts_of_options(denoised: DenoiseResult) -> tuple[str, ...]:
    """A restoration does not care that little noise was found, but a wrong sigma matters."""
    return tuple(text for text in denoised.warnings if text.startswith(("sigma", "noise=")))


def to_work_on(image: ImageFile, options: RestorationOptions, overwrite: bool) -> ImageFile:
    if result_header(image.header, options) is not image.header:
        return as_floats(image)
    writeable = all(each.pixels.flags.writeable for each in image.series)
    return image if overwrite and writeable else image.copy()


def with_gaps(series: ImageFile, holes: Array | None = None) -> ImageFile:
    """A copy in floats, which has NaN for any no-data value and in the holes."""
    header = series.header
    pixels = series.pixels.astype(np.result_type(series.pixels.dtype, np.float32), order="C")
    if (no_data := header.metadata.no_data) is not None:
        pixels[series.pixels == no_data] = np.nan
    if holes is not None:
        pixels[holes] = np.nan
    metadata = replace(header.metadata, no_data=None, max_sample=None)
    layout = replace(header.layout, dtype=pixels.dtype)
    return ImageFile(replace(header, layout=layout, metadata=metadata, others=()), pixels)


def for_denoising(options: RestorationOptions, **changes: object) -> DenoiseOptions:
    shared = options.model_dump(include=set(DenoiseOptions.model_fields))
    return DenoiseOptions.parse(shared | {"output_dtype": "same"} | changes)


def read_frames(group: ChannelGroup, frames: Sequence[int] | Integers) -> tuple[Array, Array]:
    """The samples, of shape (channels, frames, height, width), and where they are known."""
    whole = Box(0, 0, *group.source.layout.size)
    read = [group.read(Region(int(number), whole)) for number in frames]
    known = [np.ones(x.samples.shape, bool) if x.missing is None else ~x.missing for x in read]
    samples = [each.samples for each in read]
    return np.moveaxis(np.array(samples), 3, 0), np.moveaxis(np.array(known), 3, 0)


def write_frame(
    group: ChannelGroup, number: int, values: Array, where: Array, limit: int | None
) -> None:
    """Replace the samples `where`. Both arrays have the shape (channels, height, width)."""
    source = group.source
    region = Region(number, Box(0, 0, *source.layout.size))
    samples, kept = source.read(region, group.channels), ~np.moveaxis(where, 0, 2)
    result = to_samples(np.moveaxis(np.where(where, values, 0), 0, 2), samples.dtype)
    source.confine(result, region, limit)
    Frame(samples, kept, source.no_data).take(result)


@dataclass(frozen=True, eq=False)
class Scale:
    """Working values are (sample - offset) / unit, where the unit is the picture's contrast."""

    offsets: Doubles
    unit: float
    # A few rows of the picture, in working units.
    sample: Floats

    @classmethod
    def of(cls, group: ChannelGroup, least_unit: float = 0.0) -> "Scale":
        picture = sample_of(group).picture
        space = WorkingSpace.fit(picture)
        offsets = np.reshape(space.offsets, (-1, 1, 1, 1))
        rows = np.moveaxis(picture[:: max(1, len(picture) // _SAMPLE_ROWS)], 2, 0)[:, None]
        values = np.clip((rows - offsets) / space.unit, -1, 1)
        contrast = float(np.sqrt(values.var(axis=(1, 2, 3)).mean())) * space.unit
        unit = max(contrast, least_unit) or 1.0
        middle = np.moveaxis(picture[max(0, (len(picture) - _SAMPLE_ROWS) // 2) :], 2, 0)
        sample = np.clip((middle[:, None, :_SAMPLE_ROWS] - offsets) / space.unit, -1, 1)
        return cls(offsets, unit, floats(sample * (space.unit / unit)))

    @property
    def related(self) -> bool:
        """Whether there are three colours that share their edges, which unrelated stains do not."""
        if len(self.sample) != 3:
            return False
        edges = (self.sample[..., 4:] - self.sample[..., :-4]).reshape(3, -1).astype(np.float64)
        products = edges @ edges.T
        sizes = np.sqrt(products.diagonal())
        return bool((products >= _RELATED * np.outer(sizes, sizes)).all())

    def to_working(self, samples: Array) -> Floats:
        # Beyond this, squares would overflow. Missing samples may have any value.
        return floats(np.clip((samples - self.offsets) / self.unit, -1e6, 1e6))

    def to_samples(self, frame: Floats) -> Doubles:
        return np.asarray(frame.astype(np.float64) * self.unit + self.offsets[:, 0])


def result_of(
    given: ImageFile,
    image: ImageFile,
    series: Sequence[Restored],
    options: RestorationOptions,
    execution: Execution,
) -> DenoiseResult:
    first, image = series[0], treated(image, treatment_of(options, None))
    warnings = tuple(dict.fromkeys([text for each in series for text in each.warnings]))
    execution.named("finishing").report(1)
    return DenoiseResult(
        pixels_of(image),
        first.model,
        first.noise,
        first.sigma * options.strength,
        warnings + header_warnings(image.header, given.header),
        image,
        first.noise_map if options.noise_map else None,
    )
