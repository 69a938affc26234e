"""The admin port's routes."""

import asyncio
import logging
import socket
from collections import ChainMap
from collections.abc import Sequence
from functools import partial
from importlib.resources import files
from time import time
from types import SimpleNamespace
from typing import Any

from aiohttp import web
from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.metrics_core import Metric
from pydantic import Field, ValidationError

from palpatine.cache.store import ALL_TABLES
from palpatine.config.installation import VERSION
from palpatine.config.names import canonical_table, is_table_name, unescape
from palpatine.config.settings import Section
from palpatine.config.units import TableName
from palpatine.mining import traces

from ..core.changes import Kind, Record
from ..learning.miner import for_learning
from ..net.clock import clock
from ..process.housekeeping import Housekeeping
from ..process.server import Server
from . import learned, status
from .exposition import server_metrics
from .guard import authorize

log = logging.getLogger(__name__)

_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_PAGE = {"/": "text/html", "/page.css": "text/css", "/page.js": "text/javascript"}
_POLICY = "default-src 'self'; img-src data:; frame-ancestors 'none'; form-action 'none'"
_ACCESSES_PER_BREATH = 100


class _Purge(Section):
    all: bool = False
    table: TableName | None = None
    rows: list[str] | None = Field(None, max_length=10_000)


class Admin:
    def __init__(self, server: Server) -> None:
        self._server, self._started = server, clock()
        self._process = ProcessCollector(registry=None)
        self._history, self._housekeeping = status.History(), Housekeeping()
        app = web.Application()
        for path, kind in _PAGE.items():
            body = files(__package__).joinpath(path[1:] or "page.html").read_bytes()
            app.router.add_get(path, partial(_file, body, kind))
        app.router.add_get("/metrics", self._metrics)
        app.router.add_get("/healthz", self._health)
        app.router.add_get("/readyz", self._readiness)
        app.router.add_get("/status", self._status)
        app.router.add_get("/learned", self._learned)
        app.router.add_get("/explain", self._explain)
        app.router.add_get("/observed", self._observed)
        app.router.add_get("/observed/settings", self._observed_settings)
        app.router.add_post("/purge", self._purge)
        # A line may hold the longest row key, escaped twice.
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=1, max_line_size=2**18)
        self._stopped = False

    async def start(self, sockets: Sequence[socket.socket]) -> None:
        await self._runner.setup()
        for each in sockets:
            await web.SockSite(self._runner, each).start()
        await self._sample()
        self._housekeeping = Housekeeping((self._sample, status.PERIOD))

    async def stop(self) -> None:
        self._housekeeping.close()
        if not self._stopped:
            self._stopped = True
            await self._runner.cleanup()

    async def _collect(self) -> list[Metric]:
        return [*await self._server.serving.metrics(), *server_metrics(self._server)]

    async def _sample(self) -> None:
        self._history.add(status.Scrape(await self._collect()))

    async def _metrics(self, request: web.Request) -> web.Response:
        families = [*await self._collect(), *self._process.collect()]
        body = generate_latest(SimpleNamespace(collect=lambda: families))
        return web.Response(body=body, headers={"Content-Type": _METRICS_TYPE})

    async def _health(self, request: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def _readiness(self, request: web.Request) -> web.Response:
        problem = self._server.unready
        lines = [problem] if problem else ["ready", *self._server.router.gateways.health.needs]
        return web.Response(status=503 if problem else 200, text="\n".join(lines) + "\n")

    async def _status(self, request: web.Request) -> web.Response:
        server, feed = self._server, self._server.feed
        health: dict[str, Any] = {
            "version": VERSION,
            "uptime_seconds": clock() - self._started,
            "unready": server.unready,
            "gateways": [
                {
                    "address": str(each.address),
                    "service": each.service and each.service.name,
                    "problem": each.problem,
                }
                for each in server.router.gateways.all
            ],
            "feed": None,
        }
        if feed:
            watch = feed.watch
            health["feed"] = {
                "problem": watch.problem,
                "senders": len(watch.senders),
                "breaks": watch.breaks,
            }
        figures = status.summary(status.Scrape(await self._collect()), self._history)
        history = {"history": list(self._history.points), "bound": server.settings.staleness_bound}
        return web.json_response(health | figures | history)

    async def _learned(self, request: web.Request) -> web.Response:
        server = self._server
        authorize(request, server.settings.admin)
        tallies = await server.serving.ask("tallies")
        examples = await server.serving.ask("examples")
        if server.observer:
            tallies.append(server.observer.engine.governor.tallies())
            examples.append(server.observer.engine.governor.sources.examples())
        entries = server.router.engine.model.entries
        found = learned.learned(entries, learned.add_up(tallies), ChainMap(*examples))
        return web.json_response(found)

    async def _explain(self, request: web.Request) -> web.Response:
        authorize(request, self._server.settings.admin)
        table, row = (unescape(request.query.get(name, "")) for name in ("table", "row"))
        if not is_table_name(table) or not row:
            raise web.HTTPBadRequest(text="give a table's name, and a row that is not empty\n")
        answers = await self._server.serving.ask("explain", canonical_table(table), row)
        return web.json_response({"workers": answers})

    async def _observed(self, request: web.Request) -> web.StreamResponse:
        authorize(request, self._server.settings.admin)
        if self._server.observer is None:
            raise web.HTTPConflict(text="it is not observing; set mode: observe, or give a trace\n")
        accesses, offset = list(self._server.observer.recent), time() - clock()
        response = web.StreamResponse(headers={"Content-Type": "text/csv"})
        await response.prepare(request)
        await response.write(traces.HEADER.encode())
        for at in range(0, len(accesses), _ACCESSES_PER_BREATH):
            some = (
                a._replace(time=a.time + offset)
                for a in accesses[at : at + _ACCESSES_PER_BREATH]
                if a.row
            )
            await response.write(traces.lines(some).encode())
            await asyncio.sleep(0)
        return response

    async def _observed_settings(self, request: web.Request) -> web.Response:
        authorize(request, self._server.settings.admin)
        return web.json_response(for_learning(self._server.settings))

    async def _purge(self, request: web.Request) -> web.Response:
        authorize(request, self._server.settings.admin)
        try:
            asked = _Purge.model_validate_json(await request.read())
        except ValidationError as invalid:
            error = invalid.errors()[0]
            raise web.HTTPBadRequest(text=f"{error['loc']}: {error['msg']}\n") from None
        if asked.all == bool(asked.table) or (asked.all and asked.rows is not None):
            raise web.HTTPBadRequest(text='give {"table": ..., "rows": [...]} or {"all": true}\n')
        rows = None if asked.rows is None else [unescape(row) for row in asked.rows]
        table = asked.table.encode() if asked.table else None
        answers = await self._server.serving.ask("cached", table, rows or []) if table else []
        if rows != []:
            self._server.router.changes.report(Record(Kind.PURGE, table or ALL_TABLES, rows or []))
        what = f"table {asked.table}" if rows is None else f"{len(rows)} rows of {asked.table}"
        reply: dict[str, Any] = {"purged": "everything" if asked.all else what}
        if len(answers) == self._server.settings.workers:
            in_table, in_rows = map(sum, zip(*answers, strict=True))
            if not in_table:
                reply["note"] = f"nothing of a table named {asked.table} is cached; check the name"
            elif rows and not in_rows:
                reply["note"] = f"no such row of {asked.table} is cached, unless within a scan"
        log.info("%s", reply.get("note", f"purged {reply['purged']}"))
        return web.json_response(reply)


async def _file(body: bytes, kind: str, request: web.Request) -> web.Response:
    headers = {"Content-Security-Policy": _POLICY, "X-Content-Type-Options": "nosniff"}
    return web.Response(body=body, content_type=kind, charset="utf-8", headers=headers)
