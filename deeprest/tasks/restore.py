"""The way in for every task that returns a better image. The options' type selects the task."""

import hashlib
from dataclasses import dataclass, replace
from typing import Self

from numpy.typing import ArrayLike

from deeprest._runtime.arrays import Array
from deeprest._runtime.execution import Execution, ProgressCallback, execute
from deeprest.denoisers.recipe import check_options
from deeprest.engine.loop import Engine
from deeprest.engine.result import DenoiseResult, Output, Report
from deeprest.io.choice import choose_format
from deeprest.io.companions import as_companion
from deeprest.io.complex_samples import as_parts, from_parts, is_complex
from deeprest.io.floats import result_header
from deeprest.io.image import ImageFile, as_file
from deeprest.io.instruments.record import (
    is_undeveloped,
    record_of,
    undeveloped_pattern,
)
from deeprest.io.origins import pixels_of
from deeprest.io.provenance import statement
from deeprest.options import (
    DeblurOptions,
    DenoiseOptions,
    InpaintOptions,
    RestorationOptions,
    describes_samples,
)
from deeprest.tasks import flats
from deeprest.tasks.counts import MOSAIC_NOT_USED
from deeprest.tasks.deblur import deblur
from deeprest.tasks.denoise import denoise_canvas
from deeprest.tasks.inpaint import inpaint
from deeprest.tasks.mosaic import denoise_mosaic
from deeprest.tasks.phase import denoise_phase
from deeprest.tasks.raw import RawCounts, sensor_of, with_counts
from deeprest.tasks.raw_options import check_for_dng, is_for_picture
from deeprest.transform.model import Model

_CHANGING_SAMPLES = {
    name for kind in (DenoiseOptions, InpaintOptions, DeblurOptions) for name in kind.model_fields
} - {"noise_map", "verify"}


def _denoise_each_series(
    output: Output,
    options: DenoiseOptions,
    model: Model | None,
    engine: Engine,
    execution: Execution,
) -> Report:
    series, reports = output.image.header.series, []
    for number, (header, step) in enumerate(execution.each(series, [x.pixels for x in series])):
        canvas, record, rest = (
            output.canvas.only(number),
            record_of(header),
            (options, model, engine, step),
        )
        if (pattern := undeveloped_pattern(header)) is not None:
            reports.append(denoise_mosaic(canvas, pattern, *rest))
        elif record.phase:
            reports.append(denoise_phase(canvas, record.scaling[0], *rest))
        else:
            reports.append(denoise_canvas(canvas, *rest))
    return replace(reports[0], notices=tuple(x for each in reports for x in each.notices))


