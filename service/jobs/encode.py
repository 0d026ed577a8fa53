"""The encode job."""

import math
from typing import ClassVar

import deeprest
from deeprest import EncodeOptions, ProgressCallback
from service.jobs.records import JobResult
from service.jobs.task import FileField, ModelIdField, Output, Product, Task, capped

_EXTENSIONS = {"exact": "safetensors", "compact": "drc"}


class EncodeFields(EncodeOptions):
    model_id: ModelIdField = None


class EncodeTask(Task[EncodeFields]):
    """Encode an image. The artifacts are `codes` and `model`."""

    kind = "encode"
    files: ClassVar = {"image": FileField("The image to encode.")}
    fields_type = EncodeFields

    def check(self) -> None:
        deeprest.check_encoding(self.fields, self.header("image").layout, self.model())

    def run(self, progress: ProgressCallback) -> Product:
        image = self.image("image")
        options = self.library_options(EncodeOptions, image)
        encoded = deeprest.encode_with_details(
            image, model=self.model(), progress=progress, **options
        )
        data = encoded.codes.to_bytes()
        result = JobResult(
            sigma=encoded.sigma,
            psnr=capped(encoded.quality.psnr),
            ssim=encoded.quality.ssim,
            peak=encoded.quality.peak,
            bytes=len(data),
            bits_per_pixel=8 * len(data) / math.prod(image.header.layout.size),
            nonzeros=list(encoded.nonzeros),
            warnings=list(image.header.warnings),
        )
        outputs = {"codes": Output(data, extension=_EXTENSIONS[self.fields.form])}
        # Codes that only name their model must not be stranded when this job expires.
        return Product(result, outputs, encoded.model, keep_model=not self.fields.embed_model)
