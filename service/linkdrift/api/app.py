"""The application: its routers and its middleware."""

import importlib

from fastapi.routing import APIRoute
from starlette.types import ASGIApp, Receive, Scope, Send

from linkdrift import __version__
from linkdrift.api import csv_answers, errors
from linkdrift.api.context import App, Context
from linkdrift.api.direct import serve_read, serve_write
from linkdrift.api.event_pages import EventPages
from linkdrift.api.headers import DefaultHeaders
from linkdrift.api.ingest import HANDLERS

# Modules that each hold a `router`, and a `warm_up` if they have kernels. OpenAPI lists them in this order.
ROUTERS = (
    "linkdrift.api.ingest",
    "linkdrift.api.backfill",
    "linkdrift.api.scores",
    "linkdrift.api.history",
    "linkdrift.api.ports",
    "linkdrift.api.rates",
    "linkdrift.api.networks",
    "linkdrift.api.forecast",
    "linkdrift.api.billing",
    "linkdrift.api.digest",
    "linkdrift.api.movers",
    "linkdrift.api.capacity",
    "linkdrift.api.alarms",
    "linkdrift.api.events",
    "linkdrift.api.silences",
    "linkdrift.api.operations",
    "linkdrift.api.status",
    "linkdrift.api.influx_health",
    "linkdrift.api.metrics",
    "linkdrift.web",
)


class _DirectApp(App):
    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        method, scope["app"] = scope.get("method"), self
        if method == "POST" and (handler := HANDLERS.get(scope["path"])):
            await serve_write(handler, scope, receive, send)
        elif method == "GET" and (read := self.context.prepared_reads.get((scope["path"], scope["query_string"]))):
            await serve_read(read, scope, receive, send)
        else:
            await super().__call__(scope, receive, send)


class _SkipEmptyParameters:
    """Forms and dashboards send `limit=` for a field that was left blank. In a read, that means the default."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") == "GET":
            filled = (pair for pair in scope["query_string"].split(b"&") if pair.partition(b"=")[2])
            scope = {**scope, "query_string": b"&".join(filled)}
        await self.app(scope, receive, send)


def warm_up() -> None:
    """Compile or load the routes' kernels, so that no request waits for the compiler."""
    for module in map(importlib.import_module, ROUTERS):
        if hasattr(module, "warm_up"):
            module.warm_up()


def _operation_id(route: APIRoute) -> str:
    return route.name


def create_app(context: Context) -> App:
    app = _DirectApp(
        title="linkdrift",
        version=__version__,
        summary="Streaming anomaly detection for network link counters.",
        description="Rates are per second, and the metric `bytes` is in bytes. Times are RFC 3339 in UTC.",
        docs_url=None,  # FastAPI's own loads its files from another site
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=_operation_id,
        responses={
            "4XX": {"model": errors.Refusal, "description": "Refused; sending it again will not help."},
            503: {"model": errors.Refusal, "description": "Not now; send it again."},
        },
    )
    app.context = context
    app.state.event_pages = EventPages(context.runtime, lambda: context.settings.tools, context.free_hours.add_to)
    errors.install(app)
    csv_answers.install(app)
    app.add_middleware(_SkipEmptyParameters)
    app.add_middleware(DefaultHeaders)
    for module in ROUTERS:
        app.include_router(importlib.import_module(module).router)
    return app
