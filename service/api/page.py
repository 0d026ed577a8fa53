"""Serving the page, whose files are in `service/web`."""

from pathlib import Path

from fastapi import APIRouter, HTTPException, Response
from fastapi.responses import FileResponse

router = APIRouter(include_in_schema=False)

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
async def get_page() -> Response:
    return await get_page_file("index.html")
