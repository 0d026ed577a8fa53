"""The one pipeline: for each track, measure the noise, learn, and denoise frame by frame."""

import math
from dataclasses import dataclass

from deeprest._runtime.arrays import Array
from deeprest.pipeline.passes import noise_share
from deeprest.pipeline.prior import Plan, denoise_planes
from deeprest.pipeline.plausibility import sigma_warnings
from deeprest.pipeline.presets import PRESETS
from deeprest.pipeline.recipe import plan_passes
from deeprest._runtime.execution import Execution
from deeprest.io.image import ImageFile
from deeprest.image.layout import Layout
from deeprest.transform.model import Model
from deeprest.noise.estimate import NoiseEstimate
from deeprest.noise.model import MeasuredImage, measure
from deeprest.options import DenoiseOptions, NoiseChoice
from deeprest.image.groups import Track, ceiling_of, confine, tracks_of

_BILEVEL = "A 1-bit image has no levels between black and white, so it was left as it is."


@dataclass(frozen=True, eq=False)
class DenoiseResult:
    image: Array
    # This and the noise are those of the first series.
    model: Model
    # As given or measured; and its standard deviation times `strength`.
    noise: NoiseEstimate
    sigma: float
    warnings: tuple[str, ...]
    # The image with the input's header and all its series, ready for `write_image`.
    file: ImageFile


def _warnings(options: DenoiseOptions, layout: Layout, noise: NoiseEstimate) -> tuple[str, ...]:
    if options.noise in ("poisson", "camera") and noise.kind != options.noise:
        return (
            f"noise={options.noise} could not be measured, as happens in an image under about "
            f"120×120. What was found instead: {noise.description}",
        )
    if options.thresholds or options.pass_sigmas:
        return ()
    if noise.sigma == 0:
        return ("No noise was found in the image. Give sigma to denoise it all the same.",)
    if options.sigma is not None and options.sigma < 0.25 and layout.dtype.kind != "f":
        return (
            f"sigma {options.sigma:g} is too small to change {layout.dtype} samples. It is in the "
            "image's own units, not a share of its range.",
        )
    return ()


def _noise_to_assume(options: DenoiseOptions) -> float | NoiseChoice:
    # The paper's method is for white noise, and levels in sample units mean nothing once evened.
    literal = options.preset == "paper" or options.thresholds or options.pass_sigmas
    return options.sigma or ("white" if literal and options.noise == "auto" else options.noise)


class _SeriesDenoiser:
    """Denoises the tracks of one series in place."""

    def __init__(self, image: ImageFile, options: DenoiseOptions, model: Model | None) -> None:
        self._layout, self._options, self._model = image.header.layout, options, model
        self._assumed = _noise_to_assume(options)
        self._bilevel = image.header.metadata.max_sample == 1
        # The first track's, since the transforms of one model all have one shape.
        self._share: float | None = None

    def _plan(self, track: Track, measured: MeasuredImage) -> Plan:
        options = self._options
        levels = measured.levels.scaled(options.strength)
        share = noise_share(measured.planes, levels, measured.space.unit)
        self._share = share if self._share is None else self._share
        model = self._model and self._model.of_channels(track.channels, self._layout.channels)
        recipes = plan_passes(options, model, self._share)
        return Plan(recipes, PRESETS[options.preset].steps(share), options.strength)

    def _denoise(
        self, picture: Array, measured: MeasuredImage, plan: Plan, execution: Execution
    ) -> Model:
        working, undoing, finishing = execution.split([93, 1, 2])
        passes = denoise_planes(measured, plan, working)
        if measured.evening:
            measured.evening.undo(measured.planes, undoing.named("finishing"))
        space = measured.space
        # With white noise given or asked for, the result stays that of decoding exact codes.
        plain = self._assumed not in ("auto", "poisson", "camera")
        if not plain and measured.levels.sigma:
            space = space.keeping_the_mean(measured.planes, picture)
        if not self._bilevel and (plain or measured.levels.sigma):
            space.from_planes(measured.planes, picture, finishing.named("finishing"))
        return Model(tuple(passes))

    def run(self, track: Track, execution: Execution) -> tuple[Model, NoiseEstimate]:
        sample = track.sample()
        frames = [1 if varying else 0 for varying in track.varying]
        learning = 0.4 * math.prod(sample.shape[:2]) / math.prod(self._layout.size)
        stack = self._layout.frames > 1 and any(frames)
        preparing, working = execution.split([learning, sum(frames)] if stack else [4, 96])
        measuring, fitting = preparing.split([1, 4 * stack])
        measured = measure(sample, self._assumed, measuring)
        plan = self._plan(track, measured)
        if not stack:
            frame = next(track.frames())
            # Found before the samples change: with none missing, `sample` is the frame's own.
            _ = frame.missing
            used = self._denoise(sample if any(frames) else sample.copy(), measured, plan, working)
            frame.take(sample)
            return used, measured.estimate
        plan = plan.learned_on(measured, fitting)
        for frame, wanted, step in zip(track.frames(), frames, working.split(frames), strict=True):
            if wanted:
                converting, denoising = step.named("filtering").split([1, 49])
                picture = frame.filled()
                used = self._denoise(
                    picture, measured.another(picture, converting), plan, denoising
                )
                frame.take(picture)
        return used, measured.estimate


def _denoise_series(
    image: ImageFile, options: DenoiseOptions, model: Model | None, execution: Execution
) -> tuple[Model, NoiseEstimate]:
    tracks, ceiling = tracks_of(image), ceiling_of(image)
    denoiser = _SeriesDenoiser(image, options, model)
    steps = execution.split([1] * len(tracks))
    models, estimates = zip(*map(denoiser.run, tracks, steps), strict=True)
    confine(image, ceiling)
    return Model.joined(models), NoiseEstimate.joined(estimates)


def run_denoising(
    image: ImageFile, options: DenoiseOptions, model: Model | None, execution: Execution
) -> DenoiseResult:
    """Denoise the image in place."""
    series = image.series
    checking, denoising = execution.split([options.sigma is not None, 200])
    doubts = sigma_warnings(image, options, checking)
    steps = denoising.split([each.pixels.size for each in series])
    (used, noise), *_ = [
        _denoise_series(each, options, model, step)
        for each, step in zip(series, steps, strict=True)
    ]
    warnings = _warnings(options, image.header.layout, noise) or doubts
    if any(each.header.metadata.max_sample == 1 for each in series):
        warnings = (_BILEVEL,)
    # A file's own warnings are in its header; an array has only this result to carry them.
    warnings += () if image.header.format else image.header.warnings
    return DenoiseResult(image.pixels, used, noise, noise.sigma * options.strength, warnings, image)


def run_measuring(image: ImageFile, choice: NoiseChoice, execution: Execution) -> NoiseEstimate:
    """The noise of the first series."""
    measured = (measure(track.sample(), choice, execution) for track in tracks_of(image))
    return NoiseEstimate.joined([each.estimate for each in measured])
