from functools import cached_property
from pathlib import Path
from typing import ClassVar

from pydantic import Field

import deeprest
from deeprest import Codes, CodesHeader, ProgressCallback, hosting
from deeprest.hosting import WritingOptions
from service.jobs.delivery import deliver
from service.jobs.records import JobResult
from service.jobs.task import REFERENCE, FileField, ModelIdField, OutputFormatField, Product, Task


class DecodeFields(WritingOptions):
    model_id: ModelIdField = Field(
        None, description="The codes' model. Absent: the one they carry, or the one they name."
    )
    output_format: OutputFormatField = Field(
        None, description="Absent: the encoded image's format, but PNG for JPEG and AVIF."
    )


class DecodeTask(Task[DecodeFields]):
    """Decode compact or exact codes. The artifact is `image`."""

    kind = "decode"
    files: ClassVar = {"codes": FileField("The codes of an encode job."), "reference": REFERENCE}
    fields_type = DecodeFields

    @cached_property
    def _codes_header(self) -> CodesHeader:
        return deeprest.inspect_codes(self.inputs["codes"][0], max_pixels=self.max_pixels)

    def needed_model(self) -> str | None:
        header = self._codes_header
        if header.has_model and self.fields.model_id in (None, header.model_id):
            return None
        return self.fields.model_id or header.model_id

    def channel_axis(self) -> int | None:
        return self._codes_header.image.layout.channel_axis

    def check(self) -> None:
        header = self._codes_header
        hosting.check_model(header, self.model())
        hosting.choose_format(header.image, self.fields.output_format)
        if "reference" in self.inputs:
            hosting.check_reference(header.image, self.header("reference"))

    def extension(self) -> str:
        name, _ = hosting.choose_format(self._codes_header.image, self.fields.output_format)
        return hosting.EXTENSIONS[name]

    def may_replace_input(self) -> bool:
        return True

    def run(self, scratch: Path, progress: ProgressCallback) -> Product:
        codes = Codes.load(self.inputs["codes"][0])
        reference = self.image("reference") if "reference" in self.inputs else None
        image = deeprest.decode_file(
            codes, model=self.model(), max_pixels=self.max_pixels, progress=progress
        )
        result = JobResult(model_id=codes.header.model_id)
        wanted = self.fields.output_format, self.fields.output_quality
        output = deliver(image, *wanted, reference, result, scratch)
        return Product(result, {"image": output})
