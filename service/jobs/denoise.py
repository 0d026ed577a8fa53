"""The denoise job."""

from pathlib import Path
from typing import ClassVar

import deeprest
from deeprest import DenoiseOptions, ProgressCallback
from service.jobs.delivery import deliver, quality
from service.jobs.records import JobResult, NoiseReport
from service.jobs.task import (
    REFERENCE,
    FileField,
    ModelIdField,
    OutputFormatField,
    Product,
    Task,
    capped,
)


class DenoiseFields(DenoiseOptions):
    model_id: ModelIdField = None
    output_format: OutputFormatField = None


class DenoiseTask(Task[DenoiseFields]):
    """Denoise an image. The artifacts are `image` and `model`."""

    kind = "denoise"
    files: ClassVar = {"image": FileField("The noisy image."), "reference": REFERENCE}
    fields_type = DenoiseFields

    def check(self) -> None:
        header, model = self.header("image"), self.model()
        deeprest.check_options(self.fields, header.layout, model)
        self.check_work(deeprest.estimate_seconds(self.fields, header, model))
        deeprest.choose_format(header, self.fields.output_format)
        if "reference" in self.inputs:
            deeprest.check_reference(header, self.header("reference"))

    def run(self, scratch: Path, progress: ProgressCallback) -> Product:
        noisy = self.image("image")
        reference = self.image("reference") if "reference" in self.inputs else None
        input_psnr = capped(quality(noisy, reference).psnr) if reference else None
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
        output = deliver(denoised.file, self.fields.output_format, reference, result, scratch)
        return Product(result, {"image": output}, denoised.model)
