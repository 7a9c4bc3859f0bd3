"""`format=csv` on any read: the route's JSON is turned into a table, so no route has to know of it."""

import asyncio
from collections.abc import AsyncIterator
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, urlencode

import msgspec
from fastapi import FastAPI, Request, Response
from fastapi.responses import StreamingResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from linkdrift.api.dependencies import LARGEST_PAGE
from linkdrift.api.errors import refuse
from linkdrift.api.tables import Schema, Table, tables_of
from linkdrift.model.errors import InputError, UnavailableError
from linkdrift.runtime.partial import gaps

Query = list[tuple[str, str]]


class _Route(NamedTuple):
    tables: dict[str, Table]
    formats: list[str]
    has_pages: bool


def install(app: FastAPI) -> None:
    """Offer CSV, in OpenAPI too, on each GET under /api/ that answers with an object and has a fixed path."""
    describe, routes = app.openapi, dict[str, _Route]()

    def openapi() -> Schema:
        document = describe()
        if not routes:
            reads = {path: item["get"] for path, item in document["paths"].items() if "get" in item}
            for path, read in reads.items():
                if path.startswith("/api/") and "{" not in path and (route := _offer(read, document)):
                    routes[path] = route
        return document

    app.openapi = openapi  # type: ignore[method-assign]
    app.add_middleware(_CsvAnswers, routes=routes)


def _offer(read: Schema, document: Schema) -> _Route | None:
    content = read["responses"].get("200", {}).get("content", {})
    tables = tables_of(content.get("application/json", {}).get("schema", {}), document["components"]["schemas"])
    if not tables:
        return None
    content["text/csv"] = {}
    parameters = {each["name"]: each for each in read.get("parameters", ())}
    added = [("format", ["json", "csv"], "Without `limit`, CSV holds all the pages.")]
    added += [("list", list(tables), "Which list the CSV holds.")] * (len(tables) > 1)
    for name, words, meaning in added:
        schema = {"type": "string", "enum": words, "default": words[0]}
        parameters.setdefault(name, {"name": name, "in": "query", "description": meaning, "schema": schema})
    read["parameters"] = list(parameters.values())
    return _Route(tables, parameters["format"]["schema"]["enum"], "cursor" in parameters)


class _CsvAnswers:
    def __init__(self, app: ASGIApp, routes: dict[str, _Route]) -> None:
        self.app, self._routes = app, routes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        answer: ASGIApp | None = None
        if scope.get("method") == "GET" and b"format=" in scope["query_string"]:
            try:
                answer = await self._answer(scope)
            except InputError as error:
                answer = refuse(Request(scope), error)
        await (answer or self.app)(scope, receive, send)

    async def _answer(self, scope: Scope) -> Response | None:
        """None where the route is to answer by itself."""
        scope["app"].openapi()
        query = parse_qsl(scope["query_string"].decode("latin-1"))
        given, route = dict(query), self._routes.get(scope["path"])
        if route is None:
            return None
        if given.get("format", "json") not in route.formats:
            raise InputError(f"format: give one of {', '.join(route.formats)}")
        if given.get("format") != "csv":
            return None
        name = given.get("list", next(iter(route.tables)))
        if name not in route.tables:
            raise InputError(f"list: this answer has {', '.join(filter(None, route.tables)) or 'no lists'}")

        is_whole = route.has_pages and "limit" not in given
        query = [pair for pair in query if pair[0] != "format"] + [("limit", str(LARGEST_PAGE))] * is_whole
        first = await self._ask(scope, query)
        if first.status_code != 200:
            return first
        table = route.tables[name]
        rows, cursor = await asyncio.to_thread(_converted, first, table)
        file = "-".join(dict.fromkeys([*scope["path"].split("/")[3:], *table.lists]))
        headers = {"Content-Disposition": f'attachment; filename="{file}.csv"'}
        if cursor and is_whole:
            pages = self._pages(scope, query, table, table.header() + rows, cursor)
            return StreamingResponse(pages, headers=headers, media_type="text/csv")
        if cursor:
            headers["Link"] = f'<?{urlencode(_from_cursor([*query, ("format", "csv")], cursor))}>; rel="next"'
        return Response(table.header() + rows, headers=headers, media_type="text/csv")

    async def _pages(
        self, scope: Scope, query: Query, table: Table, rows: bytes, cursor: str | None
    ) -> AsyncIterator[bytes]:
        lacking = gaps()
        yield rows
        while cursor:
            page = await self._ask(scope, _from_cursor(query, cursor))
            if page.status_code != 200 or gaps() != lacking:
                # The status has been sent, so only a broken connection can still say that the file is not whole.
                raise UnavailableError(f"a later page of {scope['path']} could not be read in full")
            rows, cursor = await asyncio.to_thread(_converted, page, table)
            yield rows

    async def _ask(self, scope: Scope, query: Query) -> Response:
        """The route's own answer, for which it checks the request's token as usual."""
        sent: list[Message] = []

        async def keep(message: Message) -> None:
            sent.append(message)

        async def receive() -> Any:
            await asyncio.Future()

        await self.app({**scope, "query_string": urlencode(query).encode()}, receive, keep)
        answer = Response(b"".join(message.get("body", b"") for message in sent), sent[0]["status"])
        answer.raw_headers = sent[0]["headers"]
        return answer


def _from_cursor(query: Query, cursor: str) -> Query:
    return [pair for pair in query if pair[0] != "cursor"] + [("cursor", cursor)]


def _converted(page: Response, table: Table) -> tuple[bytes, str | None]:
    answer = msgspec.json.decode(page.body)
    return table.rows(answer), answer.get("next_cursor")
