"""The result of denoising, inpainting or deblurring, and the image that it is written in."""

from dataclasses import dataclass, replace

from deeprest._runtime.arrays import Array
from deeprest.engine.loop import Canvas
from deeprest.guard.verification import Verification
from deeprest.image.disk import on_disk
from deeprest.image.markers import marked, marker_notices
from deeprest.image.source import Source
from deeprest.io.floats import as_floats, blank_map, result_header
from deeprest.io.image import ImageFile
from deeprest.io.origins import pixels_of
from deeprest.io.provenance import with_provenance
from deeprest.noise.estimate import NoiseEstimate
from deeprest.notices import Notices, Noticing
from deeprest.options import RestorationOptions
from deeprest.stacks.report import StackReport
from deeprest.transform.model import Model


@dataclass(frozen=True, eq=False)
class DenoiseResult(Noticing):
    """A denoised, inpainted or deblurred image, with what was found and learned on the way."""

    image: Array
    # The model and the noise are those of the first series.
    model: Model
    noise: NoiseEstimate
    # The noise's standard deviation times `strength`.
    sigma: float
    warnings: tuple[str, ...]
    # The image with the input's header and all its series, ready for `write_image`.
    file: ImageFile
    # With `noise_map`: the noise's standard deviation at each sample of the first series, and NaN
    # where one is missing. `save_image` writes it with the image's axes.
    noise_map: Array | None = None
    # What was assumed about the frames of the first series, if it is a stack.
    stack: StackReport | None = None
    # With `verify`: what this run does to faint spots in this image, and to pure noise.
    verification: Verification | None = None


@dataclass(frozen=True, eq=False)
class Report:
    """What a task has to say, beside the samples that it wrote."""

    model: Model
    noise: NoiseEstimate
    notices: Notices
    stack: StackReport | None = None
    # These follow the notices of the header, whose axes they correct.
    stack_notices: Notices = ()
    # Inpainting may leave the noise as it is.
    denoised: bool = True
    verification: Verification | None = None


def is_bilevel(source: Source) -> bool:
    return source.max_sample == 1


def _sources_of(image: ImageFile) -> list[Source]:
    return [each.source.upright() for each in image.series]


class Output:
    """With `overwrite`, the result takes the place of the input's samples if it has their type."""

    def __init__(
        self, given: ImageFile, options: RestorationOptions, overwrite: bool, writes: bool = True
    ) -> None:
        self._read_as, self._options = given.header, options
        floats = result_header(given.header, options) is not given.header
        # In floats, a 1-bit image would no longer show that it has no levels to denoise.
        self._floats_at_end = floats and any(map(is_bilevel, _sources_of(given)))
        self.image = as_floats(given) if floats and not self._floats_at_end else given
        stored = any(on_disk(each.pixels) for each in given.series)
        may_change = (
            overwrite and not stored and all(x.pixels.flags.writeable for x in given.series)
        )
        stated = _sources_of(self.image)
        sources = list(map(marked, stated))
        self._of_markers = sum(map(marker_notices, stated, sources), Notices())
        if writes and (stored or (self.image is given and not may_change)):
            self.image = self.image.copy()
        # On disk the input is read from its own place, so that no tile waits in memory.
        pairs = zip(_sources_of(self.image), sources, strict=True)
        targets = [replace(target, no_data=source.no_data) for target, source in pairs]
        self._noise_map = blank_map(self.image) if options.noise_map else None
        maps: list[Source | None] = [None] * len(targets)
        if self._noise_map:
            maps[0] = self._noise_map.source.upright()
        self.canvas = Canvas(sources if stored else targets, targets, maps)

    def result(self, report: Report, provenance: str) -> DenoiseResult:
        image = as_floats(self.image) if self._floats_at_end else self.image
        image = with_provenance(image, provenance)
        # Callers get a file's warnings when they read it, but an array's only from the result.
        known = len(self._read_as.warnings) if self._read_as.format else 0
        of_header = image.header.warnings[known:]
        of_work = *self._of_markers, *report.noise.removed, *report.notices
        notices = *of_work, *of_header, *report.stack_notices
        return DenoiseResult(
            pixels_of(image),
            report.model,
            report.noise,
            report.noise.sigma * self._options.strength * report.denoised,
            tuple(dict.fromkeys(notices)),
            image,
            pixels_of(self._noise_map) if self._noise_map else None,
            report.stack,
            report.verification,
        )
