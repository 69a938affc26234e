"""The main process: starting its parts, reloading them, and stopping in order."""

import asyncio
import contextlib
import logging
import os
import signal
import socket
from collections.abc import Callable, Sequence
from typing import Any, Protocol

from palpatine.cache.store import ALL_TABLES
from palpatine.config.settings import Settings
from palpatine.config.units import HostPort, format_size
from palpatine.mining.traces import Access

from ..calls.observer import Observer
from ..calls.router import Router
from ..core.changes import Kind, Record
from ..core.metrics import Metrics
from ..core.outlet import Outlet
from ..feed.receiver import Receiver
from ..front.exposure import CURE, exposure
from ..front.ports import Ports
from ..learning.miner import Miner
from ..learning.recorder import Recorder
from ..net.clock import clock
from ..net.tasks import spawn
from ..net.tls import server_context
from .housekeeping import TICK, Housekeeping, prepare_process
from .reload import Reloader
from .serving import Serving
from .warmth import Warmth
from .workers.supervisor import Supervisor

log = logging.getLogger(__name__)

_MODEL_WAIT, _FEED_WAIT = 10.0, 2.0
# After a takeover, a client that had just connected gets this long to make its call.
_HANDOVER_GRACE = 1.0


class AdminPort(Protocol):
    async def start(self, sockets: Sequence[socket.socket]) -> None: ...

    async def stop(self) -> None: ...


