"""Warning of a given noise level that is far from the image's, which usually means wrong units."""

import numpy as np

from deeprest._runtime.arrays import Array, stratified_sample
from deeprest._runtime.execution import Execution
from deeprest.io.image import ImageFile
from deeprest.report.metrics import finite_range
from deeprest.noise.model import measure
from deeprest.options import LearnOptions
from deeprest.image.groups import tracks_of

# Measuring errs by tens of percent, and a user who tunes sigma may go as far as twice the noise.
_FAR = 3.0
# A level this near to that of a few tiles needs no full measurement.
_NEAR = 1.7
_TILE, _TILES = 32, 8
_CHECKED_TRACKS = 4


def _some_tiles(picture: Array) -> Array:
    """A few tiles from all over the picture, in a column."""
    rows, columns = (max(1, extent // _TILE) for extent in picture.shape[:2])
    tops, lefts = (_TILE * x for x in np.divmod(stratified_sample(rows * columns, _TILES), columns))
    return np.concatenate(
        [picture[y:, x:][:_TILE, :_TILE] for y, x in zip(tops, lefts, strict=True)]
    )


def _noise_if_far(picture: Array, sigma: float, execution: Execution) -> float | None:
    """The noise's standard deviation, if `sigma` is far from every level that could be meant."""
    glancing, measuring = execution.split([1, 1])
    if 1 / _NEAR < measure(_some_tiles(picture), "white", glancing).levels.sigma / sigma < _NEAR:
        return None
    measured = measure(picture, "auto", measuring)
    # Correlated noise is removed at a level above its standard deviation.
    levels = measured.estimate.sigma, measured.levels.sigma
    return None if min(levels) / _FAR < sigma < max(levels) * _FAR else levels[0]


def sigma_warnings(
    image: ImageFile, options: LearnOptions, execution: Execution
) -> tuple[str, ...]:
    """At most one warning, of the first channel whose noise is far from the given level."""
    name, sigma = "sigma", options.sigma
    if sigma is None and (passes := getattr(options, "pass_sigmas", None)):
        name, sigma = "pass_sigmas", max(passes)
    if sigma is None:
        return ()
    tracks = [track for each in image.series for track in tracks_of(each)]
    chosen = [tracks[index] for index in stratified_sample(len(tracks), _CHECKED_TRACKS)]
    for track, step in zip(chosen, execution.split([1] * len(chosen)), strict=True):
        picture = track.sample()
        if (noise := _noise_if_far(picture, sigma, step)) is None:
            continue
        where = f" in channel {track.channels.start + 1}" * (len(tracks_of(track.image)) > 1)
        low, high = finite_range(picture)
        effect = "detail may be lost" if sigma > noise else "noise will remain"
        return (
            f"{name} {sigma:g} is far from the noise that was measured{where}, {noise:.3g}, so "
            f"{effect}. It is in the image's own units: these {picture.dtype} samples run from "
            f"{low:.5g} to {high:.5g}. Leave it out to have the noise measured.",
        )
    return ()
