"""Serves the console's files. They hold no data: the pages ask the admin routes, which have the guard."""

from functools import cache
from pathlib import Path

from starlette.requests import Request
from starlette.responses import FileResponse, RedirectResponse, Response
from starlette.routing import Route
from starlette.types import Scope

_FOLDER = Path(__file__).parent / "static"
# The system's own table may call a script plain text, which a browser will not run.
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src 'self' data:; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
)
_HEADERS = {
    "content-security-policy": _POLICY,
    "x-content-type-options": "nosniff",
    "referrer-policy": "same-origin",
    "cache-control": "no-cache",
}


async def page(_: Request) -> Response:
    """Serves the console's one page."""
    return _file("index.html")


async def asset(request: Request) -> Response:
    """Serves one of the console's scripts, styles or pictures."""
    name = request.path_params["name"]
    if name in ("", "index.html"):
        # The page's addresses are relative, so that they work under any prefix. They are right only from /console.
        return RedirectResponse("../console")
    return _file(name) if name in _file_names() else Response(status_code=404)


ROUTES = [
    Route("/console", page, name="console", include_in_schema=False),
    Route("/console/{name:path}", asset, name="console_asset", include_in_schema=False),
]


def reply_to_browser(path: str, scope: Scope) -> Response | None:
    """Answers what a browser asks of any site. These are not routes, so an app that adds its own keeps them."""
    if scope["method"] not in ("GET", "HEAD"):
        return None
    if path == "/favicon.ico":
        return _file("icon.svg")
    if path == "/" and b"text/html" in dict(scope["headers"]).get(b"accept", b""):
        return RedirectResponse("console", headers={"vary": "accept"})
    return None


def _file(name: str) -> Response:
    path = _FOLDER / name
    return FileResponse(path, media_type=_MEDIA_TYPES[path.suffix], headers=_HEADERS)


@cache
def _file_names() -> frozenset[str]:
    paths = (path for path in _FOLDER.rglob("*") if path.suffix in _MEDIA_TYPES)
    return frozenset(path.relative_to(_FOLDER).as_posix() for path in paths)
