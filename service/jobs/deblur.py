import math
from typing import ClassVar

from deeprest import ImageFile, hosting
from deeprest.hosting import DeblurOptions
from service.jobs.restoration import RestorationFields, RestorationTask
from service.jobs.task import REFERENCE, FileField

# The API decodes a psf in these formats and up to this size, to refuse a useless one at once.
_PLAIN_FORMATS, _SMALL = ("npy", "png", "tiff"), 1 << 20


class DeblurFields(RestorationFields, DeblurOptions):
    pass


class DeblurTask(RestorationTask[DeblurFields]):
    """Undo a known blur. The artifacts are those of denoising."""

    kind = "deblur"
    files: ClassVar = {
        "image": FileField("The blurred image."),
        "psf": FileField(
            "The point-spread function, in 2-D or 3-D, unless psf_sigma or psf_radius is given.",
            required=False,
        ),
        "reference": REFERENCE,
    }
    fields_type, options_type = DeblurFields, DeblurOptions

    def check(self) -> None:
        super().check()
        layout, psf = self.working_header().layout, self.companion_header("psf")
        hosting.check_blur(self.fields, layout, psf)
        if (
            psf
            and psf.format in _PLAIN_FORMATS
            and not psf.others
            and math.prod(psf.layout.shape) <= _SMALL
        ):
            hosting.check_blur(self.fields, layout, self.companion("psf"))

    def working_companion(self) -> ImageFile | None:
        return self.companion("psf")