@dataclass(frozen=True, eq=False)
class Restoration:
    """An image, and what is to be done to it."""

    image: ImageFile
    options: RestorationOptions
    # The mask or the point-spread function.
    companion: ImageFile | None = None
    model: Model | None = None
    overwrite: bool = False
    # Whether the result will only be written as a DNG, so that its picture needs no denoising.
    for_dng: bool = False

    @classmethod
    def of(
        cls,
        image: ArrayLike | ImageFile,
        options: RestorationOptions,
        companion: ArrayLike | ImageFile | None = None,
        *,
        model: Model | None = None,
        alpha: bool | None = None,
        overwrite: bool = False,
        for_dng: bool = False,
    ) -> Self:
        """Check the arguments, which are those of `denoise`, `inpaint` or `deblur`."""
        file = as_file(image, options.channel_axis, alpha, options.axes, lazy=True)
        check_options(options, file.header.layout, model)
        name = "mask" if isinstance(options, InpaintOptions) else "psf"
        given = None if companion is None else as_companion(name, companion)
        if for_dng:
            check_for_dng(options, model)
            choose_format(file.header, "dng")
        return cls(file, options, given, model, overwrite, for_dng)

    def _provenance(self) -> str:
        """A mask is left out, since each slice of one DICOM series may have its own."""
        options, psf = self.options, self.companion
        chosen = options.model_dump(mode="json", exclude_defaults=True, include=_CHANGING_SAMPLES)
        task = "inpaint" if isinstance(options, InpaintOptions) else "denoise"
        if isinstance(options, DeblurOptions):
            task = "deblur"
            chosen |= (
                {"psf_sha256": hashlib.sha256(psf.pixels.tobytes()).hexdigest()} if psf else {}
            )
        return statement(task, chosen | ({"model_id": self.model.id} if self.model else {}))

    def _denoise_raw(
        self, raw: RawCounts, output: Output, engine: Engine, execution: Execution
    ) -> Report:
        if self.for_dng or raw.is_mosaic:
            work = raw.denoise_for_dng if self.for_dng else raw.denoise
            counts, report = work(output.canvas, engine, execution)
            output.image = with_counts(output.image, counts, raw.options.amount)
        else:
            report = denoise_canvas(output.canvas, raw.options, None, engine, execution)
            output.image = with_counts(output.image, raw.later, raw.options.amount)
        return report

    def _denoise(
        self, options: DenoiseOptions, model: Model | None, engine: Engine, execution: Execution
    ) -> tuple[Output, Report]:
        image, undeveloped = self.image, any(map(is_undeveloped, self.image.header.series))
        if (sensor := sensor_of(image)) and not is_for_picture(options, model):
            output = Output(image, options, self.overwrite)
            return output, self._denoise_raw(RawCounts(sensor, options), output, engine, execution)
        unused = (undeveloped and describes_samples(options)) or bool(
            sensor and sensor.pattern is not None
        )
        output = Output(image, options, self.overwrite, engine.writes)
        if (undeveloped and not unused) or any(record_of(x).phase for x in image.header.series):
            return output, _denoise_each_series(output, options, model, engine, execution)
        report = denoise_canvas(output.canvas, options, model, engine, execution)
        return output, replace(report, notices=report.notices + (MOSAIC_NOT_USED,) * unused)

    def _run_flattened(
        self, options: DenoiseOptions, gains: Array, engine: Engine, execution: Execution
    ) -> DenoiseResult:
        image, kept = flats.flattened(self.image, gains), flats.keeping_defects(options)
        result = replace(self, image=image, options=kept, overwrite=True).run_on(engine, execution)
        file = flats.unflattened(result.file, gains, result_header(self.image.header, options))
        noise = replace(result.noise, steps=(flats.STEP, *result.noise.steps))
        return replace(result, image=pixels_of(file), file=file, noise=noise)

    def run(
        self, *, progress: ProgressCallback | None = None, threads: int | None = None
    ) -> DenoiseResult:
        """Do all of the work here."""
        with execute(threads, progress) as execution:
            return self.run_on(Engine(), execution)

    def run_on(self, engine: Engine, execution: Execution) -> DenoiseResult:
        if is_complex(self.image.header):
            result = replace(self, image=as_parts(self.image)).run_on(engine, execution)
            file = from_parts(self.image, result.file)
            return replace(result, image=pixels_of(file), file=file)
        options, companion = self.options, self.companion
        if (
            isinstance(options, DenoiseOptions)
            and (gains := flats.gains_of(self.image.header)) is not None
        ):
            return self._run_flattened(options, gains, engine, execution)
        model, provenance = engine.once(lambda: (self.model, self._provenance()))
        if isinstance(options, DenoiseOptions):
            output, report = self._denoise(options, model, engine, execution)
        else:
            output = Output(self.image, options, self.overwrite, engine.writes)
            if isinstance(options, InpaintOptions):
                report = inpaint(output, companion, options, model, engine, execution)
            else:
                assert isinstance(options, DeblurOptions)
                read_as = self.image.header
                report = deblur(
                    output.canvas, read_as, companion, options, model, engine, execution
                )
        if model and model.noise:
            report = replace(report, model=replace(report.model, noise=model.noise))
        if report.stack:
            # The report names the axes as the user has them, not as they were worked on.
            report = replace(
                report, stack=replace(report.stack, axes=self.image.header.layout.axes)
            )
        execution.named("finishing").report(1)
        return output.result(report, provenance)
