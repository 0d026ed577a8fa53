"""The denoise job."""

from dataclasses import replace
from typing import ClassVar

import deeprest
from deeprest import DenoiseOptions, ProgressCallback
from service.jobs.delivery import deliver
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
        header = self.header("image")
        deeprest.check_options(self.fields, header.layout, self.model())
        deeprest.choose_format(header, self.fields.output_format)
        if "reference" in self.inputs:
            deeprest.check_reference(header.layout, self.header("reference").layout)

    def run(self, progress: ProgressCallback) -> Product:
        noisy = self.image("image")
        reference = self.image("reference") if "reference" in self.inputs else None
        denoised = deeprest.denoise_with_details(
            noisy.pixels,
            model=self.model(),
            progress=progress,
            **self.library_options(DenoiseOptions, noisy),
        )
        noise = NoiseReport.model_validate(denoised.noise, from_attributes=True)
        result = JobResult(sigma=denoised.sigma, noise=noise, warnings=list(denoised.warnings))
        clean = replace(noisy, pixels=denoised.image)
        output = deliver(clean, self.fields.output_format, reference, result)
        if reference is not None and result.peak is not None:
            result.input_psnr = capped(deeprest.psnr(noisy.picture, reference.picture, result.peak))
        return Product(result, {"image": output}, denoised.model)
