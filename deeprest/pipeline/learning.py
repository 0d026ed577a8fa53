"""Learning one model from several images, to apply to others."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from deeprest._runtime.arrays import Array
from deeprest.pipeline.passes import Histories, obtain_pass
from deeprest.pipeline.recipe import plan_passes
from deeprest._runtime.execution import Execution
from deeprest.io.image import ImageFile
from deeprest.transform.model import Model
from deeprest.noise.estimate import NoiseLevels, root_mean_square
from deeprest.noise.model import measure
from deeprest.options import LearnOptions
from deeprest.image.groups import tracks_of

# Clean images would otherwise get thresholds near zero, at which nothing is learned.
_LEAST_NOISE_SHARE_OF_CONTRAST = 0.1


@dataclass(frozen=True, eq=False)
class LearnResult:
    model: Model
    # The level that set the thresholds.
    sigma: float
    # For each channel, for each layer. Objectives are in squared sample units.
    histories: Histories
    warnings: tuple[str, ...] = ()


def _learn_track(
    pictures: Sequence[Array], options: LearnOptions, execution: Execution
) -> LearnResult:
    measuring, learning = execution.split([len(pictures), 20])
    measured = [
        measure(picture, options.sigma or "white", step)
        for picture, step in zip(pictures, measuring.split([1] * len(pictures)), strict=True)
    ]
    unit = max(each.space.unit for each in measured)
    for each in measured:
        for plane in each.planes:
            plane *= each.space.unit / unit

    sigmas = np.median([each.levels.plane_sigmas for each in measured], axis=0)
    if options.sigma is None:
        contrast = np.mean([[plane.std() for plane in each.planes] for each in measured], axis=0)
        sigmas = np.maximum(sigmas, _LEAST_NOISE_SHARE_OF_CONTRAST * unit * contrast.astype(float))
    noise = NoiseLevels(tuple(sigmas.tolist())).scaled(options.strength)

    (recipe,) = plan_passes(options)
    planes = [each.planes for each in measured]
    learned, histories = obtain_pass(recipe, planes, noise, unit, learning)
    rescaled = tuple(tuple(layer.scaled(unit) for layer in layers) for layers in histories)
    return LearnResult(Model((learned,)), noise.sigma, rescaled)


def run_learning(
    images: Sequence[ImageFile], options: LearnOptions, execution: Execution
) -> LearnResult:
    """Learn from the first series of each image."""
    tracks = list(zip(*map(tracks_of, images), strict=True))
    learned = [
        _learn_track([track.sample() for track in alike], options, step)
        for alike, step in zip(tracks, execution.split([1] * len(tracks)), strict=True)
    ]
    return LearnResult(
        Model.joined([each.model for each in learned]),
        root_mean_square(tuple(each.sigma for each in learned)),
        tuple(history for each in learned for history in each.histories),
    )