class Server(Outlet):
    def __init__(self, reloader: Reloader, admin: Callable[["Server"], AdminPort]) -> None:
        self._reloader = reloader
        self.settings = settings = reloader.settings
        server_context(settings.listen)  # so that a bad certificate stops it before any worker
        self.metrics = Metrics()
        self.serving = (
            Supervisor(settings, self.metrics, self)
            if settings.workers > 1
            else Serving(Router(settings, self.metrics, self))
        )
        self.router = router = self.serving.router
        self._publish: Callable[[Record], None] = lambda record: None
        self.feed = Receiver(settings, router.changes) if settings.feed_enabled else None
        self.miner = Miner(router.engine)
        self.recorder = Recorder(settings.trace, self.metrics)
        self.observer: Observer | None = None
        self._admin = admin(self)
        self._ports = Ports(settings.listen.address)
        self._stop = asyncio.Event()
        self._inheriting = self._succeeded = False

    @property
    def unready(self) -> str | None:
        if self._stop.is_set():
            return "draining"
        return self.router.gateways.health.problem if self.serving.up else "no worker is up"

    async def run(self, takeover: bool = False) -> None:
        """Serve until SIGTERM or SIGINT. Raises ConfigError if a port cannot be opened."""
        loop, settings, settled = asyncio.get_running_loop(), self.settings, False
        loop.add_signal_handler(signal.SIGTERM, self._stop.set)
        loop.add_signal_handler(signal.SIGINT, self._stop.set)
        loop.add_signal_handler(signal.SIGHUP, self._reloader.request)
        async with contextlib.AsyncExitStack() as stack:
            stack.callback(lambda: self._ports.sign_off(settled))
            stack.callback(prepare_process(settings).close)
            self._set_observer()
            await self._start_parts(stack)
            try:
                await self.serving.prepare()
                await self._listen(stack, takeover)
                stack.callback(
                    spawn(self._reloader.watch(self._configure, self.metrics.reloads)).cancel
                )
                log.info(
                    "listening on %s, admin on %s", settings.listen.address, settings.admin.address
                )
                self._describe()
                if exposed := exposure(settings):
                    log.warning("%s %s", exposed, CURE)
                model = settings.model_path if settings.prefetch.warm_rows else None
                if warmth := model and Warmth(model, self.serving.ask):
                    stack.callback(spawn(self._stay_warm(warmth)).cancel)
                await self._stop.wait()
                self._ports.release()
                if warmth:
                    await warmth.save()
                await asyncio.sleep(_HANDOVER_GRACE if self._succeeded else 0)
            finally:
                settled = await self.serving.drain() and not self._inheriting
            await self.recorder.flush()
        log.info("stopped")

    async def _start_parts(self, stack: contextlib.AsyncExitStack) -> None:
        settings, shared = self.settings, None
        self.router.gateways.health.start()
        stack.push_async_callback(self.router.gateways.stop)
        stack.callback(Housekeeping((self.recorder.flush, 0.5), (self._observe, TICK / 2)).close)
        if self.feed:
            stack.callback(self.feed.close)
            stack.callback(Housekeeping((self.feed.review, TICK)).close)
        if self.feed and settings.redis.url:
            from ..feed.bus import Bus  # Importing the Redis client takes time and memory.

            bus = Bus(settings, self.feed)
            stack.push_async_callback(bus.stop)
            self.announces, self._publish = True, bus.announce
            self.miner.share = bus.models.offer
            shared = await bus.models.fetch()
        self.miner.start(shared)
        stack.push_async_callback(self.miner.stop)
        if shared or ((path := settings.model_path) and os.path.exists(path)):
            await asyncio.wait([spawn(self.miner.loaded.wait())], timeout=_MODEL_WAIT)
        deadline = clock() + _FEED_WAIT * (settings.feed.address is None)
        while self.feed and self.feed.watch.problem and clock() < deadline:
            await asyncio.sleep(TICK / 4)

    async def _listen(self, stack: contextlib.AsyncExitStack, takeover: bool) -> None:
        settings, ports = self.settings, self._ports
        clients = [("listen", settings.listen.address), *(("ports", at) for at in settings.ports)]
        others: list[tuple[str, HostPort]] = [("admin", settings.admin.address)]
        others += [("feed", settings.feed.address)] if settings.feed.address else []
        if takeover:
            for key, address in (*clients, *others):
                ports.check(key, address)
            if ports.take_over():
                self._inheriting = True
                self.router.changes.apply(Record(Kind.BLOCK, ALL_TABLES, []))
                stack.callback(spawn(self._outlast_predecessor()).cancel)
        sockets = [ports.open(key, address) for key, address in (*clients, *others)]
        await self.serving.accept(sockets[: len(clients)])
        if self.feed and settings.feed.address:
            await self.feed.listen(sockets[-1])
        stack.push_async_callback(self._admin.stop)
        await self._admin.start(sockets[len(clients)])
        stack.callback(spawn(ports.offer(self._leave)).cancel)

    async def _stay_warm(self, warmth: Warmth) -> None:
        while self._inheriting:  # The old proxy saves its keys as it goes.
            await asyncio.sleep(TICK)
        await warmth.run()

    async def _outlast_predecessor(self) -> None:
        log.info("took over the ports; nothing is cached until the old proxy has gone")
        if not await self._ports.predecessor_settled():
            log.warning("it left writes unsettled, so caching waits for cache.write_quarantine")
            await asyncio.sleep(self.settings.cache.write_quarantine)
        self.router.changes.apply(Record(Kind.UNBLOCK, ALL_TABLES, []))
        self._inheriting = False
        log.info("the old proxy has gone")

    def _leave(self) -> None:
        log.info("handing the ports to a new proxy")
        self.router.changes.apply(Record(Kind.BLOCK, ALL_TABLES, []))
        self.serving.stop_accepting()
        spawn(self._admin.stop())
        if self.feed:
            self.feed.close()
        self._succeeded = True
        self._stop.set()

    def _configure(self, settings: Settings) -> None:
        self.settings = settings
        logging.getLogger().setLevel(settings.log_level.upper())
        self.router.configure(settings)
        self.serving.configure(settings)
        self.miner.configure(settings)
        self.recorder.settings = settings.trace
        self._set_observer()
        if self.feed:
            self.feed.configure(settings)
        self._describe()

    def _set_observer(self) -> None:
        engine = self.router.engine
        if self.settings.mode != "observe":
            self.observer = None
        elif self.observer:
            self.observer.configure(self.settings)
        else:
            self.observer = Observer(engine)

    def take_log(self, log: list[Any]) -> None:
        self.miner.flush(log)

    def announce(self, record: Record) -> None:
        self._publish(record)

    def tap(self, access: Access) -> None:
        if self.settings.trace.directory:
            self.recorder.add(access)
        if self.observer:
            self.observer.add(access)

    async def _observe(self) -> None:
        if self.observer:
            await self.observer.work()

    def _describe(self) -> None:
        settings = self.settings
        if settings.mode == "observe":
            log.info("observing: every call is forwarded; run `palpatine advise` for a forecast")
            return
        size = format_size(settings.cache.size)
        log.info("cache of %s, prefetch %s", size, settings.prefetch.heuristic)
        log.info("changes made behind the proxy %s", settings.staleness_bound)
