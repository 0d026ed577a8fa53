from pathlib import Path
from typing import ClassVar

from pydantic import Field

import deeprest
from deeprest import DenoiseOptions, ProgressCallback
from service.jobs.delivery import deliver, quality
from service.jobs.previews import PREVIEWS, write_previews
from service.jobs.records import JobResult, NoiseReport, PreviewReport, StackReport
from service.jobs.task import (
    REFERENCE,
    FileField,
    ModelIdField,
    Output,
    OutputFormatField,
    Product,
    Task,
    capped,
)

NOISE_MAP = "noise_map"


class DenoiseFields(DenoiseOptions):
    model_id: ModelIdField = None
    output_format: OutputFormatField = None
    preview: bool = Field(
        False, description="Whether to draw PNGs of before, after and what was removed."
    )


class DenoiseTask(Task[DenoiseFields]):
    """Denoise an image. The artifacts are `image`, `model` and, if asked for, `noise_map`."""

    kind = "denoise"
    files: ClassVar = {"image": FileField("The noisy image."), "reference": REFERENCE}
    fields_type = DenoiseFields

    def check(self) -> None:
        header, model = self.header("image"), self.model()
        deeprest.check_options(self.fields, header.layout, model)
        self.check_work(deeprest.estimate_seconds(self.fields, header, model))
        deeprest.choose_format(
            deeprest.result_header(header, self.fields), self.fields.output_format
        )
        if "reference" in self.inputs:
            deeprest.check_reference(header, self.header("reference"))

    def extension(self) -> str:
        header = deeprest.result_header(self.header("image"), self.fields)
        name, _ = deeprest.choose_format(header, self.fields.output_format)
        return deeprest.EXTENSIONS[name]

    def run(self, scratch: Path, progress: ProgressCallback) -> Product:
        noisy = self.image("image")
        reference = self.image("reference") if "reference" in self.inputs else None
        input_psnr = capped(quality(noisy, reference).psnr) if reference else None
        previews = deeprest.Previews(noisy) if self.fields.preview else None
        denoised = deeprest.denoise_with_details(
            noisy,
            model=self.model(),
            progress=progress,
            overwrite=True,
            **self.library_options(DenoiseOptions),
        )
        result = JobResult(
            sigma=denoised.sigma,
            noise=NoiseReport.model_validate(denoised.noise, from_attributes=True),
            input_psnr=input_psnr,
            warnings=[*denoised.warnings, *self.reading_warnings(noisy.header)],
        )
        if denoised.stack:
            result.stack = StackReport.model_validate(denoised.stack, from_attributes=True)
        output = deliver(denoised.file, self.fields.output_format, reference, result, scratch)
        outputs = {"image": output}
        if denoised.noise_map is not None:
            with (path := scratch / NOISE_MAP).open("w+b") as file:
                deeprest.save_image(denoised.noise_map, file, "tiff")
            outputs[NOISE_MAP] = Output(path, deeprest.MEDIA_TYPES["tiff"], "tif")
        if previews:
            result.preview = PreviewReport.model_validate(previews.info, from_attributes=True)
            write_previews(scratch / PREVIEWS, result.preview, previews.pictures(denoised.file))
            outputs[PREVIEWS] = Output(scratch / PREVIEWS)
        return Product(result, outputs, denoised.model)
