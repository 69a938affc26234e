"""The feed's parts in one proxy, and the port that region servers connect to."""

import asyncio
import logging
import socket
from collections.abc import Sequence
from functools import partial

from palpatine.config.settings import Settings

from ..net.clock import clock
from .intake import Intake
from .line import Line
from .regions import Regions
from .stream import ChangeStream
from .watch import Watch

log = logging.getLogger(__name__)

_LOG_PERIOD = 10.0


class Receiver:
    def __init__(self, settings: Settings, changes: ChangeStream) -> None:
        self.changes, self._settings = changes, settings
        self.watch = Watch(changes.lease, settings.feed.timeout)
        self.watch.needs_servers = bool(settings.feed.address or settings.feed.required)
        self.watch.peer_timeout = settings.redis.peer_timeout
        self.regions = Regions(self.watch, changes, lambda table: self._settings.strict(table))
        self.watch.lost = lambda sender: self.regions.lose(sender, clock())
        self.intake = Intake(self.watch, changes, self.regions)
        self.rejected, self.refusal = 0, ""  # how many senders or messages, and why the last was
        self.secret = (
            settings.feed.secret.get_secret_value().encode() if settings.feed.secret else b""
        )
        self.lines: set[Line] = set()
        self._servers: list[asyncio.Server] = []
        self._logged: str | None = ""
        self._breaks = 0
        self._quiet_until = 0.0

    def configure(self, settings: Settings) -> None:
        self._settings, self.watch.timeout = settings, settings.feed.timeout
        self.regions.reconsider()

    async def listen(self, sockets: Sequence[socket.socket]) -> None:
        serve = partial(asyncio.get_running_loop().create_server, partial(Line, self))
        self._servers = [await serve(sock=each) for each in sockets]

    def close(self) -> None:
        while self._servers:
            self._servers.pop().close()
        self.changes.coverage.renew([])
        for line in list(self.lines):
            line.close()

    def review(self) -> None:
        watch = self.watch
        for line in list(self.lines):
            line.review(clock())
        if watch.problem is None:
            watch.review(clock())
        if watch.breaks != self._breaks:
            self._breaks, self._logged = watch.breaks, watch.problem
            log.warning("feed lost, except for regions whose servers are heard: %s", watch.problem)
            self.changes.engine.distrust()
        if watch.problem is not None:
            watch.review(clock())
        self.regions.review(clock())
        if watch.problem != self._logged:
            self._logged = watch.problem
            if watch.problem:
                log.warning("feed is not healthy: %s", watch.problem)
            else:
                log.info("feed is healthy, from %d senders", len(watch.senders))

    def reject(self, source: object, problem: object) -> None:
        self.rejected, self.refusal = self.rejected + 1, str(problem)
        if clock() >= self._quiet_until:
            self._quiet_until = clock() + _LOG_PERIOD
            log.warning("feed from %s rejected: %s", source, problem)
