"""Normalising request paths, so that routes match under any proxy prefix."""

from starlette.types import ASGIApp, Receive, Scope, Send

from service.api.page import SWAGGER_FILES

# The routes' first segments. They distinguish a root path such as /v1 from the route of that name.
_TOP_LEVEL = (
    "",
    "v1",
    "web",
    "docs",
    "openapi.json",
    "healthz",
    "readyz",
    "metrics",
    SWAGGER_FILES,
)


class NormalisePaths:
    """Drops the root path, if the proxy has not, and any trailing slash.

    A redirect would need the public scheme and host, and would make clients upload twice.
    """

    def __init__(self, app: ASGIApp, root_path: str) -> None:
        self._app, self._root = app, root_path

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http":
            path = scope["path"]
            before, _, after = path.removeprefix(self._root).partition("/")
            if not before and after.partition("/")[0] in _TOP_LEVEL:
                path = path.removeprefix(self._root)
            scope["state"]["given_path"] = path
            scope["path"] = path.rstrip("/") or "/"
        await self._app(scope, receive, send)
