"""What the kinds of job that return a better image have in common."""

from abc import abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from pydantic import Field

import deeprest
from deeprest import ImageFile, ProgressCallback, RestorationOptions
from service.jobs.delivery import deliver, quality
from service.jobs.previews import PREVIEWS, write_previews
from service.jobs.records import JobResult, NoiseReport, PreviewReport, StackReport
from service.jobs.task import ModelIdField, Output, OutputFormatField, Product, Task, capped

NOISE_MAP = "noise_map"


class RestorationFields(RestorationOptions):
    model_id: ModelIdField = None
    output_format: OutputFormatField = None
    preview: bool = Field(
        False, description="Whether to draw PNGs of before, after and what was removed."
    )


Fields = TypeVar("Fields", bound=RestorationFields)


class RestorationTask(Task[Fields]):
    @abstractmethod
    def restore(self, image: ImageFile, progress: ProgressCallback) -> "deeprest.DenoiseResult":
        """Call the library, which may overwrite the image."""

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
        return self.produce(scratch, lambda image: self.restore(image, progress))

    def produce(
        self, scratch: Path, restore: Callable[[ImageFile], "deeprest.DenoiseResult"]
    ) -> Product:
        given = self.image("image", scratch=scratch)
        reference = self.image("reference") if "reference" in self.inputs else None
        input_psnr = capped(quality(given, reference).psnr) if reference else None
        previews = deeprest.Previews(given) if self.fields.preview else None
        restored = restore(given)
        result = JobResult(
            sigma=restored.sigma,
            noise=NoiseReport.model_validate(restored.noise, from_attributes=True),
            input_psnr=input_psnr,
            warnings=[*restored.warnings, *self.reading_warnings(given.header)],
        )
        if restored.stack:
            result.stack = StackReport.model_validate(restored.stack, from_attributes=True)
        output = deliver(restored.file, self.fields.output_format, reference, result, scratch)
        outputs = {"image": output}
        if restored.noise_map is not None:
            with (path := scratch / NOISE_MAP).open("w+b") as file:
                deeprest.save_image(restored.noise_map, file, "tiff")
            outputs[NOISE_MAP] = Output(path, deeprest.MEDIA_TYPES["tiff"], "tif")
        if previews:
            result.preview = PreviewReport.model_validate(previews.info, from_attributes=True)
            write_previews(scratch / PREVIEWS, result.preview, previews.pictures(restored.file))
            outputs[PREVIEWS] = Output(scratch / PREVIEWS)
        return Product(result, outputs, restored.model)
