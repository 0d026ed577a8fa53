"""Errors as RFC 9457 problems, for replies and for failed jobs alike."""

import errno
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus

from pydantic import BaseModel, Field
from sqlalchemy.exc import OperationalError

from deeprest import DeepRestError, TooLargeError, UnsupportedImageError

_log = logging.getLogger(__name__)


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


def problem_for(error: Exception) -> Problem:
    """Describe any error to a client. The unexpected ones are logged and not disclosed."""
    if isinstance(error, ServiceError):
        return error.problem
    if isinstance(error, DeepRestError):
        status = {TooLargeError: 413, UnsupportedImageError: 415}.get(type(error), 422)
        return Problem.of(status, error.code, str(error))
    _log.error("Unexpected error", exc_info=error)
    no_room = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)
    if no_room or (isinstance(error, OperationalError) and "disk is full" in str(error)):
        return Problem.of(507, "disk_full", "The server's disk is full. Delete jobs, or try later.")
    if isinstance(error, OperationalError | OSError):
        return Problem.of(503, "storage_unavailable", "The server's storage failed. Try again.")
    if isinstance(error, MemoryError):
        return Problem.of(500, "out_of_memory", "Memory ran out. Send a smaller image.")
    return Problem.of(500, "internal_error", "The server hit a fault. Its log has the cause.")


@contextmanager
def about(field: str) -> Iterator[None]:
    """Say which file of a request an error concerns."""
    try:
        yield
    except DeepRestError as error:
        raise type(error)(f"{field}: {error}") from error
