"""Writing a job's image, and measuring the file that was written."""

import deeprest
from deeprest import ImageFile, Quality
from service.jobs.records import JobResult
from service.jobs.task import Output, capped
from service.problems import about

_UNRELATED_PSNR = 10
_EXTENSIONS = {"jpeg": "jpg", "tiff": "tif"}


def quality(image: ImageFile, reference: ImageFile) -> Quality:
    with about("reference"):
        return deeprest.compare(image.picture, reference.picture, channel_axis=-1)


def deliver(
    image: ImageFile, output_format: str | None, reference: ImageFile | None, result: JobResult
) -> Output:
    """Encode the image, adding its quality and its format's warnings to the result."""
    name, losses = deeprest.choose_format(image.header, output_format)
    data = deeprest.write_image(image, name)
    result.warnings += [*image.header.warnings, *losses]
    if reference is not None:
        measured = quality(deeprest.read_image(data) if name == "jpeg" else image, reference)
        result.psnr, result.ssim, result.peak = capped(measured.psnr), measured.ssim, measured.peak
        if measured.psnr < _UNRELATED_PSNR:
            result.warnings.append("The reference is far from the image. Are their scales alike?")
    return Output(data, deeprest.MEDIA_TYPES[name], _EXTENSIONS.get(name, name))
