"""The options as keywords of the public functions: their types, and their help.

A test holds each list here to its model in `options.py`. None always means that one is absent.
"""

import functools
import inspect
import textwrap
from collections.abc import Callable, Sequence
from typing import Any, Literal, TypedDict, TypeVar, cast, get_args, get_type_hints

import numpy as np
from numpy.typing import NDArray

from deeprest.errors import InvalidOptionError
from deeprest.options import DefectChoice, Form, NoiseChoice, Options, PresetName, Shrinkage

Whole = int | np.integer[Any]
Number = float | np.floating[Any] | np.integer[Any]
Wholes = Whole | Sequence[Whole] | NDArray[np.integer[Any]]
Numbers = Number | Sequence[Number] | NDArray[Any]


class _Shared(TypedDict, total=False):
    preset: PresetName | None
    sigma: Number | None
    strength: Number | None
    channel_axis: Whole | None
    axes: str | None
    across: Literal["auto", "none"] | None
    layers: Whole | None
    patch_size: Whole | None
    stride: Whole | None
    keep: Wholes | None
    filter_size: Wholes | None
    filter_width: Wholes | None
    thresholds: Numbers | None
    shrinkage: Shrinkage | None
    iterations: Whole | None


class LearnKeywords(_Shared, total=False):
    noise: Literal["auto", "white"] | None


class TrainingKeywords(LearnKeywords, total=False):
    keep_noise: bool | None


class EncodeKeywords(LearnKeywords, total=False):
    pass_sigmas: Numbers | None
    form: Form | None
    target_psnr: Number | None
    embed_model: bool | None


class _Restoring(_Shared, total=False):
    noise: NoiseChoice | None
    noise_gain: Number | None
    noise_offset: Number | None
    outliers: DefectChoice | None
    stripes: DefectChoice | None
    output_dtype: Literal["same", "float32"] | None
    noise_map: bool | None


class InpaintKeywords(_Restoring, total=False):
    known: Literal["auto", "keep", "denoise"] | None


class DenoiseKeywords(_Restoring, total=False):
    amount: Number | None
    chroma_strength: Number | None
    verify: bool | None
    pass_sigmas: Numbers | None


class DeblurKeywords(_Restoring, total=False):
    psf_sigma: Numbers | None
    psf_radius: Number | None


Function = TypeVar("Function", bound=Callable[..., Any])

_SHARED_ARGUMENTS = {
    "model": "A stored model to apply instead of learning one.",
    "alpha": "Whether the last channel is opacity, which is left as it is. Absent: it is if there "
    "are four channels and no channel_axis.",
    "progress": "Called with the fraction done and the stage's name. It stops the work by "
    "returning False, which raises StoppedError, or by raising.",
    "overwrite": "Whether the result may replace the input's samples, which saves a copy of them.",
    "threads": "How many threads to use. Absent: one for each core. The result is the same.",
}
# What Python has in place of these fields of the HTTP API.
_INSTEAD = {
    "model_id": "A stored model is given as model=Model.load(PATH).",
    "output_format": "Give it to save_image.",
    "dataset": "Give it to read_image.",
    "output_quality": "Give it to save_image.",
    "reference": "Call compare with the result.",
}


def takes(options: type[Options]) -> Callable[[Function], Function]:
    """Add a function's **options to its signature and its docstring."""

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        types = get_type_hints(*get_args(signature.parameters["options"].annotation))
        added = [
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=field.default, annotation=types[name]
            )
            for name, field in options.model_fields.items()
        ]
        descriptions = {name: field.description for name, field in options.model_fields.items()}
        descriptions |= {k: v for k, v in _SHARED_ARGUMENTS.items() if k in signature.parameters}
        lines = [
            textwrap.fill(f"{name}: {text}", 92, subsequent_indent="    ")
            for name, text in descriptions.items()
        ]

        @functools.wraps(function)
        def checked(*arguments: Any, **keywords: Any) -> Any:
            if name := next(filter(_INSTEAD.get, keywords), None):
                raise InvalidOptionError(f"Unknown field {name!r}. {_INSTEAD[name]}")
            options.check_names(keywords, *(each.name for each in own))
            return function(*arguments, **keywords)

        checked.__doc__ = "\n".join([inspect.getdoc(function) or "", "", *lines])
        vars(checked)["__signature__"] = signature.replace(parameters=own + added)
        return cast(Function, checked)

    return decorate
