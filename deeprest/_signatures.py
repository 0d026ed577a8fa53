"""Showing a public function's options in its signature and its help, and checking their names."""

import functools
import inspect
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar, cast

from deeprest.errors import InvalidOptionError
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
# What Python has in place of these fields of the HTTP API.
_INSTEAD = {
    "model_id": "A stored model is given as model=Model.load(PATH).",
    "output_format": "Give it to save_image.",
    "reference": "Call compare with the result.",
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
