"""Exception handlers that turn every error into an RFC 9457 problem response."""

from fastapi import FastAPI, Request, Response
from sqlalchemy.exc import SQLAlchemyError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from deeprest import DeepRestError
from service.api.schemas import as_json
from service.logs import add_to_log_context
from service.problems import Problem, ServiceError, problem_for

PROBLEM_TYPE = "application/problem+json"

_RETRY_SECONDS = 2
_ROUTING_CODES = {404: "route_not_found", 405: "method_not_allowed"}


def problem_reply(problem: Problem, headers: dict[str, str] | None = None) -> Response:
    add_to_log_context(code=problem.code)
    if problem.status == 503:
        headers = {"Retry-After": str(_RETRY_SECONDS), **(headers or {})}
    return as_json(problem, problem.status, headers, PROBLEM_TYPE)


async def _reply(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        detail = f"{error.detail}: {request.method} {request.url.path[:200]!r}. See /docs."
        code = _ROUTING_CODES.get(error.status_code, "bad_request")
        return problem_reply(Problem.of(error.status_code, code, detail), dict(error.headers or {}))
    if isinstance(error, ClientDisconnect):
        return problem_reply(Problem.of(400, "upload_interrupted", "The upload broke off."))
    return problem_reply(problem_for(error), getattr(error, "headers", None))


def answer_errors_as_problems(app: FastAPI) -> None:
    for kind in (
        ServiceError,
        DeepRestError,
        HTTPException,
        ClientDisconnect,
        OSError,
        SQLAlchemyError,
    ):
        app.add_exception_handler(kind, _reply)
