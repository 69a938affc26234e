"""The supervisor's end of one worker: starting it, restarting it, and keeping its model current."""

import asyncio
import contextlib
import logging
import socket
import sys
from typing import Any, Protocol

from palpatine.config.settings import Settings
from palpatine.mining.model import pieces
from palpatine.mining.traces import Access

from ...calls.router import Router
from ...core.changes import Kind, Record
from ...net.clock import clock
from ...net.tasks import spawn
from .channel import Channel, Gone

log = logging.getLogger(__name__)

_FIRST_RETRY, _LAST_RETRY = 0.05, 5.0
_MODEL_POLL = 0.05


class Supervisor(Protocol):
    router: Router
    handles: list["WorkerHandle"]
    stopping: bool
    write_table_file: int

    @property
    def share(self) -> Settings: ...

    def coverage(self) -> tuple[int, list[tuple[Any, ...]]]: ...

    def lost(self, handle: "WorkerHandle") -> None: ...


class WorkerHandle:
    def __init__(self, supervisor: Supervisor, slot: int) -> None:
        self.slot = slot
        self.channel: Channel | None = None
        self.inbox: socket.socket | None = None  # while it takes connections
        self._supervisor, self._engine = supervisor, supervisor.router.engine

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

    def on_announce(self, record: Record) -> None:
        if record.kind == Kind.CELL_TTL:
            self._supervisor.router.outside.apply(record)
        self._engine.announce(record)

    def on_coverage(self) -> tuple[int, list[tuple[Any, ...]]]:
        return self._supervisor.coverage()

    def on_stopping(self) -> None:
        self.inbox = None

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
                *command, *map(str, (self.slot, *files)), pass_fds=files
            )
            log.info("worker %d is process %d", self.slot, process.pid)
            theirs.close()
            their_inbox.close()
            inbox.setblocking(False)
            try:
                channel = self.channel = await Channel.open(
                    socket.socket(fileno=ours.detach()), self
                )
                channel.tell("start", supervisor.share, supervisor.router.outside.cell_ttls())
                if supervisor.stopping:
                    channel.tell("stop")
                stack.callback(spawn(self._send_models(channel, inbox)).cancel)
                await channel.run()
                self.inbox = self.channel = None
                return await process.wait()
            finally:
                self.inbox = self.channel = None
                with contextlib.suppress(ProcessLookupError):
                    process.kill()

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
                        self.inbox = inbox
                    while await channel.ask("catch_up_model"):
                        pass
                    sent = version
                await asyncio.sleep(_MODEL_POLL)
