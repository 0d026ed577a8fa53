"""Learning one model from several images, to apply to others."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from deeprest._runtime.arrays import Array
from deeprest._runtime.execution import Execution
from deeprest.image.sampling import sample_of
from deeprest.image.source import Source
from deeprest.noise.estimate import root_mean_square
from deeprest.noise.fitting import fit_white_noise
from deeprest.options import LearnOptions
from deeprest.pipeline.passes import Histories, learn_pass, stored_pass
from deeprest.pipeline.recipe import plan_passes
from deeprest.transform.model import Model

# Clean images would otherwise get thresholds near zero, at which nothing is learned.
_LEAST_NOISE_SHARE_OF_CONTRAST = 0.1


@dataclass(frozen=True, eq=False)
class LearnResult:
    model: Model
    # The noise level that set the thresholds.
    sigma: float
    # For each channel, the history of each layer. Objectives are in squared sample units.
    histories: Histories
    warnings: tuple[str, ...] = ()


def _learn_group(
    pictures: Sequence[Array], options: LearnOptions, execution: Execution
) -> LearnResult:
    *measuring, learning = execution.split([*[1] * len(pictures), 20])
    pairs = zip(pictures, measuring, strict=True)
    fitted = [fit_white_noise(picture, options.sigma, step) for picture, step in pairs]
    # Rescale every picture to the working units of the one with the widest range.
    unit, images = max(noise.space.unit for noise, _ in fitted), [planes for _, planes in fitted]
    for noise, planes in fitted:
        for plane in planes:
            plane *= noise.space.unit / unit

    levels = np.median([noise.levels(noise.space.unit / unit) for noise, _ in fitted], axis=0)
    if options.sigma is None:
        contrast = np.mean([[plane.std() for plane in planes] for planes in images], axis=0)
        levels = np.maximum(levels, _LEAST_NOISE_SHARE_OF_CONTRAST * contrast.astype(float))
    levels = (levels * options.strength).tolist()

    recipe, histories = learn_pass(plan_passes(options)[0].in_units(unit), images, levels, learning)
    rescaled = tuple(tuple(layer.scaled(unit) for layer in layers) for layers in histories)
    return LearnResult(
        Model((stored_pass(recipe, levels),)), root_mean_square(levels) * unit, rescaled
    )


def run_learning(
    sources: Sequence[Source], options: LearnOptions, execution: Execution
) -> LearnResult:
    groups = list(zip(*(source.groups() for source in sources), strict=True))
    learned = [
        _learn_group([sample_of(group).picture for group in alike], options, step)
        for alike, step in zip(groups, execution.split([1] * len(groups)), strict=True)
    ]
    return LearnResult(
        Model.joined([each.model for each in learned]),
        root_mean_square(tuple(each.sigma for each in learned)),
        tuple(history for each in learned for history in each.histories),
    )
