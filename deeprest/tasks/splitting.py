"""Denoising, inpainting or deblurring one image in parts, which other processes may do.

The result has the same bytes as if it had been done whole. The files are for passing work on, not
for keeping: only the release that wrote them reads them.
"""

from collections.abc import Iterable
from typing import Unpack

from numpy.typing import ArrayLike

from deeprest._runtime.execution import ProgressCallback, execute
from deeprest._runtime.sizes import SIZES
from deeprest.engine.parts import Joining, PathLike, Split, Splitting, run_part
from deeprest.engine.result import DenoiseResult
from deeprest.errors import InvalidOptionError
from deeprest.image.sampling import is_large
from deeprest.image.tiling import spans_near
from deeprest.io.image import ImageFile, ImageHeader
from deeprest.keywords import DenoiseKeywords, takes
from deeprest.options import DeblurOptions, DenoiseOptions, InpaintOptions, RestorationOptions
from deeprest.tasks.restore import Restoration
from deeprest.transform.model import Model


def can_split(image: ImageHeader, options: RestorationOptions | None = None) -> bool:
    """Whether there is more in the image than one tile. The options' type selects the task."""
    size, tiled = image.layout.size, is_large(image.layout.size)
    if isinstance(options, InpaintOptions | DeblurOptions):
        deblurring = isinstance(options, DeblurOptions)
        side = SIZES.deblurring_tile if deblurring else SIZES.inpainting_tile
        tiled = len(spans_near(max(size), side)) > 1
    return bool(image.others) or image.layout.planes > 1 or tiled


def split_restoration(
    work: Restoration,
    folder: PathLike,
    parts: int,
    *,
    progress: ProgressCallback | None = None,
    threads: int | None = None,
) -> Split:
    """Measure the noise and learn the transforms, and write up to this many parts in a folder."""
    if parts < 1:
        raise InvalidOptionError("parts: it must be at least 1.")
    with execute(threads, progress) as execution:
        return Splitting(folder, parts).run(lambda engine: work.run_on(engine, execution))


def denoise_part(
    part: PathLike,
    result: PathLike,
    *,
    progress: ProgressCallback | None = None,
    threads: int | None = None,
) -> None:
    """Do one of the parts of any split, and write its result to a file."""
    with execute(threads, progress) as execution:
        run_part(part, result, execution)


def join_restoration(
    work: Restoration,
    outline: PathLike,
    results: Iterable[PathLike],
    *,
    progress: ProgressCallback | None = None,
    threads: int | None = None,
) -> DenoiseResult:
    """Join the parts' results, in any order. The work is that which was split."""
    engine = Joining(outline, results)
    with execute(threads, progress) as execution:
        return work.run_on(engine, execution)


@takes(DenoiseOptions)
def split_denoising(
    image: ArrayLike | ImageFile,
    folder: PathLike,
    parts: int,
    *,
    model: Model | None = None,
    alpha: bool | None = None,
    progress: ProgressCallback | None = None,
    threads: int | None = None,
    **options: Unpack[DenoiseKeywords],
) -> Split:
    """Like `split_restoration`, with the arguments of `denoise`."""
    work = Restoration.of(image, DenoiseOptions.parse(options), model=model, alpha=alpha)
    return split_restoration(work, folder, parts, progress=progress, threads=threads)


@takes(DenoiseOptions)
def join_denoising(
    image: ArrayLike | ImageFile,
    outline: PathLike,
    results: Iterable[PathLike],
    *,
    alpha: bool | None = None,
    progress: ProgressCallback | None = None,
    overwrite: bool = False,
    **options: Unpack[DenoiseKeywords],
) -> DenoiseResult:
    """Like `join_restoration`, with the image and the options that were split."""
    work = Restoration.of(image, DenoiseOptions.parse(options), alpha=alpha, overwrite=overwrite)
    return join_restoration(work, outline, results, progress=progress)
