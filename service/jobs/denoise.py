from typing import ClassVar

import deeprest
from deeprest import DenoiseOptions, ImageFile, ProgressCallback
from service.jobs.restoration import RestorationFields, RestorationTask
from service.jobs.task import REFERENCE, FileField


class DenoiseFields(RestorationFields, DenoiseOptions):
    pass


class DenoiseTask(RestorationTask[DenoiseFields]):
    """Denoise an image. The artifacts are `image`, `model` and, if asked for, `noise_map`."""

    kind = "denoise"
    files: ClassVar = {"image": FileField("The noisy image."), "reference": REFERENCE}
    fields_type = DenoiseFields

    def restore(self, image: ImageFile, progress: ProgressCallback) -> "deeprest.DenoiseResult":
        options = self.library_options(DenoiseOptions)
        return deeprest.denoise_with_details(
            image, model=self.model(), progress=progress, overwrite=True, **options
        )
