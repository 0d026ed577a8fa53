"""Serving the web page and the API documentation, whose files are in `service/web`.

Their links are relative, to work under any prefix, so each page redirects to one canonical URL.
"""

from pathlib import Path

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import FileResponse, RedirectResponse

from service.api.context import Context

router = APIRouter(include_in_schema=False)

SWAGGER_FILES = "static-offline-docs"
_MEDIA_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_FILES = {
    path.name: path
    for path in (Path(__file__).parents[1] / "web").iterdir()
    if path.suffix in _MEDIA_TYPES
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' blob:; base-uri 'none'",
    "Cache-Control": "no-cache",
}


@router.get("/web/{name}")
async def get_page_file(name: str) -> Response:
    if name not in _FILES:
        raise HTTPException(404)
    return FileResponse(
        _FILES[name], headers=_HEADERS, media_type=_MEDIA_TYPES[_FILES[name].suffix]
    )


@router.api_route("/", methods=["GET", "HEAD"])
async def get_page(request: Request, context: Context) -> Response:
    if not request.state.given_path:
        return RedirectResponse(f"{context.root_path}/")
    return await get_page_file("index.html")


@router.api_route("/docs", methods=["GET", "HEAD"])
async def get_docs(request: Request) -> Response:
    if slashes := request.state.given_path.count("/") - 1:
        return RedirectResponse("../" * slashes + "docs")
    # No Content-Security-Policy here, because Swagger UI needs inline styles and images.
    return FileResponse(_FILES["docs.html"], headers={"Cache-Control": "no-cache"})
