"""The public functions for inverse problems: inpainting and deblurring."""

from typing import Any

from numpy.typing import ArrayLike

from deeprest._runtime.arrays import Array
from deeprest._runtime.execution import ProgressCallback, execute
from deeprest._signatures import takes
from deeprest.io.companions import as_companion
from deeprest.io.image import ImageFile, as_file
from deeprest.options import DeblurOptions, InpaintOptions
from deeprest.pipeline.deblurring import run_deblurring
from deeprest.pipeline.denoising import DenoiseResult
from deeprest.pipeline.inpainting import run_inpainting
from deeprest.pipeline.recipe import check_options
from deeprest.transform.model import Model


@takes(InpaintOptions)
def inpaint_with_details(
    image: ArrayLike | ImageFile,
    mask: ArrayLike | ImageFile | None = None,
    *,
    model: Model | None = None,
    alpha: bool | None = None,
    progress: ProgressCallback | None = None,
    threads: int | None = None,
    overwrite: bool = False,
    **options: Any,
) -> DenoiseResult:
    """Like `inpaint`, but also return the model, the noise level and any warnings."""
    parsed = InpaintOptions.parse(options)
    file = as_file(image, parsed.channel_axis, alpha, parsed.axes)
    check_options(parsed, file.header.layout, model)
    given = None if mask is None else as_companion("mask", mask)
    with execute(threads, progress) as execution:
        return run_inpainting(file, given, parsed, model, overwrite, execution)


@takes(InpaintOptions)
def inpaint(
    image: ArrayLike | ImageFile,
    mask: ArrayLike | ImageFile | None = None,
    *,
    model: Model | None = None,
    alpha: bool | None = None,
    progress: ProgressCallback | None = None,
    threads: int | None = None,
    **options: Any,
) -> Array:
    """Fill an image's missing samples, with a transform learned from that image.

    The mask is not zero where samples are missing. It has the image's shape, or leaves out its
    channels, its stack or both. Without one, NaN and the no-data value are filled.

    Known samples are kept exactly, unless they are plainly noisy or `sigma` is given. Then they are
    denoised too. The result has the input's shape and sample type.
    """
    result = inpaint_with_details(
        image, mask, model=model, alpha=alpha, progress=progress, threads=threads, **options
    )
    return result.image


@takes(DeblurOptions)
def deblur_with_details(
    image: ArrayLike | ImageFile,
    psf: ArrayLike | ImageFile | None = None,
    *,
    model: Model | None = None,
    alpha: bool | None = None,
    progress: ProgressCallback | None = None,
    threads: int | None = None,
    overwrite: bool = False,
    **options: Any,
) -> DenoiseResult:
    """Like `deblur`, but also return the model, the noise level and any warnings."""
    parsed = DeblurOptions.parse(options)
    file = as_file(image, parsed.channel_axis, alpha, parsed.axes)
    check_options(parsed, file.header.layout, model)
    given = None if psf is None else as_companion("psf", psf)
    with execute(threads, progress) as execution:
        return run_deblurring(file, given, parsed, model, overwrite, execution)


@takes(DeblurOptions)
def deblur(
    image: ArrayLike | ImageFile,
    psf: ArrayLike | ImageFile | None = None,
    *,
    model: Model | None = None,
    alpha: bool | None = None,
    progress: ProgressCallback | None = None,
    threads: int | None = None,
    **options: Any,
) -> Array:
    """Undo a known blur, with a transform learned from the image.

    Give the point-spread function as an array, or give `psf_sigma` or `psf_radius`. A 2-D function
    is undone in each plane, and a 3-D one in each volume. A measured one may have any scale, be off
    centre and lie on a background: `deblur_with_details` says what was done about that.

    The result has the input's shape and sample type, and no negative light. If it is grainy or
    rings, raise `strength`; if it is too smooth, lower it.
    """
    result = deblur_with_details(
        image, psf, model=model, alpha=alpha, progress=progress, threads=threads, **options
    )
    return result.image
