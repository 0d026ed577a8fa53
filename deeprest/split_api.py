"""Denoising one image in parts, which other processes or machines may do in any order.

The result has the same bytes as that of `denoise_with_details`, however many parts there are. The
files are for passing work on, not for keeping: only the release that wrote them reads them.
"""

import math
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import accumulate, chain, groupby
from operator import attrgetter, itemgetter
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from deeprest._runtime.execution import Execution, ProgressCallback, execute
from deeprest._signatures import takes
from deeprest.errors import InvalidModelError, InvalidOptionError
from deeprest.image.sampling import is_large
from deeprest.image.source import Source
from deeprest.io.image import ImageFile, ImageHeader, as_file
from deeprest.io.instruments.record import is_mosaic
from deeprest.options import DenoiseOptions
from deeprest.pipeline.denoising import Canvas, DenoiseResult, in_result_type, sources_of
from deeprest.pipeline.outline import Batch, Outline, fit_batches
from deeprest.pipeline.part_file import PartFile, Stamp, write_values
from deeprest.pipeline.pieces import Denoised, Piece, denoise_piece
from deeprest.pipeline.plan import Plan
from deeprest.pipeline.recipe import check_options
from deeprest.transform.model import Model

PathLike = str | os.PathLike[str]


class Split(NamedTuple):
    """The files that `split_denoising` wrote."""

    # The file that `join_denoising` needs, and a file for each call of `denoise_part`.
    outline: Path
    parts: list[Path]


def can_split(image: ImageHeader) -> bool:
    """Whether there is more in the image than one picture that is denoised whole."""
    if is_mosaic(image):
        return False
    return bool(image.others) or image.layout.planes > 1 or is_large(image.layout.size)


def _work(outline: Outline) -> list[tuple[Batch, Piece]]:
    return [(batch, piece) for batch in outline.batches for piece in batch.pieces()]


def _shares(outline: Outline, parts: int) -> list[list[tuple[Batch, Piece]]]:
    """The pieces in order, in up to this many runs of about equal cost."""
    work, shares = _work(outline), defaultdict(list)
    costs = [piece.pixels * len(batch.plan.noise.typical_levels) for batch, piece in work]
    total = sum(costs)
    for each, cost, end in zip(work, costs, accumulate(costs), strict=True):
        shares[math.floor(parts * (end - cost / 2) / total)].append(each)
    return list(shares.values())


def _tasks(
    share: list[tuple[Batch, Piece]], sources: list[Source], noise_map: bool
) -> Iterator[object]:
    """Each plan, followed by the pieces that it is for."""
    for batch, pairs in groupby(share, key=itemgetter(0)):
        yield batch.plan
        group = batch.group_in(sources)
        for _, piece in pairs:
            excerpt = group.excerpt(piece.frames.ravel(), piece.area)
            yield piece, excerpt, noise_map and batch.series == 0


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
    **options: Any,
) -> Split:
    """Measure the noise and learn the transforms, and write up to this many parts in a folder."""
    parsed = DenoiseOptions.parse(options)
    file = as_file(image, parsed.channel_axis, alpha, parsed.axes, lazy=True)
    check_options(parsed, file.header.layout, model)
    if is_mosaic(file.header):
        raise InvalidOptionError("A sensor's mosaic is denoised in stages, and cannot be split.")
    if parts < 1:
        raise InvalidOptionError("parts: it must be at least 1.")
    outline, sources = Outline((), [], []), sources_of(in_result_type(file, parsed))
    split = Split(Path(folder, "outline"), [])
    with execute(threads, progress) as execution:
        fitting, cutting = execution.split([4, 1])
        for _, prepared, _ in fit_batches(outline, sources, parsed, model, fitting):
            prepared.clear()
        checksum = write_values(split.outline, Stamp("outline"), [outline])
        shares = _shares(outline, parts)
        for number, share in enumerate(shares):
            split.parts.append(Path(folder, f"part{number}"))
            stamp = Stamp("part", checksum, number, len(shares))
            write_values(split.parts[-1], stamp, _tasks(share, sources, parsed.noise_map))
            cutting.named("splitting").report((number + 1) / len(shares))
    return split


def denoise_part(
    part: PathLike,
    result: PathLike,
    *,
    progress: ProgressCallback | None = None,
    threads: int | None = None,
) -> None:
    """Denoise one of the parts that `split_denoising` wrote, and write its result to a file."""
    given = PartFile(part, "part")
    sizes = [x[1].samples.size for x in given if not isinstance(x, Plan)]

    def denoised(steps: Iterator[Execution]) -> Iterator[Denoised]:
        for value in given:
            if isinstance(value, Plan):
                plan = value
            else:
                piece, excerpt, with_map = value
                yield denoise_piece(plan, piece, excerpt, with_map, next(steps))

    with execute(threads, progress) as execution:
        stamp = given.stamp._replace(kind="result")
        write_values(Path(result), stamp, denoised(iter(execution.split(sizes))))


@takes(DenoiseOptions)
def join_denoising(
    image: ArrayLike | ImageFile,
    outline: PathLike,
    results: Iterable[PathLike],
    *,
    alpha: bool | None = None,
    progress: ProgressCallback | None = None,
    overwrite: bool = False,
    **options: Any,
) -> DenoiseResult:
    """Join the parts' results, in any order. The image and options are those that were split."""
    parsed = DenoiseOptions.parse(options)
    plans = PartFile(outline, "outline")
    files = sorted((PartFile(each, "result") for each in results), key=attrgetter("stamp"))
    wanted = [Stamp("result", plans.checksum, n, len(files)) for n in range(len(files))]
    if not files or [each.stamp for each in files] != wanted:
        raise InvalidModelError("The results are not those of this outline's parts, each once.")
    canvas = Canvas(
        as_file(image, parsed.channel_axis, alpha, parsed.axes, lazy=True), parsed, overwrite
    )
    (fitted,) = plans
    work = _work(fitted)
    with execute(1, progress) as execution:
        for done, (each, own) in enumerate(zip(work, chain(*files), strict=True), start=1):
            canvas.write(*each, own)
            execution.named("joining").report(done / len(work))
    return canvas.result(fitted)
