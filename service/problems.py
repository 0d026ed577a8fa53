"""Errors as RFC 9457 problems, for replies and for failed jobs alike."""

import errno
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http import HTTPStatus
from typing import TypeVar

from pydantic import BaseModel, Field
from sqlalchemy import exc

from deeprest import DeepRestError, TooLargeError, UnsupportedImageError

_log = logging.getLogger(__name__)

Value = TypeVar("Value")


class Problem(BaseModel):
    """What went wrong (RFC 9457)."""

    type: str = "about:blank"
    title: str
    status: int
    code: str = Field(description="A stable name for this kind of problem.")
    detail: str = Field(description="The cause and the remedy.")
    job: str | None = Field(default=None, description="The address of the job concerned.")

    @classmethod
    def of(cls, status: int, code: str, detail: str) -> "Problem":
        return cls(title=HTTPStatus(status).phrase, status=status, code=code, detail=detail)


class ServiceError(Exception):
    def __init__(
        self, status: int, code: str, detail: str, headers: dict[str, str] | None = None
    ) -> None:
        super().__init__(detail)
        self.problem = Problem.of(status, code, detail)
        self.headers = headers


def is_disk_full(error: Exception) -> bool:
    if isinstance(error, OSError):
        return error.errno in (errno.ENOSPC, errno.EDQUOT)
    cause = getattr(error, "orig", None)
    code = getattr(cause, "sqlite_errorname", None) or getattr(cause, "sqlstate", None)
    return code in ("SQLITE_FULL", "53100")


def freeing_room(forget: Callable[[], Value], remove_files: Callable[[], object]) -> Value:
    """Delete rows. That takes room too, so on a full disk the files that they name go first."""
    for last in (False, True):
        try:
            return forget()
        except Exception as error:
            if not is_disk_full(error):
                raise
            if not last:
                remove_files()
    detail = (
        "The files were removed, but the disk is still too full to record that. Delete something "
        "larger, and then this again."
    )
    raise ServiceError(507, "disk_full", detail)


def is_outage(error: Exception) -> bool:
    """Whether the error is a database or storage failure that may be temporary."""
    away = OSError | exc.OperationalError | exc.InterfaceError | exc.TimeoutError
    return isinstance(error, away) or getattr(error, "connection_invalidated", False)


def cause_of(error: Exception) -> str:
    """The error's underlying cause, as one line for the log."""
    return " ".join(str(getattr(error, "orig", error)).split())[:400]


def problem_for(error: Exception) -> Problem:
    """Describe any error to a client. The unexpected ones are logged and not disclosed."""
    if isinstance(error, ServiceError):
        return error.problem
    if isinstance(error, DeepRestError):
        status = {TooLargeError.code: 413, UnsupportedImageError.code: 415}.get(error.code, 422)
        return Problem.of(status, error.code, str(error))
    if is_disk_full(error):
        _log.error("The disk is full: %s", cause_of(error))
        return Problem.of(507, "disk_full", "The server's disk is full. Delete jobs, or try later.")
    if is_outage(error):
        what = "storage" if isinstance(error, OSError) else "database"
        _log.error("The %s is away: %s", what, cause_of(error))
        detail = f"The server cannot reach its {what}. No accepted job is lost; try again shortly."
        return Problem.of(503, "storage_unavailable", detail)
    _log.error("Unexpected error", exc_info=error)
    if isinstance(error, MemoryError):
        return Problem.of(500, "out_of_memory", "Memory ran out. Send a smaller image.")
    return Problem.of(500, "internal_error", "The server hit a fault. Its log has the cause.")


@contextmanager
def about(field: str) -> Iterator[None]:
    """Prefix any library error with the name of the file field that it concerns."""
    try:
        yield
    except DeepRestError as error:
        raise type(error)(f"{field}: {error}") from error
