"""What stands in for `Serving` when there are several workers.

The supervisor accepts each connection and passes it to the next worker in turn. So the load is
even, and a connection that comes while no worker is up waits rather than being refused.
"""

import asyncio
import contextlib
import itertools
import socket
from collections.abc import Sequence
from functools import partial
from time import time
from typing import Any

from prometheus_client.metrics_core import Metric

from palpatine.cache.store import ALL_TABLES
from palpatine.config.document import ConfigError
from palpatine.config.settings import Settings

from ...calls.router import Router
from ...core.changes import Record, table_changed
from ...core.metrics import Metrics
from ...core.outlet import Outlet
from ...feed.stream import WORKER
from ...front.door import Refusals
from ...net.accept import accept
from ...net.tasks import spawn
from ..exposition import merge, refusals
from ..housekeeping import Housekeeping
from .channel import Gone
from .handle import Briefing, WorkerHandle
from .inbox import deliver
from .worker import CATCH_UP, LEASE
from .write_table import Notice, WriteTable, create

_START_TIMEOUT, _ASK_TIMEOUT, _STOP_GRACE = 60.0, 2.0, 5.0
_RETRY = 0.02


class Supervisor:
    def __init__(self, settings: Settings, metrics: Metrics, outlet: Outlet) -> None:
        count, self.stopping = settings.workers, False
        self.write_table_file = create(count)
        self.write_table = shared = WriteTable(self.write_table_file, count + 1, count, self)
        # It serves nobody, but has the model, the leases, the TTLs and health checks.
        self.router = Router(settings, metrics, outlet, shared)
        lease = self.router.engine.lease
        lease.changed = lambda: shared.post(LEASE, lease.since, lease.until)
        self.router.changes.coverage.on_change = shared.post
        self._refusals = Refusals(metrics)
        self._housekeeping = Housekeeping()
        self._recovering: set[asyncio.Task[None]] = set()
        self.handles = [WorkerHandle(self, slot) for slot in range(count)]
        self._turns, self._numbers = itertools.cycle(self.handles), itertools.count(1)
        self._keepers: list[asyncio.Task[None]] = []
        self._acceptors: list[asyncio.Task[None]] = []
        self._scraped: dict[WorkerHandle, list[Metric]] = {}
        self._retired: list[Metric] = []  # what workers that have died had counted

    @property
    def share(self) -> Settings:
        """The settings for one worker."""
        settings, count = self.router.engine.settings, len(self.handles)
        settings = settings.vary("cache", size=settings.cache.size // count)
        return settings.vary("limits", connections=-(-settings.limits.connections // count))

    @property
    def up(self) -> int:
        return sum(handle.inbox is not None for handle in self.handles)

    async def prepare(self) -> None:
        self._housekeeping = Housekeeping((self.write_table.catch_up, CATCH_UP))
        self._keepers = [spawn(handle.keep_running()) for handle in self.handles]
        for _ in range(round(_START_TIMEOUT / _RETRY)):
            if self.up == len(self.handles):
                return
            await asyncio.sleep(_RETRY)
        raise ConfigError("workers: they did not all start; see the log above")

    async def accept(self, ports: Sequence[Sequence[socket.socket]]) -> None:
        self._acceptors = [
            spawn(accept(each, partial(self.take, place), self._refusals.out_of_files))
            for place, port in enumerate(ports)
            for each in port
        ]

    def stop_accepting(self) -> None:
        for acceptor in self._acceptors:
            acceptor.cancel()

    def configure(self, settings: Settings) -> None:
        for handle in self.handles:
            if handle.channel:
                handle.channel.tell("configure", self.share)

    async def ask(self, question: str, *arguments: Any) -> list[Any]:
        answers = await asyncio.gather(*(self._ask(m, question, *arguments) for m in self.handles))
        return [answer for answer in answers if answer is not None]

    async def metrics(self) -> list[Metric]:
        async def scrape(handle: WorkerHandle) -> None:
            if (answer := await self._ask(handle, "metrics")) is not None:
                self._scraped[handle] = answer

        await asyncio.gather(*map(scrape, self.handles))
        return merge(
            [*self._scraped.values(), self._retired, [refusals(self.router.engine.metrics)]]
        )

    async def drain(self) -> bool:
        self.stopping = True
        self.stop_accepting()
        for handle in self.handles:
            if handle.channel:
                handle.channel.tell("stop")
        if self._keepers:
            timeout = self.router.engine.settings.drain_timeout + _STOP_GRACE
            for keeper in (await asyncio.wait(self._keepers, timeout=timeout))[1]:
                keeper.cancel()
            await asyncio.wait(self._keepers)
        self._housekeeping.close()
        self.write_table.catch_up()
        return not self.write_table.busy

    def hear(self, slot: int, record: Record) -> None:
        self.router.changes.apply(record, WORKER)
        self.router.engine.announce(record)

    def hear_of_leases(self, notice: Notice) -> None:
        """Only it posts those."""

    def missed(self) -> None:
        for handle in self.handles:
            self._recovering.add(task := spawn(self._recover_ttls(handle)))
            task.add_done_callback(self._recovering.discard)

    async def _recover_ttls(self, handle: WorkerHandle) -> None:
        with contextlib.suppress(Gone):
            for record in await handle.channel.ask("ttls") if handle.channel else ():
                self.hear(handle.slot, record)

    async def briefing(self) -> Briefing:
        """For a worker that is new, or has missed some notices."""
        engine = self.router.engine
        self.write_table.catch_up()
        while self._recovering:
            await asyncio.sleep(_RETRY)
        leases: list[Notice] = [(LEASE, engine.lease.since, engine.lease.until)]
        leases += self.router.changes.coverage.notices()
        return self.write_table.posted, leases, list(engine.ttls.records(time()))

    def lost(self, handle: WorkerHandle) -> None:
        engine = self.router.engine
        counted = [family for family in self._scraped.pop(handle, []) if family.type != "gauge"]
        self._retired = merge([self._retired, counted])
        engine.metrics.worker_restarts += 1
        # Other proxies never heard of its last writes, which may land late.
        for delay in 0, engine.settings.cache.write_quarantine:
            asyncio.get_running_loop().call_later(delay, engine.announce, table_changed(ALL_TABLES))

    async def _ask(self, handle: WorkerHandle, question: str, *arguments: Any) -> Any:
        with contextlib.suppress(Gone, TimeoutError):
            if handle.channel and handle.inbox:
                async with asyncio.timeout(_ASK_TIMEOUT * (10 if question == "hottest" else 1)):
                    return await handle.channel.ask("ask", question, *arguments)
        return None

    async def take(self, place: int, connection: socket.socket) -> None:
        with connection:
            while not (self._pass(place, connection) or self.stopping):
                await asyncio.sleep(_RETRY)

    def _pass(self, place: int, connection: socket.socket) -> bool:
        for handle in itertools.islice(self._turns, len(self.handles)):
            with contextlib.suppress(OSError):
                if handle.inbox:
                    deliver(handle.inbox, place, next(self._numbers), connection)
                    return True
        return False
