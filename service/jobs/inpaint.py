from typing import ClassVar

from numpy.typing import ArrayLike
from pydantic import Field

from deeprest import ImageFile, hosting
from deeprest.hosting import InpaintOptions
from service.jobs.restoration import RestorationFields, RestorationTask
from service.jobs.task import REFERENCE, FileField


class InpaintFields(RestorationFields, InpaintOptions):
    mask_on_preview: bool = Field(
        False,
        description="Whether the mask was painted on the whole image's preview, and so is upright "
        "and of the preview's size.",
    )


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
    fields_type, options_type = InpaintFields, InpaintOptions

    def check(self) -> None:
        super().check()
        if mask := self.companion_header("mask"):
            on_preview = self.fields.mask_on_preview
            check = hosting.check_preview_mask if on_preview else hosting.check_mask
            check(self.header("image"), mask)

    def working_companion(self) -> "ImageFile | ArrayLike | None":
        mask = self.companion("mask")
        if mask and self.fields.mask_on_preview:
            mask = hosting.mask_from_preview(self.header("image"), mask)
        if mask and (crop := self.crop()):
            return crop.mask(mask, self.header("image"))
        return mask
