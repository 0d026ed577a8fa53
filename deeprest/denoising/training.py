"""Learning one model from several images, to apply to others."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from deeprest.arrays import Array
from deeprest.denoising.passes import Histories, obtain_pass
from deeprest.denoising.recipe import plan_passes
from deeprest.execution import Execution
from deeprest.layout import Layout
from deeprest.model import Model
from deeprest.noise.estimate import NoiseLevels
from deeprest.noise.measured import measure
from deeprest.options import LearnOptions

# Clean images would otherwise get thresholds near zero, at which nothing is learned.
_LEAST_NOISE_SHARE_OF_CONTRAST = 0.1


@dataclass(frozen=True, eq=False)
class LearnResult:
    model: Model
    # The level that set the thresholds.
    sigma: float
    # For each channel, for each layer. Objectives are in squared sample units.
    histories: Histories


def run_learning(
    images: Sequence[tuple[Array, Layout]], options: LearnOptions, execution: Execution
) -> LearnResult:
    measuring, learning = execution.split([len(images), 20])
    measured = [
        measure(image, layout, options.sigma or "white", step)
        for (image, layout), step in zip(images, measuring.split([1] * len(images)), strict=True)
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
