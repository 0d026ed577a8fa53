"""Reading a submission that is JSON, as the fields and files that a form would have had."""

import base64
import binascii
import json
import re
from collections.abc import Collection, Iterator

from pydantic_core import from_json

from deeprest import InvalidOptionError, TooLargeError
from deeprest.hosting import Options
from service.problems import ServiceError

_MARK = b"\xef\xbb\xbf"
# Base64 has no commas or brackets. Many would be values, which take far more room once parsed.
_MAX_VALUES = 20_000
_DATA_URI = re.compile(r"\s*data:[^,]{0,1000};base64,", re.IGNORECASE)
_URL_SAFE = str.maketrans("-_", "+/", " \t\r\n")


def is_json(media_type: bytes, head: bytes) -> bool:
    """Some clients call any body JSON, and curl calls JSON a form. Two formats start as text."""
    declared = media_type.endswith((b"/json", b"+json"))
    start = rb"(?!P[1-6]\s|SIMPLE  =)[^\0-\x08]+$" if declared else rb'\s*\{\s*"\w+"\s*:'
    return bool(re.match(start, head[:256].removeprefix(_MARK)))


def _parsed(body: bytes) -> dict[str, object]:
    if sum(map(body.count, b",[{")) > _MAX_VALUES:
        raise TooLargeError(f"The JSON has over {_MAX_VALUES:,} values. Send files as base64.")
    try:
        document = from_json(body.removeprefix(_MARK), allow_inf_nan=False, cache_strings=False)
    except ValueError as error:
        raise ServiceError(422, "invalid_form", f"The JSON is malformed: {error}.") from None
    if not isinstance(document, dict):
        raise ServiceError(422, "invalid_form", "The JSON must be an object of fields.")
    return document


def _file(name: str, value: object) -> bytes:
    if isinstance(value, str):
        text = value[uri.end() if (uri := _DATA_URI.match(value)) else 0 :].translate(_URL_SAFE)
        try:
            return base64.b64decode(text + "=" * (-len(text) % 4), validate=True)
        except (binascii.Error, ValueError):
            pass
    raise InvalidOptionError(
        f"{name}: in JSON, a file is its bytes in base64, or a data: URI. For a path on the "
        "server, give source."
    )


def parts_of(
    body: bytes, files: Collection[str], fields: type[Options]
) -> Iterator[tuple[str, bytes]]:
    """Null counts as absent, and a list as a field that is repeated."""
    document = _parsed(body)
    fields.check_names(document, *files)
    for name, value in document.items():
        for item in value if isinstance(value, list) else [value]:
            if item is None:
                continue
            if name in files:
                yield name, _file(name, item)
            elif isinstance(item, dict | list):
                raise InvalidOptionError(f"{name}: give text, a number, true or false.")
            else:
                yield name, (item if isinstance(item, str) else json.dumps(item)).encode()
