"""The public functions: arrays in, arrays out."""

import inspect
import textwrap
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from deeprest.arrays import Array
from deeprest.denoising.pipeline import DenoiseResult, run_denoising
from deeprest.denoising.recipe import check_options
from deeprest.denoising.training import LearnResult, run_learning
from deeprest.execution import ProgressCallback, execute
from deeprest.layout import as_image, check_training_set
from deeprest.model import Model
from deeprest.noise.measured import NoiseEstimate, measure
from deeprest.options import DenoiseOptions, LearnOptions, Options

Function = TypeVar("Function", bound=Callable[..., Any])

_SHARED_ARGUMENTS = {
    "model": "A stored model to apply instead of learning one.",
    "alpha": "Whether the last channel is opacity, which is left as it is. Absent: it is if there "
    "are four channels and no channel_axis.",
    "progress": "Called with the fraction done and the stage's name. It stops the work by "
    "returning False, which raises StoppedError, or by raising.",
    "threads": "How many threads to use. Absent: one for each core. The result is the same.",
}


def _takes(options: type[Options]) -> Callable[[Function], Function]:
    """Spell out a function's **options in its signature and its docstring."""

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        added = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=field.default)
            for name, field in options.model_fields.items()
        ]
        descriptions = {name: field.description for name, field in options.model_fields.items()}
        descriptions |= {k: v for k, v in _SHARED_ARGUMENTS.items() if k in signature.parameters}
        lines = [
            textwrap.fill(f"{name}: {text}", 92, subsequent_indent="    ")
            for name, text in descriptions.items()
        ]
        function.__doc__ = "\n".join([inspect.getdoc(function) or "", "", *lines])
        vars(function)["__signature__"] = signature.replace(parameters=own + added)
        return function

    return decorate


@_takes(DenoiseOptions)
def denoise_with_details(
    image: ArrayLike,
    *,
    model: Model | None = None,
    alpha: bool | None = None,
    progress: ProgressCallback | None = None,
    threads: int | None = None,
    **options: Any,
) -> DenoiseResult:
    """Like `denoise`, but also return the model, the noise level and any warnings."""
    parsed = DenoiseOptions.parse(options)
    array, layout = as_image(image, parsed.channel_axis, alpha)
    check_options(parsed, layout, model)
    with execute(threads, progress) as execution:
        return run_denoising(array, layout, parsed, model, execution)


@_takes(DenoiseOptions)
def denoise(
    image: ArrayLike,
    *,
    model: Model | None = None,
    alpha: bool | None = None,
    progress: ProgressCallback | None = None,
    threads: int | None = None,
    **options: Any,
) -> Array:
    """Remove noise from an image, with a transform learned from that image.

    The result has the input's shape and sample type. Integers are rounded and clipped to their
    type; floats are neither clipped nor rescaled. If noise remains, raise `strength`; if detail
    is lost, lower it.
    """
    return denoise_with_details(
        image, model=model, alpha=alpha, progress=progress, threads=threads, **options
    ).image


@_takes(LearnOptions)
def learn_with_details(
    images: ArrayLike | Sequence[ArrayLike],
    *,
    alpha: bool | None = None,
    progress: ProgressCallback | None = None,
    threads: int | None = None,
    **options: Any,
) -> LearnResult:
    """Like `learn`, but also return the noise level and how each layer's learning went."""
    parsed = LearnOptions.parse(options)
    several = images if isinstance(images, list | tuple) else [images]
    checked = [as_image(image, parsed.channel_axis, alpha) for image in several]
    check_training_set([layout for _, layout in checked])
    check_options(parsed, checked[0][1])
    with execute(threads, progress) as execution:
        return run_learning(checked, parsed, execution)


@_takes(LearnOptions)
def learn(
    images: ArrayLike | Sequence[ArrayLike],
    *,
    alpha: bool | None = None,
    progress: ProgressCallback | None = None,
    threads: int | None = None,
    **options: Any,
) -> Model:
    """Learn one model from an array, or from a list of arrays of any sizes."""
    return learn_with_details(
        images, alpha=alpha, progress=progress, threads=threads, **options
    ).model


def estimate_noise(
    image: ArrayLike, *, channel_axis: int | None = None, alpha: bool | None = None
) -> NoiseEstimate:
    """Measure the noise as `denoise` does when it is given no sigma."""
    parsed = LearnOptions.parse({"channel_axis": channel_axis})
    with execute() as execution:
        return measure(*as_image(image, parsed.channel_axis, alpha), None, execution).noise


def warm_up() -> None:
    """Compile the kernels, or load them from the disk's cache, so that no later call has to."""
    denoise(np.random.default_rng(0).normal(size=(24, 24)), sigma=1, iterations=1)
