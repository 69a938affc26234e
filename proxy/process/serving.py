"""The part of a process that serves clients: its listeners, and the upkeep of its cache."""

import asyncio
import logging
import socket
from collections.abc import Sequence
from time import process_time
from typing import Any

from prometheus_client.metrics_core import Metric

from palpatine.config.names import escape
from palpatine.config.settings import Settings

from ..calls.router import Router
from ..calls.warming import hottest, warm
from ..core.explain import cached, explain
from ..core.refresh import Refresher
from ..front.listener import Listener
from ..net.clock import clock
from ..net.tasks import spawn
from ..net.tls import server_context
from .exposition import serving_metrics
from .housekeeping import TICK, Housekeeping

log = logging.getLogger(__name__)

_LOG_PERIOD = 60.0


class Serving:
    up = 1  # workers

    def __init__(self, router: Router) -> None:
        settings, self.router = router.engine.settings, router
        tls, addresses = server_context(settings.listen), [settings.listen.address, *settings.ports]
        self.listeners = [Listener(router, address, tls) for address in addresses]
        self._housekeeping = Housekeeping()
        self._looked = clock(), process_time()
        self._quiet_until = 0.0
        self._hottest: list[bytes] = []
        self._read_since = True  # that list was made
        self._refresher = Refresher(router.engine, router.prefetches)

    async def prepare(self) -> None:
        self._housekeeping = Housekeeping(
            (self._tidy, TICK), (self.router.scanners.close_abandoned, 1.0)
        )

    async def accept(self, ports: Sequence[Sequence[socket.socket]]) -> None:
        """Take over these listening sockets: some for each listener, in order."""
        for listener, sockets in zip(self.listeners, ports, strict=True):
            listener.start(sockets)

    def stop_accepting(self) -> None:
        for listener in self.listeners:
            listener.stop_accepting()

    def configure(self, settings: Settings) -> None:
        for listener in self.listeners:
            listener.configure()

    async def answer(self, question: str, *arguments: Any) -> Any:
        if question == "metrics":
            return self._metrics()
        if question == "explain":
            return explain(self.router.engine, arguments[0], arguments[1], clock())
        if question == "cached":
            return cached(self.router.engine, arguments[0], arguments[1])
        if question == "hottest":
            return await self._list_hottest()
        if question == "examples":
            return self.router.engine.governor.sources.examples()
        if question == "warm":
            spawn(warm(self.router.engine, self.router.prefetches, arguments[0]))
            return None
        return self.router.engine.governor.tallies()

    async def ask(self, question: str, *arguments: Any) -> list[Any]:
        """Return each worker's answer."""
        return [await self.answer(question, *arguments)]

    async def metrics(self) -> list[Metric]:
        return self._metrics()

    async def _list_hottest(self) -> list[bytes]:
        """Listing walks every table, which an idle proxy need not do again."""
        if self._read_since:
            self._read_since = False
            self._hottest = await hottest(self.router.engine)
        return self._hottest

    def _metrics(self) -> list[Metric]:
        connections = sum(len(listener.connections) for listener in self.listeners)
        return list(serving_metrics(self.router, connections))

    async def drain(self) -> bool:
        """Say whether every write has been settled."""
        settings = self.router.engine.settings
        log.info("draining %d calls", self.router.calls)
        await asyncio.gather(*(each.drain(settings.drain_timeout) for each in self.listeners))
        self._housekeeping.close()
        closing = spawn(self.router.scanners.close_abandoned(everything=True))
        await asyncio.wait([closing], timeout=settings.upstream.connect_timeout)
        return self.router.quarantine.empty and not self.router.calls

    async def _tidy(self) -> None:
        engine = self.router.engine
        (then, spent), self._looked = self._looked, (now := clock(), process_time())
        self.router.predictor.tick(now, (self._looked[1] - spent) / max(now - then, TICK))
        self.router.schemas.refresh(used := engine.in_use(now))
        self._refresher.tick(now, used)
        self._read_since |= bool(used)
        if engine.turned_away is not None and now >= self._quiet_until:
            problem = "table %s is not cached: %d others are in use, which is the most"
            log.warning(problem, escape(engine.turned_away), len(engine.tables))
            engine.turned_away, self._quiet_until = None, now + _LOG_PERIOD
        while engine.cache.sweep(clock() - engine.settings.cache.max_age):
            await asyncio.sleep(0)
