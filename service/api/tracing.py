"""Middleware that gives each request an id, logs it and counts it in the metrics."""

import asyncio
import logging
import re
import time
import uuid

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.api.errors import problem_reply
from service.api.metrics import Metrics
from service.logs import log_context, trace_fields
from service.problems import Problem, problem_for

_log = logging.getLogger(__name__)

_REQUEST_ID = re.compile(r"[\w.:-]{1,128}", re.ASCII)
_ADDRESS = re.compile(r"[\d.:]{7,21}|\[?[\da-fA-F]{0,4}:[\da-fA-F:.]{1,40}(\]:\d{1,5})?", re.ASCII)
# W3C Trace Context allows 32 entries, each with a key and a value of 256 characters.
_TRACESTATE = re.compile(r"[ -~\t]{1,16448}")
_MAX_HOPS = 8
_METHODS = ("GET", "HEAD", "POST", "DELETE", "OPTIONS")
_STOPPING = Problem.of(503, "stopping", "The server is stopping. Try again shortly.")
_POLLED = ("/healthz", "/readyz", "/metrics")


def _forwarded_for(headers: Headers) -> str:
    """The addresses in X-Forwarded-For, the client's first. Other entries are dropped."""
    entries = [each.strip() for each in ",".join(headers.getlist("x-forwarded-for")).split(",")]
    return ",".join([each for each in entries if _ADDRESS.fullmatch(each)][-_MAX_HOPS:])


class TraceRequests:
    """Logs the route's pattern, never the path or the query, where a client may put a secret."""

    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app, self._metrics = app, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        given = Headers(scope=scope).get("x-request-id", "")
        request_id = given if _REQUEST_ID.fullmatch(given) else uuid.uuid4().hex[:16]
        scope["state"]["request_id"] = request_id
        traceparent = Headers(scope=scope).get("traceparent", "")
        trace = trace_fields(traceparent)
        scope["state"]["traceparent"] = traceparent if trace else ""
        vendors = ",".join(Headers(scope=scope).getlist("tracestate"))
        scope["state"]["tracestate"] = vendors if trace and _TRACESTATE.fullmatch(vendors) else ""
        status, started = 0, time.monotonic()

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status, headers = message["status"], MutableHeaders(scope=message)
                headers["X-Request-Id"] = request_id
                headers["X-Content-Type-Options"] = "nosniff"
            await send(message)

        with log_context(request_id=request_id, **trace):
            try:
                await self._app(scope, receive, send_with_id)
            except (Exception, asyncio.CancelledError) as error:
                problem = problem_for(error) if isinstance(error, Exception) else _STOPPING
                # Once a response has started, aborting it is the only way to signal failure.
                if not status:
                    await problem_reply(problem)(scope, receive, send_with_id)
            self._record(scope, status, time.monotonic() - started)
        return None

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        route = getattr(scope.get("route"), "path", "other")
        method = scope["method"] if scope["method"] in _METHODS else "other"
        self._metrics.count_request(method, route, status, seconds)
        client = (scope.get("client") or [""])[0]
        fields = {"status": status, "seconds": round(seconds, 4), "client": client}
        # Anyone can forge this header, so it is logged next to the peer, not instead of it.
        if forwarded := _forwarded_for(Headers(scope=scope)):
            fields["forwarded_for"] = forwarded
        level = logging.DEBUG if route in _POLLED else logging.INFO
        _log.log(level, "%s %s", method, route, extra={"fields": fields})
