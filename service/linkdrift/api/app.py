"""The application: its routers, and the headers of every answer."""

import importlib

from fastapi.routing import APIRoute
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from linkdrift import __version__
from linkdrift.api import csv_answers, errors
from linkdrift.api.context import App, Context
from linkdrift.api.event_pages import EventPages
from linkdrift.runtime.partial import begin_answer, gaps

# Modules that each hold a `router`, and a `warm_up` if they have kernels. The busiest is tried first.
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

# A route that sets one of these itself keeps its own.
_HEADERS = {
    b"cache-control": b"no-store",
    b"content-security-policy": b"default-src 'none'; frame-ancestors 'none'",
    b"cross-origin-resource-policy": b"same-origin",
    b"x-content-type-options": b"nosniff",
    b"x-frame-options": b"DENY",
}


class _DefaultHeaders:
    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = list((_HEADERS | dict(message["headers"])).items())
                if missing := gaps():
                    message["headers"].append((b"linkdrift-unreachable", ", ".join(missing).encode()))
            await send(message)

        begin_answer()
        await self.app(scope, receive, send_with_headers)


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
    app = App(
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
    app.add_middleware(_DefaultHeaders)
    for module in ROUTERS:
        app.include_router(importlib.import_module(module).router)
    return app
