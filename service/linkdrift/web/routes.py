"""`/`, `/docs` and their files. The handlers are not async, so reading and compressing stay off the event loop."""

import re
from pathlib import PurePosixPath

from fastapi import APIRouter, Request, Response

from linkdrift.model.errors import NotFoundError
from linkdrift.web import assets

router = APIRouter(include_in_schema=False)

# Inline styles are allowed because plotly.js and Swagger UI write their own. Inline scripts and eval are not.
POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_FOR_EVER = "public, max-age=31536000, immutable"
_TAKES_GZIP = re.compile(r"\bgzip\b(?!\s*;\s*q=0(\.0*)?\s*(,|$))", re.IGNORECASE)


@router.api_route("/", methods=["GET", "HEAD"])
def page(request: Request) -> Response:
    return _send(request, "index.html", "no-cache")


@router.api_route("/docs", methods=["GET", "HEAD"])
def reference(request: Request) -> Response:
    return _send(request, "docs.html", "no-cache")


@router.api_route("/static/{edition}/{name:path}", methods=["GET", "HEAD"])
def static_file(request: Request, edition: str, name: str) -> Response:
    if name not in assets.catalogue():
        raise NotFoundError(f"the page has no file {name[:100]!r}")
    # A page that was opened before an upgrade still gets its files, but they must not be kept under its edition.
    return _send(request, name, _FOR_EVER if edition == assets.edition() else "no-store")


def _send(request: Request, name: str, caching: str) -> Response:
    headers = {"Cache-Control": caching, "Content-Security-Policy": POLICY, "Vary": "Accept-Encoding"}
    if compressed := bool(_TAKES_GZIP.search(request.headers.get("accept-encoding", ""))):
        headers["Content-Encoding"] = "gzip"
    media_type = assets.MEDIA_TYPES[PurePosixPath(name).suffix]
    return Response(assets.content(name, compressed), media_type=media_type, headers=headers)
