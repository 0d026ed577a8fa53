"""What programs can depend on: Python names, flags, settings and the OpenAPI document.

`python -m tests.surface > tests/stored/surface.json` records it for a release. The surface is a
flat table of promises, and `broken` says which of a release's promises no longer hold.
"""

import argparse
import dataclasses
import inspect
import json
import re
import tempfile
from pathlib import Path
from typing import get_args
from unittest.mock import patch

import pydantic

import deeprest

_LEAST = ("minimum", "exclusiveMinimum", "minItems", "minLength")
_MOST = ("maximum", "exclusiveMaximum", "maxItems", "maxLength")
_WORDS = ("description", "summary", "title", "example", "examples", "tags", "info", "servers")
# The children of these are names that we chose, and not keywords of the schema.
_NAMING = ("properties", "schemas", "headers")


def _schema(place, node, naming=False):
    if isinstance(node, dict):
        yield place, True
        for key, value in node.items():
            if key == "parameters":
                value = {f"{each['in']} {each['name']}": each for each in value}
            if naming or key not in _WORDS:
                yield from _schema(f"{place}/{key}", value, key in _NAMING and not naming)
    elif isinstance(node, list) and place.endswith("anyOf"):
        for number, each in enumerate(node):
            yield from _schema(f"{place}/{number}", each)
    else:
        yield place, node


def _signature(place, function):
    for number, each in enumerate(inspect.signature(function).parameters.values()):
        own = f"{place}({each.name})"
        yield own, True
        if each.kind is each.POSITIONAL_OR_KEYWORD:
            yield f"{own}/position", number
        if each.default is not each.empty:
            plain = isinstance(each.default, bool | int | float | str | bytes | tuple | None)
            yield f"{own}/default", repr(each.default) if plain else "made"
        elif each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL):
            yield f"{own}/required", True


def _class(place, kind):
    yield f"{place}/bases", [each.__name__ for each in kind.__mro__]
    if issubclass(kind, pydantic.BaseModel):
        yield from _schema(f"{place}/schema", kind.model_json_schema())
    elif dataclasses.is_dataclass(kind):
        yield from _signature(place, kind)
    own = (each for each in kind.__mro__ if each.__module__.startswith("deeprest"))
    for name in {name for each in own for name in vars(each) if not name.startswith("_")}:
        yield f"{place}.{name}", getattr(kind, name) if name == "code" else True
        if inspect.isroutine(member := getattr(kind, name)) and callable(member):
            yield from _signature(f"{place}.{name}", member)


def _python():
    for name in deeprest.__all__:
        value, place = getattr(deeprest, name), f"python/{name}"
        yield place, True
        if inspect.isclass(value):
            yield from _class(place, value)
        elif inspect.isfunction(value):
            yield from _signature(place, value)
        elif isinstance(value, dict):
            yield from ((f"{place}[{key}]", each) for key, each in value.items())
        elif words := [
            x
            for x in (value if isinstance(value, tuple | frozenset) else get_args(value))
            if isinstance(x, str)
        ]:
            yield f"{place}/enum", sorted(words)


def _flags():
    from service.cli.arguments import parse

    class CaughtError(Exception):
        pass

    def catch(parser, *_):
        raise CaughtError(parser)

    def parsers(word):
        """There is one for each command, but only the one that is named has its flags."""
        try:
            with patch.object(argparse.ArgumentParser, "parse_known_args", catch):
                parse([word])
        except CaughtError as caught:
            (commands,) = caught.args[0]._subparsers._group_actions
        return commands.choices

    for command in parsers("--help"):
        for action in parsers(command)[command]._actions:
            for flag in action.option_strings or [action.metavar]:
                place = f"flags/{command} {flag}"
                yield place, f"{type(action).__name__} {action.nargs} {action.default}"
                if action.required:
                    yield f"{place}/required", True


def _service():
    from service.api.app import create_app
    from service.api.reference import ERROR_CODES
    from service.jobs.backend import Backend
    from service.settings import Settings

    yield from _schema("settings", Settings.model_json_schema())
    yield from ((f"errors/{code}", status) for status, own in ERROR_CODES.items() for code in own)
    with tempfile.TemporaryDirectory() as folder:
        backend = Backend.prepare(Settings(data_dir=Path(folder)))
        yield from _schema("openapi", create_app(backend, 0).openapi())
        backend.engine.dispose()


def surface():
    return json.loads(json.dumps(dict(sorted([*_python(), *_flags(), *_service()], key=str))))


def _holds(place, then, now):
    keyword = place.rpartition("/")[2]
    # What is required of a request may shrink, and what is required of a reply may grow.
    if keyword == "required":
        old, new = (set(x if isinstance(x, list) else [x] * bool(x)) for x in (then, now))
        return old <= new if place.startswith("openapi/components") else new <= old
    if now is None:
        return then is None or keyword in (*_LEAST, *_MOST, "pattern")
    if keyword in (*_LEAST, *_MOST):
        return now <= then if keyword in _LEAST else now >= then
    return set(then) <= set(now) if keyword in ("enum", "bases") else now == then


def broken(released, present):
    """The promises that were removed or narrowed, and the demands that were added."""
    faults = [x for x, then in released.items() if not _holds(x, then, present.get(x))]
    for place in present.keys() - released.keys():
        parent, _, keyword = place.rpartition("/")
        if keyword == "required" and present[place] and not place.startswith("openapi/components"):
            # A new demand is allowed only of something that is itself new.
            holder = re.sub(r"\(\w+\)$|/parameters/[^/]*$", "", parent)
            command = f"{parent.partition(' ')[0]} -h"
            faults += [place] * (holder in released or command in released)
        elif keyword in (*_LEAST, *_MOST, "pattern", "enum") and parent in released:
            faults.append(place)
    return sorted(faults)


if __name__ == "__main__":
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in surface().items())
    print("{", ",\n".join(lines), "}", sep="\n")
