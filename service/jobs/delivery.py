"""Writing a job's image, and measuring the file that was written."""

from pathlib import Path

import deeprest
from deeprest import ImageFile, Notice, Quality, hosting
from service.jobs.records import JobResult
from service.jobs.task import Output, capped
from service.problems import about

_UNRELATED_PSNR = 10
_UNRELATED = Notice("reference_far", "The reference is far from the image. Are their scales alike?")


def quality(image: ImageFile, reference: ImageFile) -> Quality:
    with about("reference"):
        return deeprest.compare(image, reference)


def deliver(
    image: ImageFile,
    output_format: str | None,
    output_quality: int | None,
    reference: ImageFile | None,
    result: JobResult,
    scratch: Path,
) -> Output:
    """Write the image, and add its PSNR, SSIM and any format warnings to the result."""
    name, losses = hosting.choose_format(image.header, output_format, output_quality)
    path = scratch / "image"
    with path.open("w+b") as file:
        deeprest.save_image(image, file, name, output_quality=output_quality)
    result.warn(losses)
    if reference is not None:
        lossy = name in hosting.LOSSY_FORMATS or any(x.code == "lossy" for x in result.notices)
        written = deeprest.read_image(path) if lossy else image
        # AVIF reads grey with alpha back as RGB, but losslessly, so measure the image in memory.
        same_channels = written.header.layout.channels == image.header.layout.channels
        measured = quality(written if same_channels else image, reference)
        result.psnr, result.ssim, result.peak = capped(measured.psnr), measured.ssim, measured.peak
        result.warn(measured.warnings)
        if measured.psnr < _UNRELATED_PSNR:
            result.warn([_UNRELATED])
    return Output(path, hosting.MEDIA_TYPES[name], hosting.EXTENSIONS[name])
