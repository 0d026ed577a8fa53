"""Warning of a given noise level that is far from the image's, which usually means wrong units."""

from collections.abc import Sequence

import numpy as np

from deeprest._runtime.arrays import Array, stratified_sample
from deeprest._runtime.execution import Execution
from deeprest.image.sampling import Sample, sample_of
from deeprest.image.source import Source
from deeprest.noise.fitting import fit_noise, fit_white_noise
from deeprest.notices import Notice, Notices
from deeprest.options import DenoiseOptions, LearnOptions
from deeprest.report.metrics import finite_range

# Estimates can be off by tens of percent, and users may tune sigma up to twice the noise.
_FAR = 3.0
# If sigma is within this factor of a quick estimate from a few tiles, skip the full estimate.
_NEAR = 1.7
_TILE, _TILES = 32, 8
_CHECKED_GROUPS = 4


def _some_tiles(picture: Array) -> Array:
    """A few tiles from all over the picture, in a column."""
    rows, columns = (max(1, extent // _TILE) for extent in picture.shape[:2])
    tops, lefts = (_TILE * x for x in np.divmod(stratified_sample(rows * columns, _TILES), columns))
    return np.concatenate(
        [picture[y:, x:][:_TILE, :_TILE] for y, x in zip(tops, lefts, strict=True)]
    )


def _noise_if_far(picture: Array, sigma: float, execution: Execution) -> float | None:
    """The measured standard deviation, if `sigma` is far from every plausible noise level."""
    quick, _ = fit_white_noise(_some_tiles(picture), LearnOptions(), execution.at_start)
    if 1 / _NEAR < quick.level / sigma < _NEAR:
        return None
    noise, _ = fit_noise(Sample(picture), DenoiseOptions(), execution)
    # Correlated noise is removed at a level above its standard deviation.
    levels = noise.estimate.sigma, noise.level
    return None if min(levels) / _FAR < sigma < max(levels) * _FAR else levels[0]


def sigma_notices(
    sources: Sequence[Source], options: LearnOptions, execution: Execution
) -> Notices:
    """At most one warning, for the first channel whose noise is far from the given level."""
    name, sigma = "sigma", options.sigma
    if sigma is None and (passes := getattr(options, "pass_sigmas", None)):
        name, sigma = "pass_sigmas", max(passes)
    if sigma is None:
        return ()
    groups = [group for each in sources for group in each.groups()]
    chosen = [groups[index] for index in stratified_sample(len(groups), _CHECKED_GROUPS)]
    for group, step in execution.each(chosen):
        picture = sample_of(group).picture
        if (noise := _noise_if_far(picture, sigma, step)) is None:
            continue
        where = f" in channel {group.channels.start + 1}" * (
            group.width < group.source.layout.channels
        )
        low, high = finite_range(picture)
        effect = "detail may be lost" if sigma > noise else "noise will remain"
        return (
            Notice(
                "sigma_far_from_noise",
                f"{name} {sigma:g} is far from the noise that was measured{where}, {noise:.3g}, so "
                f"{effect}. It is in the image's own units: these {picture.dtype} samples run from "
                f"{low:.5g} to {high:.5g}. Leave it out to have the noise measured.",
            ),
        )
    return ()
