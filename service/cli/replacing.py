"""Asking before --overwrite replaces a picture that is plainly not a result of the input.

`deeprest denoise *.png -f` names a second original as OUT when the shell finds two files.
"""

import errno
import sys
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import deeprest
from service.cli.reporting import ask

_CROP = 1024
# Lossy formats add a little detail of their own.
_LEAST_SHARED = 0.85


def _fine_detail(image: deeprest.ImageFile) -> NDArray[np.float64]:
    """Differences across and down in the middle of the first frame. Noise fills most of these."""
    frame = next(image.header.layout.each_frame(image.pixels))[:, :, : image.header.layout.channels]
    top, left = (max(0, (extent - _CROP) // 2) for extent in frame.shape[:2])
    crop = frame[top : top + _CROP, left : left + _CROP].astype(np.float64)
    return np.nan_to_num(np.diff(np.diff(crop, axis=0), axis=1), posinf=0, neginf=0)


def _could_come_from(picture: deeprest.ImageFile, source: deeprest.ImageFile) -> bool:
    """Denoising only takes detail away. Another shot, even of this scene, has noise of its own."""
    ours, theirs = picture.header.layout, source.header.layout
    if (ours.size, ours.frames, ours.channels) != (theirs.size, theirs.frames, theirs.channels):
        return False
    own, original = _fine_detail(picture), _fine_detail(source)
    # Rounding adds a twelfth of a level squared to each of a difference's four samples.
    rounding = 0 if ours.dtype.kind == "f" else 4 / 12 * own.size
    return bool(np.vdot(own, original) >= _LEAST_SHARED * (np.vdot(own, own) - rounding))


def confirm_replacing(target: Path, source: Path | None) -> None:
    """`source` is the picture that a result would resemble, or None if results are no pictures."""
    if not (sys.stdin and sys.stdin.isatty() and sys.stderr.isatty() and target.is_file()):
        return
    try:
        deeprest.inspect_image(target)
        if source and _could_come_from(deeprest.read_image(target), deeprest.read_image(source)):
            return
    except deeprest.NotAnImageError:
        return
    except deeprest.DeepRestError:
        pass  # a picture that cannot be read is none of our results
    if not ask(target, "is a picture, and not a result of this input. Replace it?"):
        advice = "It was left as it is. For several inputs, use --output-dir"
        raise FileExistsError(errno.EEXIST, advice, str(target))
