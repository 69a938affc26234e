"""The supervisor's end of one worker: starting it, restarting it, and keeping its model current."""

import asyncio
import contextlib
import logging
import os
import socket
import sys
from typing import Any, Protocol

from palpatine.config.settings import Settings
from palpatine.mining.model import pieces
from palpatine.mining.traces import Access

from ...calls.router import Router
from ...core.changes import Record
from ...net.clock import clock
from ...net.tasks import spawn
from .channel import Channel, Gone
from .inbox import waiting
from .watchdog import LOOK, Watchdog
from .write_table import Notice, WriteTable

log = logging.getLogger(__name__)

_FIRST_RETRY, _LAST_RETRY = 0.05, 5.0
_MODEL_POLL = 0.05

# How much the supervisor has posted, notices that stand for all leases until then, and the TTLs.
Briefing = tuple[int, list[Notice], list[Record]]


class Supervisor(Protocol):
    router: Router
    handles: list["WorkerHandle"]
    stopping: bool
    write_table: WriteTable
    write_table_file: int

    @property
    def share(self) -> Settings: ...

    async def briefing(self) -> Briefing: ...

    async def take(self, place: int, connection: socket.socket) -> None: ...

    def lost(self, handle: "WorkerHandle") -> None: ...


class WorkerHandle:
    def __init__(self, supervisor: Supervisor, slot: int) -> None:
        self.slot = slot
        self.channel: Channel | None = None
        self._inbox: socket.socket | None = None  # from when it has started until it stops
        self._responsive = True
        self._supervisor, self._engine = supervisor, supervisor.router.engine

    @property
    def inbox(self) -> socket.socket | None:
        """While it takes connections."""
        return self._inbox if self._responsive else None

    async def keep_running(self) -> None:
        retry = _FIRST_RETRY
        while True:
            started = clock()
            try:
                problem = f"it ended with status {await self._run()}"
            except OSError as error:
                problem = repr(error)
            if self._supervisor.stopping:
                return
            log.warning("restarting worker %d: %s", self.slot, problem)
            self._supervisor.lost(self)
            retry = _FIRST_RETRY if clock() - started > 5 else min(2 * retry, _LAST_RETRY)
            await asyncio.sleep(retry)

    def on_log(self, reads: list[Any], accesses: list[Access], dropped: int, untraced: int) -> None:
        engine = self._engine
        engine.outlet.take_log(reads)
        engine.metrics.mining_dropped += dropped
        engine.metrics.traced["dropped"] += untraced
        for access in accesses:
            engine.outlet.tap(access)

    def on_changed(self) -> None:
        self._supervisor.write_table.catch_up()

    async def on_briefing(self) -> Briefing:
        return await self._supervisor.briefing()

    def on_stopping(self) -> None:
        self._inbox = None

    async def on_scan(self, slot: int, *call: Any) -> Any:
        handles = self._supervisor.handles
        with contextlib.suppress(Gone):
            if slot < len(handles) and (channel := handles[slot].channel):
                return await channel.ask("scan", *call)
        return 0, b"", call[-1]

    async def _run(self) -> int:
        supervisor = self._supervisor
        with contextlib.ExitStack() as stack:
            ours, theirs = map(stack.enter_context, socket.socketpair())
            inbox, their_inbox = map(stack.enter_context, socket.socketpair(type=socket.SOCK_DGRAM))
            files = supervisor.write_table_file, theirs.fileno(), their_inbox.fileno()
            command = [sys.executable, "-P", "-m", "palpatine.proxy.process.workers.worker"]
            process = await asyncio.create_subprocess_exec(
                *command, *map(str, (os.getpid(), self.slot, *files)), pass_fds=files
            )
            log.info("worker %d is process %d", self.slot, process.pid)
            theirs.close()
            inbox.setblocking(False)
            their_inbox.setblocking(False)
            stack.callback(self._take_back, their_inbox)
            stack.callback(spawn(self._watch(process, their_inbox)).cancel)
            try:
                channel = self.channel = await Channel.open(
                    socket.socket(fileno=ours.detach()), self
                )
                channel.tell("start", supervisor.share)
                if supervisor.stopping:
                    channel.tell("stop")
                stack.callback(spawn(self._send_models(channel, inbox)).cancel)
                await channel.run()
                self._inbox = self.channel = None
                return await process.wait()
            finally:
                self._inbox = self.channel = None
                with contextlib.suppress(ProcessLookupError):
                    process.kill()

    async def _watch(self, process: asyncio.subprocess.Process, their_inbox: socket.socket) -> None:
        watchdog = Watchdog(process.pid)
        while not watchdog.problem:
            self._responsive = watchdog.responsive
            if not self._responsive:
                self._take_back(their_inbox)
            await asyncio.sleep(LOOK)
            watchdog.look(self._supervisor.write_table.heartbeats[self.slot])
        log.warning("killing worker %d: %s", self.slot, watchdog.problem)
        with contextlib.suppress(ProcessLookupError):
            process.kill()

    def _take_back(self, their_inbox: socket.socket) -> None:
        """Give other workers the connections that this one has not picked up."""
        for place, _, connection in waiting(their_inbox):
            spawn(self._supervisor.take(place, connection))

    async def _send_models(self, channel: Channel, inbox: socket.socket) -> None:
        """It gets no connection until it has a model. If it falls behind, it gets a whole one."""
        model, sent = self._engine.model, None
        with contextlib.suppress(Gone):
            while True:
                if model.version != sent:
                    version, size, changes = model.version, model.size, model.last_changes
                    if changes is None or sent != version - 1:
                        changes = list(pieces(dict(model.entries)))
                        await channel.ask("model", None)
                    for piece in changes:
                        await channel.ask("model", piece)
                    await channel.ask("model", None, size)
                    if sent is None:
                        self._inbox = inbox
                    while await channel.ask("catch_up_model"):
                        pass
                    sent = version
                await asyncio.sleep(_MODEL_POLL)
