"""The log format shared by every process: JSON, or text on a terminal."""

import json
import logging
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, datetime

_TRACEPARENT = re.compile(
    r"(?!ff)([0-9a-f]{2})-([0-9a-f]{32})-([0-9a-f]{16})-[0-9a-f]{2}(-[!-~]{0,200})?"
)
_context: ContextVar[dict[str, object] | None] = ContextVar("log_fields", default=None)


@contextmanager
def log_context(**fields: object) -> Iterator[None]:
    """Add these fields to every log line of the current request or job."""
    token = _context.set(fields)
    try:
        yield
    finally:
        _context.reset(token)


def trace_fields(traceparent: str) -> dict[str, str]:
    """The log's fields for a W3C traceparent, and none if it is malformed."""
    match = _TRACEPARENT.fullmatch(traceparent)
    if (
        not match
        or not (int(match[2], 16) and int(match[3], 16))
        or (match[1] == "00" and match[4])
    ):
        return {}
    return {"trace_id": match[2], "parent_span_id": match[3]}


def add_to_log_context(**fields: object) -> None:
    (_context.get() or {}).update(fields)


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        fields = {**(_context.get() or {}), **getattr(record, "fields", {})}
        trace = self.formatException(record.exc_info) if record.exc_info else ""
        if self._as_json:
            line = {"time": time, "level": record.levelname.lower(), "message": record.getMessage()}
            return json.dumps(line | fields | ({"exception": trace} if trace else {}), default=str)
        pairs = "".join(f" {name}={value}" for name, value in fields.items())
        return f"{time} {record.levelname} {record.getMessage()}{pairs}\n{trace}".rstrip()


def quieten_decoders() -> None:
    """They log harmless things, such as every interlaced file. Real errors raise anyway."""
    for name in ("imagecodecs", "tifffile"):
        logging.getLogger(name).setLevel(logging.CRITICAL)


def configure_logging(log_format: str = "auto", log_level: str = "info") -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(
        _Formatter(log_format == "json" or (log_format == "auto" and not sys.stderr.isatty()))
    )
    handler.setLevel(level := logging.getLevelNamesMapping()[log_level.upper()])
    # The libraries' debugging lines quote headers and bodies, so only our own are shown.
    logging.basicConfig(level=logging.INFO, handlers=[handler], force=True)
    logging.getLogger("service").setLevel(level)
    logging.captureWarnings(True)
    # DBOS adds a handler of its own to a logger that has none.
    queue = logging.getLogger("dbos")
    queue.handlers, queue.propagate = [handler], False
    queue.setLevel(logging.WARNING)
    logging.getLogger("uvicorn").setLevel(logging.WARNING)
    quieten_decoders()
