import math
from pathlib import Path
from typing import ClassVar

import deeprest
from deeprest import ProgressCallback, hosting
from deeprest.hosting import EncodeOptions, ReadingOptions
from service.jobs.records import JobResult
from service.jobs.task import FileField, ModelIdField, Output, Product, Task, capped


class EncodeFields(EncodeOptions, ReadingOptions):
    model_id: ModelIdField = None


class EncodeTask(Task[EncodeFields]):
    """Encode an image. The artifacts are `codes` and `model`."""

    kind = "encode"
    files: ClassVar = {"image": FileField("The image to encode.")}
    fields_type = EncodeFields

    def check(self) -> None:
        header, model = self.header("image"), self.model()
        hosting.check_encoding(self.fields, header.layout, model)
        self.check_work(hosting.estimate_seconds(self.fields, header, model))

    def extension(self) -> str:
        return "drc" if self.fields.form == "compact" else "safetensors"

    def run(self, scratch: Path, progress: ProgressCallback) -> Product:
        image = self.image("image")
        options = self.library_options(EncodeOptions)
        encoded = deeprest.encode_with_details(
            image, model=self.model(), progress=progress, **options
        )
        path = scratch / "codes"
        size = path.write_bytes(encoded.codes.to_bytes())
        layouts = [each.layout for each in image.header.series]
        result = JobResult(
            sigma=encoded.sigma,
            psnr=capped(encoded.quality.psnr),
            ssim=encoded.quality.ssim,
            peak=encoded.quality.peak,
            bytes=size,
            bits_per_pixel=8 * size / sum(each.frames * math.prod(each.size) for each in layouts),
            nonzeros=list(encoded.nonzeros),
            warnings=[*encoded.warnings, *self.reading_warnings(image.header)],
        )
        outputs = {"codes": Output(path, extension=encoded.codes.extension)}
        # Codes that do not embed their model need it to outlive this job.
        return Product(result, outputs, encoded.model, keep_model=not self.fields.embed_model)
