"""Showing a public function's options in its signature and its help."""

import inspect
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

from deeprest.options import Options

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


def takes(options: type[Options]) -> Callable[[Function], Function]:
    """Add a function's **options to its signature and its docstring."""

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
