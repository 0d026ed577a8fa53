"""Parsing form fields and query parameters into options."""

from collections.abc import Iterable
from typing import Any

from fastapi import Request

from deeprest import InvalidOptionError
from deeprest.hosting import Options
from service.jobs.task import Fields


def collect_fields(fields_type: type[Options], pairs: Iterable[tuple[str, str]]) -> dict[str, Any]:
    """Group text values by name. An empty one counts as absent."""
    values: dict[str, Any] = {}
    for name, text in pairs:
        fields_type.check_names([name])
        if not (text := text.strip()):
            continue
        if fields_type.takes_many(name) and text[0] + text[-1] == "[]":
            # Generated Java clients send the whole list as JSON, once for each of its items.
            values[name] = [x.strip(' "') for x in text[1:-1].split(",") if x.strip()] or None
        elif fields_type.takes_many(name):
            values[name] = [*(values.get(name) or []), text]
        elif values.setdefault(name, text) != text:
            raise InvalidOptionError(f"{name}: it was given twice, with different values.")
    return values


def read_query(request: Request, fields_type: type[Fields]) -> Fields:
    return fields_type.parse(collect_fields(fields_type, request.query_params.multi_items()))
