"""The parts of the OpenAPI document that FastAPI cannot infer, since routes read their own input.

Generated clients break on `anyOf` with null, so an optional value is simply not required.
"""

import copy
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any

from fastapi import FastAPI

from deeprest.hosting import Options
from service.api.errors import PROBLEM_TYPE
from service.api.reference import ERROR_CODES, SCHEMA_EXAMPLES
from service.jobs.task import BINARY, FileField
from service.problems import Problem

Document = dict[str, Any]

_NULL = {"type": "null"}
_FILE = {"type": "string", "format": "binary"}
_PROBLEM = {"$ref": "#/components/schemas/Problem"}
_RETRY_AFTER = {
    "description": "Seconds to wait before trying again.",
    "schema": {"type": "integer"},
}
_ANYWHERE = ("invalid_field", "internal_error", "storage_unavailable", "stopping")
UPLOAD_PROBLEMS = ("upload_interrupted", "upload_stalled", "invalid_form", "too_large", "disk_full")
RANGE = {
    "name": "Range",
    "in": "header",
    "schema": {"type": "string"},
    "description": "One range of bytes, such as bytes=1000-, to resume a download.",
}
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
        "required": [name for name, rules in files.items() if rules.required] or None,
    }
    lists = (name for name in fields_type.model_fields if fields_type.takes_many(name))
    encoding = {name: {"style": "form", "explode": True} for name in lists}
    content: Document = {"multipart/form-data": {"schema": schema, "encoding": encoding or None}}
    return {"required": True, "content": content | (binary([BINARY]) if raw else {})}


def binary(media_types: Iterable[str]) -> Document:
    return {media_type: {"schema": _FILE} for media_type in media_types}


def problems(*wanted: str) -> dict[int | str, Document]:
    """The named error responses, plus those that any route may return."""
    replies: dict[int | str, Document] = {}
    for status, known in ERROR_CODES.items():
        codes = {code: text for code, text in known.items() if code in (*wanted, *_ANYWHERE)}
        if not codes:
            continue
        code, detail = next(iter(codes.items()))
        example = Problem.of(status, code, detail).model_dump(exclude_none=True)
        replies[status] = {
            "description": "\n".join(f"- `{name}`: {text}" for name, text in codes.items()),
            "content": {PROBLEM_TYPE: {"schema": _PROBLEM, "example": example}},
        }
        if status in (429, 503):
            replies[status]["headers"] = {"Retry-After": _RETRY_AFTER}
    return replies


def file_replies(media_types: Iterable[str]) -> dict[int | str, Document]:
    content = binary(media_types)
    return {
        200: {"description": "The file.", "content": content},
        206: {"description": "The part that a Range header asked for.", "content": content},
        416: problems("range_not_satisfiable")[416],
    }


def _finished(inferred: Document) -> Document:
    document: Document = _without_nulls(inferred)
    key = {"type": "http", "scheme": "bearer", "description": "One of the server's keys, if any."}
    document["components"]["securitySchemes"] = {"key": key}
    for name, example in SCHEMA_EXAMPLES.items():
        document["components"]["schemas"][name]["examples"] = [example]
    for path, operations in document["paths"].items():
        for operation in operations.values():
            operation["summary"] = operation["summary"].capitalize()
            if "multipart/form-data" in operation.get("requestBody", {}).get("content", ()):
                # Without it, a generated Java method takes every field by position.
                operation["x-group-parameters"] = True
            for reply in operation["responses"].values():
                if reply["description"] == "Successful Response":
                    reply["description"] = "Success."
        for operation in operations.values() if path.startswith("/v1/") else ():
            operation["security"] = [{"key": []}, {}]
            operation["responses"] = dict(
                sorted((operation["responses"] | {"401": problems("unauthorized")[401]}).items())
            )
    return document


def _in_base64(node: Any) -> Any:
    if not isinstance(node, dict):
        return node
    if node.get("format") == "binary":
        return {**node, "format": "byte", "contentEncoding": "base64"}
    return {key: _in_base64(value) for key, value in node.items()}


def with_json_bodies(document: Document) -> Document:
    """The same document with JSON in place of each form.

    One document cannot offer both: generated Java clients would then call their forms JSON.
    """
    document = copy.deepcopy(document)
    for operations in document["paths"].values():
        for body in (each.get("requestBody", {}) for each in operations.values()):
            if form := body.get("content", {}).get("multipart/form-data"):
                body["content"] = {"application/json": {"schema": _in_base64(form["schema"])}}
    return document


def finish_document(app: FastAPI) -> None:
    """The document is made when it is first asked for, because most processes never are."""
    infer = app.openapi
    app.openapi = cache(lambda: _finished(infer()))  # type: ignore[method-assign]

    @app.get("/openapi-json-bodies.json", include_in_schema=False)
    def json_bodies() -> Document:
        return with_json_bodies(app.openapi())
