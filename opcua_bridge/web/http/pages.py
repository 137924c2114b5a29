"""The console's own files, read once at the start: no request ever names a path on the disk."""

import hashlib
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler

_DIRECTORY = Path(__file__).parents[1] / "static"
_TYPES = {
    ".html": "text/html",
    ".js": "text/javascript",
    ".css": "text/css",
    ".svg": "image/svg+xml",
}


def _serve(file: Path) -> Handler:
    body = file.read_bytes()
    tag = f'"{hashlib.sha256(body).hexdigest()[:16]}"'
    headers = {"ETag": tag, "Cache-Control": "no-cache"}

    async def handle(request: web.Request) -> web.Response:
        if request.headers.get("If-None-Match") == tag:
            return web.Response(status=304, headers=headers)
        kind = _TYPES[file.suffix]
        return web.Response(body=body, headers=headers, content_type=kind, charset="utf-8")

    return handle


def load_routes() -> list[web.RouteDef]:
    """Blocks."""
    return [
        web.get("/", _serve(_DIRECTORY / "index.html")),
        *(
            web.get(f"/static/{file.relative_to(_DIRECTORY).as_posix()}", _serve(file))
            for file in sorted(_DIRECTORY.rglob("*"))
            if file.suffix in _TYPES and file.name != "index.html"
        ),
    ]
