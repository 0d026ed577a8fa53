"""Denoising a whole image: fit a plan to each channel group, and apply it to every piece."""

from collections import deque
from dataclasses import dataclass

from deeprest._runtime.arrays import Array
from deeprest._runtime.execution import Execution
from deeprest.image.disk import on_disk
from deeprest.image.layout import Layout
from deeprest.image.source import ChannelGroup, Source
from deeprest.io.floats import as_floats, blank_map, result_header
from deeprest.io.image import ImageFile, ImageHeader
from deeprest.io.instruments.record import treated
from deeprest.io.origins import pixels_of
from deeprest.noise.estimate import NoiseEstimate
from deeprest.options import DenoiseOptions
from deeprest.pipeline.outline import Batch, Outline, fit_batches
from deeprest.pipeline.pieces import Denoised, Piece, denoise_piece, write_piece
from deeprest.pipeline.rounding import rounding_warnings
from deeprest.stacks.report import StackReport, describe_stack, stack_warnings
from deeprest.transform.model import Model

# Denoising for less noise than this changes hardly any integer sample.
_FAINT_SIGMA = 0.25
_LEAST_MEASURED_SIDE = 90
_IN_DOUBT = (
    "What looks like noise in this image may be fine detail, so most of it was left. If it is "
    "noise, raise strength or give sigma."
)
_BILEVEL = "A 1-bit image has no levels between black and white, so it was left as it is."


@dataclass(frozen=True, eq=False)
class DenoiseResult:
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


def unmeasured(options: DenoiseOptions, layout: Layout, noise: NoiseEstimate) -> tuple[str, ...]:
    """A warning if the noise was not treated as the kind that the user named."""
    if options.noise in ("auto", "white", noise.kind):
        return ()
    cause = "too little of the image shows it. The rest may be clipped, flat or missing"
    if min(layout.size) < _LEAST_MEASURED_SIDE:
        cause = f"the image is under about {_LEAST_MEASURED_SIDE}×{_LEAST_MEASURED_SIDE}"
    return (
        f"noise={options.noise} could not be measured, because {cause}. What was found instead: "
        f"{noise.description}",
    )


def _warnings(
    options: DenoiseOptions, layout: Layout, noise: NoiseEstimate, repaired: bool
) -> tuple[str, ...]:
    if found_instead := unmeasured(options, layout, noise):
        return found_instead
    if options.thresholds or options.pass_sigmas:
        return ()
    faint = noise.sigma == 0 or (noise.sigma < _FAINT_SIGMA and layout.dtype.kind != "f")
    if faint and options.sigma is None and not repaired:
        found = "No noise was" if noise.sigma == 0 else "Hardly any noise was"
        return (f"{found} found in the image. Give sigma to denoise it all the same.",)
    if faint and options.sigma is not None:
        return (
            f"sigma {options.sigma:g} is too small to change {layout.dtype} samples. It is in the "
            "image's own units, not a share of its range.",
        )
    return ()


def header_warnings(result: ImageHeader, read_as: ImageHeader) -> tuple[str, ...]:
    """Callers get a file's warnings when they read it, but an array's only from the result."""
    return result.warnings[len(read_as.warnings) :] if read_as.format else result.warnings


def _is_bilevel(image: ImageFile) -> bool:
    return any(each.metadata.max_sample == 1 for each in image.header.series)


def in_result_type(image: ImageFile, options: DenoiseOptions) -> ImageFile:
    """The image itself, or a copy in floats. A 1-bit image is converted only at the end."""
    floats = result_header(image.header, options) is not image.header
    return as_floats(image) if floats and not _is_bilevel(image) else image


def sources_of(image: ImageFile) -> list[Source]:
    return [each.source.upright() for each in image.series]


class Canvas:
    """The result while its pieces are written, which must be in order."""

    def __init__(self, given: ImageFile, options: DenoiseOptions, overwrite: bool) -> None:
        self._read_as, self._options = given.header, options
        image = in_result_type(given, options)
        writeable = not any(on_disk(x.pixels) or not x.pixels.flags.writeable for x in given.series)
        self.image = image if image is not given or (overwrite and writeable) else given.copy()
        self.sources = sources_of(self.image)
        self._noise_map = blank_map(self.image) if options.noise_map else None

    def write(self, batch: Batch, piece: Piece, denoised: Denoised) -> None:
        write_piece(piece, denoised.samples, target := batch.group_in(self.sources))
        if self._noise_map and denoised.noise_map is not None:
            source = self._noise_map.source.upright().select(batch.pool.frames)
            write_piece(piece, denoised.noise_map, ChannelGroup(source, target.channels))

    def result(self, outline: Outline) -> DenoiseResult:
        image, options, read_as = self.image, self._options, self._read_as
        division = outline.divisions[0]
        plans = [batch.plan for batch in outline.batches if batch.series == 0]
        count = len(plans) // len(division.pools)
        by_pool = [plans[first : first + count] for first in range(0, len(plans), count)]
        noise = NoiseEstimate.pooled(
            [NoiseEstimate.joined([plan.noise.estimate for plan in own]) for own in by_pool],
            [len(pool.frames) for pool in division.pools],
        )
        repaired = any(plan.noise.repairs for plan in plans)
        warnings = (
            _warnings(options, self.sources[0].layout, noise, repaired)
            or outline.doubts
            or (_IN_DOUBT,) * any(plan.noise.in_doubt for plan in plans)
            or rounding_warnings(self.sources[0], noise)
        )
        if _is_bilevel(image):
            floats = result_header(read_as, options) is not read_as
            image, warnings = as_floats(image) if floats else image, (_BILEVEL,)
        warnings += header_warnings(image.header, read_as)
        warnings += stack_warnings(division)
        image = treated(image, outline.treatment)
        shared_noise = not any(plan.noise.independent for plan in plans)
        return DenoiseResult(
            pixels_of(image),
            Model.joined([plan.model for plan in by_pool[0]]),
            noise,
            noise.sigma * options.strength,
            warnings,
            image,
            None if self._noise_map is None else pixels_of(self._noise_map),
            describe_stack(image.header.layout.axes, division, not shared_noise),
        )


def run_denoising(
    image: ImageFile,
    options: DenoiseOptions,
    model: Model | None,
    overwrite: bool,
    execution: Execution,
) -> DenoiseResult:
    """With `overwrite`, the result takes the place of the input's samples if it has their type."""
    canvas, outline = Canvas(image, options, overwrite), Outline((), [], [])
    # In memory the result is made in place, so a piece waits until its neighbours have been read.
    in_place = not any(on_disk(each.pixels) for each in canvas.image.series)
    sources = canvas.sources if in_place else sources_of(in_result_type(image, options))
    for batch, prepared, step in fit_batches(outline, sources, options, model, execution):
        group, pieces = batch.group_in(sources), batch.pieces()
        waiting = deque[tuple[int, Piece, Denoised]]()
        with_map = options.noise_map and batch.series == 0
        steps = step.split([piece.pixels for piece in pieces])
        for number, (piece, part) in enumerate(zip(pieces, steps, strict=True)):
            excerpt = group.excerpt(piece.frames.ravel(), piece.area)
            reusable = prepared.pop() if prepared else None
            denoised = denoise_piece(batch.plan, piece, excerpt, with_map, part, reusable)
            waiting.append((number + piece.lag * in_place, piece, denoised))
            del excerpt, reusable, denoised
            while waiting and (waiting[0][0] <= number or piece is pieces[-1]):
                canvas.write(batch, *waiting.popleft()[1:])
    execution.named("finishing").report(1)
    return canvas.result(outline)
