"""The admin port."""

import logging
from typing import TYPE_CHECKING

from aiohttp import web
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from pydantic import Field, ValidationError

from palpatine.config.names import unescape
from palpatine.config.settings import Section
from palpatine.config.units import TableName

from .admin_guard import authorize
from .exposition import Exposition

if TYPE_CHECKING:
    from .server import Server

log = logging.getLogger(__name__)

_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"


class _Purge(Section):
    all: bool = False
    table: TableName | None = None
    rows: list[str] | None = Field(None, max_length=10_000)


class Admin:
    def __init__(self, server: "Server") -> None:
        self._server = server
        self._registry = CollectorRegistry()
        self._registry.register(Exposition(server))
        ProcessCollector(registry=self._registry)
        app = web.Application()
        app.router.add_get("/metrics", self._metrics)
        app.router.add_get("/healthz", self._health)
        app.router.add_get("/readyz", self._readiness)
        app.router.add_post("/purge", self._purge)
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)

    async def start(self) -> None:
        await self._runner.setup()
        await web.TCPSite(self._runner, *self._server.settings.admin.address).start()

    async def stop(self) -> None:
        await self._runner.cleanup()

    async def _metrics(self, request: web.Request) -> web.Response:
        body = generate_latest(self._registry)
        return web.Response(body=body, headers={"Content-Type": _METRICS_TYPE})

    async def _health(self, request: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def _readiness(self, request: web.Request) -> web.Response:
        problem = self._server.unready
        return web.Response(status=503 if problem else 200, text=f"{problem or 'ready'}\n")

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
        self._server.router.outside.purge(asked.table.encode() if asked.table else None, rows)
        what = f"table {asked.table}" if rows is None else f"{len(rows)} rows of {asked.table}"
        log.info("purged %s", what := "everything" if asked.all else what)
        return web.json_response({"purged": what})
