"""The admin port."""

from typing import TYPE_CHECKING

from aiohttp import web
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest

from .exposition import Exposition

if TYPE_CHECKING:
    from .server import Server

_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"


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
