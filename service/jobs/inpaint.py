from typing import ClassVar

import deeprest
from deeprest import ImageFile, InpaintOptions, ProgressCallback
from service.jobs.restoration import RestorationFields, RestorationTask
from service.jobs.task import REFERENCE, FileField


class InpaintFields(RestorationFields, InpaintOptions):
    pass


class InpaintTask(RestorationTask[InpaintFields]):
    """Fill an image's missing samples. The artifacts are those of denoising."""

    kind = "inpaint"
    files: ClassVar = {
        "image": FileField("The image that has holes."),
        "mask": FileField(
            "Not zero where samples are missing. Absent: NaN and the no-data value are.",
            required=False,
        ),
        "reference": REFERENCE,
    }
    fields_type = InpaintFields

    def check(self) -> None:
        super().check()
        if mask := self.companion_header("mask"):
            deeprest.check_mask(self.header("image"), mask)

    def restore(self, image: ImageFile, progress: ProgressCallback) -> "deeprest.DenoiseResult":
        mask, options = self.companion("mask"), self.library_options(InpaintOptions)
        return deeprest.inpaint_with_details(
            image, mask, model=self.model(), progress=progress, overwrite=True, **options
        )
