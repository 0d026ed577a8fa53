"""The parts of the OpenAPI document that FastAPI cannot infer, since routes read their own input.

Generated clients break on `anyOf` with null, so an optional value is simply not required.
"""

from collections.abc import Iterable, Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI

from deeprest import Options
from service.api.errors import PROBLEM_TYPE
from service.jobs.task import BINARY, FileField

Document = dict[str, Any]

_NULL = {"type": "null"}
_FILE = {"type": "string", "format": "binary"}
_PROBLEM = {PROBLEM_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
IDEMPOTENCY_KEY = {
    "name": "Idempotency-Key",
    "in": "header",
    "schema": {"type": "string"},
    "description": "Sending the same request with the same key gives the same job.",
}


def _without_nulls(node: Any) -> Any:
    if isinstance(node, list):
        return [_without_nulls(item) for item in node]
    if not isinstance(node, dict):
        return node
    if isinstance(required := node.get("required"), list):
        properties = node["properties"]
        present = [name for name in required if _NULL not in properties[name].get("anyOf", ())]
        node = {**node, "required": present or None}
    node = {key: _without_nulls(value) for key, value in node.items() if value is not None}
    if _NULL in node.get("anyOf", ()):
        (choice,) = (each for each in node.pop("anyOf") if each != _NULL)
        node = {**choice, **node}
    return node


def _properties(fields_type: type[Options]) -> Document:
    properties: Document = _without_nulls(fields_type.model_json_schema()["properties"])
    return properties


def query_parameters(fields_type: type[Options]) -> list[Document]:
    return [
        {"name": name, "in": "query", "description": schema.pop("description"), "schema": schema}
        for name, schema in _properties(fields_type).items()
    ]


def form_body(
    files: Mapping[str, FileField], fields_type: type[Options], raw: bool = False
) -> Document:
    properties = {
        name: {
            **({"type": "array", "items": _FILE} if rules.repeated else _FILE),
            "description": rules.description,
        }
        for name, rules in files.items()
    }
    schema = {
        "type": "object",
        "properties": properties | _properties(fields_type),
        "required": [name for name, rules in files.items() if rules.required],
    }
    content = {"multipart/form-data": {"schema": schema}}
    return {"required": True, "content": content | (binary([BINARY]) if raw else {})}


def binary(media_types: Iterable[str]) -> Document:
    return {media_type: {"schema": _FILE} for media_type in media_types}


def problems(*statuses: int) -> dict[int | str, Document]:
    """The error replies of a route; any route may also find the storage away."""
    return {
        status: {"description": HTTPStatus(status).phrase, "content": _PROBLEM}
        for status in sorted({*statuses, 422, 503})
    }


def finish_document(app: FastAPI) -> None:
    app.openapi_schema = document = _without_nulls(app.openapi())
    key = {
        "type": "http",
        "scheme": "bearer",
        "description": "One of the server's keys, if it has any.",
    }
    document["components"]["securitySchemes"] = {"key": key}
    for path, operations in document["paths"].items():
        for operation in operations.values() if path.startswith("/v1/") else ():
            operation["security"] = [{"key": []}, {}]
            operation["responses"]["401"] = problems(401)[401]
    app.openapi = lambda: document  # type: ignore[method-assign]
