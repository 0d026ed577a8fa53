"""Keeping --overwrite from replacing a picture that is plainly not a result of the input.

`deeprest denoise *.png -f` names a second original as OUT when the shell finds two files.
"""

import errno
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import deeprest
from service.cli.reporting import ask

_CROP, _BLOCK, _FRAMES = 1024, 16, 5
_BOTTOM_UP = 4
# Lossy formats add a little detail of their own.
_LEAST_SHARED = 0.85
# Block means may change by this fraction of their standard deviation, plus the noise.
_MOST_MOVED = 0.15


def _crops(image: deeprest.ImageFile) -> NDArray[np.float64]:
    """Centre crops of a few frames, as (frames, height, width, channels)."""
    layout = image.header.layout
    top, left = (max(0, (extent - _CROP) // 2) for extent in layout.size)
    frames = list(layout.each_frame(image.pixels))[:: -(-layout.frames // _FRAMES)]
    # A FITS image whose rows run from the bottom up is turned over when it is converted.
    frames = [x[:: -1 if image.header.metadata.orientation == _BOTTOM_UP else 1] for x in frames]
    crops = np.array([x[top : top + _CROP, left : left + _CROP, : layout.channels] for x in frames])
    return np.nan_to_num(crops.astype(np.float64), posinf=0, neginf=0)


def _block_means(crops: NDArray[np.float64]) -> NDArray[np.float64]:
    for axis in (1, 2):
        starts = np.arange(0, max(1, crops.shape[axis] - _BLOCK + 1), _BLOCK)
        crops = np.add.reduceat(crops, starts, axis) / _BLOCK
    return crops


def could_come_from(result: Path, source: Path) -> bool:
    """A result shows the source's scene, and has no fine detail that the source lacks.

    Another shot of the same scene fails the second test, because it has noise of its own.
    """
    try:
        images = deeprest.read_image(result), deeprest.read_image(source)
    except deeprest.DeepRestError:
        return False
    if len({(x.size, x.frames, x.channels) for x in (each.header.layout for each in images)}) > 1:
        return False
    crops = [_crops(each) for each in images]
    own, original = (np.diff(np.diff(each, axis=1), axis=2) for each in crops)
    means, wanted = map(_block_means, crops)
    noise = np.sqrt(np.vdot(original, original) / max(1, original.size)) / _BLOCK
    # Rounding adds a variance of 1/12 to each of the four samples in a difference.
    rounding = 0 if images[0].pixels.dtype.kind == "f" else 4 / 12 * own.size
    return bool(
        np.sqrt(np.mean((means - wanted) ** 2)) <= _MOST_MOVED * wanted.std() + noise
        and np.vdot(own, original) >= _LEAST_SHARED * (np.vdot(own, own) - rounding)
    )


def confirm_replacing(target: Path, source: Path | None) -> None:
    """`source` is the image that a result would resemble, or None if results are not images."""
    if not (sys.stdin and sys.stdin.isatty() and sys.stderr.isatty() and target.exists()):
        return
    try:
        deeprest.inspect_image(target)
    except deeprest.NotAnImageError:
        return
    except deeprest.DeepRestError:
        pass  # an unreadable image cannot be one of our results
    if source and could_come_from(target, source):
        return
    if not ask(target, "is a picture, and not a result of this input. Replace it?"):
        advice = "It was left as it is. For several inputs, use --output-dir"
        raise FileExistsError(errno.EEXIST, advice, str(target))


def check_not_an_input(target: Path | None, inputs: Sequence[Path]) -> None:
    """For a result that could not stand in for an input, or for a file in one that is a folder."""
    if target and target.exists():
        place = target.resolve()
        if any(place.is_relative_to(each.resolve()) for each in inputs):
            cause = "It is an input, and this result could not stand in for it"
            raise FileExistsError(errno.EEXIST, cause, str(target))


def stamp_of(source: Path) -> set[tuple[Path, int, int, int]]:
    """It changes whenever the file does, or any file in the folder."""
    found = {path: path.stat() for path in (source, *source.rglob("*")) if path.is_file()}
    return {(path, x.st_ino, x.st_size, x.st_mtime_ns) for path, x in found.items()}
