"""Deblurring an image with a known point-spread function."""

from dataclasses import replace

from deeprest._runtime.execution import Execution
from deeprest.engine.deblurring import Blurred, Deblurring, pilot_options
from deeprest.engine.loop import Canvas, Engine
from deeprest.engine.result import Report
from deeprest.errors import InvalidOptionError
from deeprest.io.image import ImageFile, ImageHeader
from deeprest.notices import Notice
from deeprest.options import DeblurOptions
from deeprest.tasks.blurs import point_spread, volumes_of
from deeprest.tasks.denoise import skipped_series, unmeasured
from deeprest.tasks.plausibility import sigma_notices
from deeprest.transform.model import Model

# A result that passes white by less than this factor has lost little.
_CLIPPED_PEAK = 1.25
_OUTLIERS = Notice("outliers_removed", "Hot or dead pixels were left out of the deblurring.")
_CLIPPED = Notice(
    "clipped",
    "Sharpening took some samples past the top of their range, where they were clipped. Send "
    "output_dtype=float32 to keep their light.",
)


def deblur(
    canvas: Canvas,
    read_as: ImageHeader,
    psf: ImageFile | None,
    options: DeblurOptions,
    model: Model | None,
    engine: Engine,
    execution: Execution,
) -> Report:
    blurred, notices = dict[int, Blurred](), list[Notice]()
    for number, layout in enumerate(each.layout for each in read_as.series):
        try:
            kernels, notes = point_spread(options, layout, psf)
        except InvalidOptionError as error:
            if not number:
                raise
            notices += skipped_series(number, error)
            continue
        volumes = volumes_of(layout, kernels.shape[1] > 1)
        blurred[number] = Blurred(kernels, volumes, layout.dtype.kind != "f")
        notices += notes
    notices += engine.once(
        lambda: sigma_notices(canvas.sources, pilot_options(options), execution.at_start)
    )
    outline = engine.sweep(Deblurring(options, model, blurred), canvas, execution)
    notices += unmeasured(options, canvas.sources[0].layout, noise := outline.estimate())
    notices += [_CLIPPED] * (outline.findings["peak"] > _CLIPPED_PEAK)
    # What the pilot removed stays in the data, but for the samples that lie far from the pilot.
    noise = replace(noise, removed=(_OUTLIERS,) * bool(outline.findings["outliers"]))
    return Report(outline.model(), noise, tuple(notices))
