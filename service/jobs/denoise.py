from typing import ClassVar

from deeprest.hosting import DenoiseOptions
from service.jobs.restoration import RestorationFields, RestorationTask
from service.jobs.task import REFERENCE, FileField


class DenoiseFields(RestorationFields, DenoiseOptions):
    pass


class DenoiseTask(RestorationTask[DenoiseFields]):
    """Denoise an image. The artifacts are `image`, `model` and, if asked for, `noise_map`."""

    kind = "denoise"
    files: ClassVar = {"image": FileField("The noisy image."), "reference": REFERENCE}
    fields_type, options_type = DenoiseFields, DenoiseOptions
