"""The serving process: starting its parts, its housekeeping, and stopping in order."""

import asyncio
import contextlib
import gc
import logging
import os
import resource
import signal
from collections.abc import Awaitable, Callable
from time import monotonic

from palpatine.config.document import ConfigError
from palpatine.config.settings import Settings
from palpatine.config.units import HostPort, format_duration, format_size

from .admin import Admin
from .feed.receiver import Receiver
from .link import spawn
from .listener import Listener
from .metrics import Metrics
from .miner import Miner
from .recorder import Recorder
from .reload import Reloader
from .router import Router
from .tls import server_context
from .upstream.errors import describe
from .upstream.pool import Pool

log = logging.getLogger(__name__)

_TICK = 0.1
_MODEL_WAIT = 3.0
# A full garbage collection walks every cached entry while clients wait. Entries are freed by their
# reference counts, so young objects are collected every tick and the rest only this often.
_FULL_COLLECTION = 3600.0


class Server:
    def __init__(self, reloader: Reloader) -> None:
        self._reloader = reloader
        self.settings = settings = reloader.settings
        self.metrics = Metrics()
        self.router = Router(settings, self.metrics, Pool(settings, self.metrics))
        tls, addresses = server_context(settings.listen), [settings.listen.address, *settings.ports]
        self.listeners = [Listener(self.router, address, tls) for address in addresses]
        self.feed = Receiver(settings, self.router.outside) if settings.feed.enabled else None
        self.miner = Miner(self.router.engine)
        self.recorder = Recorder(settings.trace, self.metrics)
        self.router.engine.tap = self.recorder.add if settings.trace.directory else None
        self._admin = Admin(self)
        self._stop = asyncio.Event()

    @property
    def unready(self) -> str | None:
        return "draining" if self._stop.is_set() else self.router.pool.problem

    async def run(self) -> None:
        """Serve until SIGTERM or SIGINT. Raises ConfigError if a port cannot be opened."""
        loop, settings = asyncio.get_running_loop(), self.settings
        loop.add_signal_handler(signal.SIGTERM, self._stop.set)
        loop.add_signal_handler(signal.SIGINT, self._stop.set)
        loop.add_signal_handler(signal.SIGHUP, self._reloader.request)
        _prepare_process(settings)
        async with contextlib.AsyncExitStack() as stack:
            self.router.pool.start()
            stack.push_async_callback(self.router.pool.stop)
            self.miner.start()
            stack.push_async_callback(self.miner.stop)
            if (path := settings.model_path) and os.path.exists(path):
                await asyncio.wait([spawn(self.miner.loaded.wait())], timeout=_MODEL_WAIT)
            if self.feed and settings.feed.address:
                stack.callback(self.feed.close)
                await _bind(self.feed.listen(settings.feed.address), "feed", settings.feed.address)
                stack.callback(spawn(_repeat(self.feed.review)).cancel)
            for listener in self.listeners:
                await _bind(listener.start(), "listen", listener.address)
            stack.push_async_callback(self._admin.stop)
            await _bind(self._admin.start(), "admin", settings.admin.address)
            for chore in (
                self._reloader.watch(self._configure, self.metrics.reloads),
                _repeat(self._tidy),
                _repeat(self.recorder.flush, 0.5),
                _repeat(_collect_all, _FULL_COLLECTION),
                _repeat(self.router.scanners.close_abandoned, 1.0),
            ):
                stack.callback(spawn(chore).cancel)
            log.info(
                "listening on %s, admin on %s", settings.listen.address, settings.admin.address
            )
            self._announce()
            await self._stop.wait()
            await self._drain()
            await self.recorder.flush()
        log.info("stopped")

    async def _drain(self) -> None:
        log.info("draining %d calls", sum(listener.calls for listener in self.listeners))
        timeout = self.settings.drain_timeout
        await asyncio.gather(*(listener.drain(timeout) for listener in self.listeners))
        closing = spawn(self.router.scanners.close_abandoned(everything=True))
        await asyncio.wait([closing], timeout=self.settings.upstream.connect_timeout)

    def _configure(self, settings: Settings) -> None:
        self.settings = settings
        logging.getLogger().setLevel(settings.log_level.upper())
        self.router.configure(settings)
        self.miner.configure(settings)
        self.recorder.settings = settings.trace
        self.router.engine.tap = self.recorder.add if settings.trace.directory else None
        if self.feed:
            self.feed.watch.timeout = settings.feed.timeout
        self._announce()

    def _announce(self) -> None:
        cache = self.settings.cache
        log.info(
            "cache of %s, prefetch %s", format_size(cache.size), self.settings.prefetch.heuristic
        )
        log.info("changes made behind the proxy %s", _bound(self.settings))

    async def _tidy(self) -> None:
        gc.collect(1)
        self.router.schemas.refresh()
        while self.router.engine.cache.sweep(monotonic() - self.settings.cache.max_age):
            await asyncio.sleep(0)


def _bound(settings: Settings) -> str:
    mode, feed, max_age = settings.cache.coherence, settings.feed, settings.cache.max_age
    others = settings.ports or any(t.coherence or t.max_age for t in settings.tables.values())
    if mode.name != "immediate":
        bound = f"show as the mode `{mode}` allows"
    elif feed.enabled:
        bound = f"show as the feed reports them, within {format_duration(feed.timeout)} at worst"
    else:
        bound = f"show within {format_duration(max_age)} (cache.max_age): there is no feed"
    return bound + ("; some tables or ports have their own bounds" if others else "")


async def _collect_all() -> None:
    gc.collect()


async def _repeat(chore: Callable[[], Awaitable[None]], period: float = _TICK) -> None:
    while True:
        await asyncio.sleep(period)
        try:
            await chore()
        except Exception:
            log.exception("housekeeping failed")


async def _bind(opening: Awaitable[None], key: str, address: HostPort) -> None:
    try:
        await opening
    except OSError as error:
        raise ConfigError(f"{key}: cannot listen on {address}: {describe(error)}") from None


def _prepare_process(settings: Settings) -> None:
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    files = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    if 0 <= files < settings.limits.connections:
        log.warning("only %d files may be open, which is under limits.connections", files)
    gc.freeze()
    gc.disable()
