"""The files that browsers load: our own, and those that our dependencies ship."""

import functools
import gzip
import hashlib
import json
from collections.abc import Callable
from importlib.metadata import distribution
from pathlib import Path

from linkdrift_core.detection.detectors import DETECTORS

_OWN = Path(__file__).parent / "static"
# Found through the packages' metadata, so that none of their Python is imported.
_BORROWED = {
    "plotly.js": ("plotly", "plotly/package_data/plotly.min.js"),
    "swagger-ui.js": ("fastapi-offline", "fastapi_offline/static/swagger-ui-bundle.js"),
    "swagger-ui.css": ("fastapi-offline", "fastapi_offline/static/swagger-ui.css"),
}
# Not `mimetypes`, which follows the machine's own tables; browsers refuse a module of the wrong type.
MEDIA_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}


@functools.cache
def catalogue() -> dict[str, Callable[[], bytes]]:
    """A reader for every file, by its public name. Requests only pick from it, and never make a path."""
    own = {path.relative_to(_OWN).as_posix(): path for path in sorted(_OWN.rglob("*")) if path.suffix in MEDIA_TYPES}
    borrowed = {name: Path(str(distribution(package).locate_file(path))) for name, (package, path) in _BORROWED.items()}
    return {name: path.read_bytes for name, path in (own | borrowed).items()} | {"detectors.js": _detectors_module}


def _detectors_module() -> bytes:
    described = {name: {"title": each.title, "description": each.description} for name, each in DETECTORS.items()}
    return f"export const DETECTORS = {json.dumps(described)};\n".encode()


@functools.cache
def edition() -> str:
    """It changes when any file does. Addresses hold it, so browsers may keep what they fetch for ever."""
    digest = hashlib.sha256()
    for name, read in catalogue().items():
        digest.update(name.encode() + read())
    return digest.hexdigest()[:12]


@functools.cache
def content(name: str, compressed: bool) -> bytes:
    data = catalogue()[name]()
    if name.endswith(".html"):
        data = data.replace(b"EDITION", edition().encode())
    return gzip.compress(data, compresslevel=6, mtime=0) if compressed else data
