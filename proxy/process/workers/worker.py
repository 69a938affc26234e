"""One serving process of several. The supervisor hands it connections, settings and the model."""

import asyncio
import contextlib
import logging
import os
import signal
import socket
import sys
from time import time
from typing import Any

import uvloop

from palpatine.cache.store import ALL_TABLES
from palpatine.config.settings import Settings
from palpatine.mining.items import ALL_STREAMS, PAUSE
from palpatine.mining.model import Changes
from palpatine.mining.traces import Access

from ...calls.router import Router
from ...core.caller import Caller, Identity
from ...core.changes import Kind, Record, table_changed
from ...core.metrics import Metrics
from ...core.outlet import Outlet
from ...feed.stream import SUPERVISOR, WORKER
from ...net.tasks import spawn
from ...upstream.errors import UpstreamError
from ...wire.codec import CALL, CODECS
from ...wire.message import Message
from ..housekeeping import Housekeeping, prepare_process, set_up_logging
from ..serving import Serving
from .channel import Channel, Gone
from .inbox import waiting
from .watchdog import die_with
from .write_table import Notice, WriteTable

log = logging.getLogger(__name__)

LEASE = "lease"  # a notice of the whole cluster's, beside those of `Coverage`
CATCH_UP = 0.02
_MAX_ACCESSES = 2000  # in one message


class Worker(Outlet):
    channel: Channel

    def __init__(self, slot: int, write_table: int, inbox: socket.socket) -> None:
        self.stop = asyncio.Event()
        self._slot, self._write_table_file, self._inbox = slot, write_table, inbox
        self._serving: Serving | None = None
        self._accesses: list[Access] = []
        self._dropped = self._untraced = 0
        self._calling = False  # It is about to tell the supervisor that there are records to read.
        self._behind = 0  # requests for what it has missed, which are not yet answered

    async def on_start(self, settings: Settings) -> None:
        set_up_logging(settings, f"worker {self._slot}: ")
        prepare_process(settings)
        loop = asyncio.get_running_loop()
        self._write_table = write_table = WriteTable(
            self._write_table_file, settings.workers + 1, self._slot, self
        )
        self._router = router = Router(settings, Metrics(), self, write_table)
        self.announces = bool(settings.redis.url)
        loop.call_later(settings.cache.write_quarantine, self._disinherit)
        self.missed()
        router.scanners.worker, router.scanners.pass_on = self._slot, self._pass_on
        router.gateways.health.start()
        self._serving = Serving(router)
        await self._serving.prepare()
        self._housekeeping = Housekeeping((self._beat, CATCH_UP), (self._send_log, 0.1))
        self._inbox.setblocking(False)
        loop.add_reader(self._inbox, self._receive, self._serving)
        self.on_configure(settings)

    def on_configure(self, settings: Settings) -> None:
        logging.getLogger().setLevel(settings.log_level.upper())
        self._router.configure(settings)
        if self._serving:
            self._serving.configure(settings)

    def on_model(self, piece: Changes | None, size: int | None = None) -> None:
        """No piece starts a whole version, and a size ends any version."""
        model = self._router.engine.model
        if size is not None:
            model.commit(size)
        elif piece is None:
            model.restart()
        else:
            model.stage(piece)

    def on_catch_up_model(self) -> bool:
        return self._router.engine.model.catch_up()

    def on_ask(self, question: str, *arguments: Any) -> Any:
        assert self._serving
        self._write_table.catch_up()
        return self._serving.answer(question, *arguments)

    def on_ttls(self) -> list[Record]:
        self._write_table.catch_up()
        return list(self._router.engine.ttls.records(time()))

    async def on_scan(self, codec: str, name: bytes, body: bytes, identity: Identity | None) -> Any:
        """Serve a call for one of this worker's scanners, which reached another."""
        call, caller = Message(CODECS[codec], name, CALL, b"", body), Caller(0)
        caller.identity = identity
        try:
            reply = await self._router.serve(call, caller)
        except UpstreamError as error:
            reply = self._router.failure(call, str(error))
        return reply.kind, bytes(reply.body), identity

    def on_stop(self) -> None:
        self.stop.set()

    async def finish(self) -> None:
        if self._serving:
            self._receive(self._serving)
            asyncio.get_running_loop().remove_reader(self._inbox)
            await self._serving.drain()
            self._send_log()
            await self._router.gateways.stop()

    def _receive(self, serving: Serving) -> None:
        for place, number, connection in waiting(self._inbox):
            spawn(serving.listeners[place].adopt(connection, number))

    def _beat(self) -> None:
        self._write_table.heartbeats[self._slot] += 1
        self._write_table.catch_up()

    def _disinherit(self) -> None:
        if self._write_table.disinherit():  # A table may have changed since it was last described.
            self._router.changes.apply(table_changed(ALL_TABLES))

    def hear(self, slot: int, record: Record) -> None:
        router = self._router
        router.changes.apply(
            record, WORKER if slot < router.engine.settings.workers else SUPERVISOR
        )

    def hear_of_leases(self, notice: Notice) -> None:
        engine, (kind, *fields) = self._router.engine, notice
        if self._behind:
            return
        if kind == LEASE:
            broken = fields[0] != engine.lease.since
            engine.lease.since, engine.lease.until = fields
            if broken:
                engine.distrust()
        else:
            self._router.changes.coverage.apply(kind, *fields)

    def missed(self) -> None:
        """Cache nothing until the supervisor has given the TTLs and the leases."""
        self._behind += 1
        self._router.changes.apply(Record(Kind.BLOCK, ALL_TABLES, []), SUPERVISOR)
        spawn(self._recover())

    async def _recover(self) -> None:
        changes, write_table = self._router.changes, self._write_table
        with contextlib.suppress(Gone):
            posted, leases, ttls = await self.channel.ask("briefing")
            write_table.catch_up()
            self._behind -= 1
            for record in ttls:
                changes.apply(record, SUPERVISOR)
            if not self._behind:
                changes.coverage.clear()
                for notice in leases:
                    self.hear_of_leases(notice)
                write_table.repeat_leases(changes.engine.settings.workers, posted)
            changes.apply(Record(Kind.UNBLOCK, ALL_TABLES, []), SUPERVISOR)

    def announce(self, record: Record) -> None:
        """The supervisor finds it in the write table, and is only told to look now."""
        if not (self._calling or self.channel.backlog):
            self._calling = True
            asyncio.get_running_loop().call_soon(self._call_supervisor)

    def _call_supervisor(self) -> None:
        self._calling = False
        self.channel.tell("changed")

    def take_log(self, log: list[Any]) -> None:
        self._send_log()

    def tap(self, access: Access) -> None:
        self._accesses.append(access)
        if len(self._accesses) >= _MAX_ACCESSES:
            self._send_log()

    def _send_log(self) -> None:
        engine = self._router.engine
        if self.channel.backlog > engine.settings.mining.queue:
            self._dropped += len(engine.log) // 2
            self._untraced += len(self._accesses)
        elif engine.log or self._accesses:
            reads = [ALL_STREAMS, PAUSE, *engine.log] if self._dropped else engine.log
            self.channel.tell("log", reads, self._accesses, self._dropped, self._untraced)
            self._dropped = self._untraced = 0
        engine.log.clear()
        self._accesses.clear()

    async def _pass_on(self, slot: int, call: Message, caller: Caller) -> Message | None:
        asked = call.codec.name, call.name, bytes(call.body), caller.identity
        try:
            kind, body, identity = await self.channel.ask("scan", slot, *asked)
        except Gone:
            return None
        if caller.identity:
            caller.identity.answers = identity.answers
        return call.answer(body, kind) if kind else None


async def _main(slot: int, write_table: int, channel: int, inbox: int) -> None:
    worker = Worker(slot, write_table, socket.socket(fileno=inbox))
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, worker.stop.set)
    worker.channel = await Channel.open(socket.socket(fileno=channel), worker)
    spawn(_follow_supervisor(worker.channel))
    await worker.stop.wait()
    worker.channel.tell("stopping")
    await worker.finish()
    await asyncio.wait([spawn(_flushed(worker.channel))], timeout=1)


async def _follow_supervisor(channel: Channel) -> None:
    """A proxy that starts on the same ports would know nothing of this one's writes."""
    await channel.run()
    os._exit(1)


async def _flushed(channel: Channel) -> None:
    while True:
        await asyncio.sleep(0.01)
        if not channel.backlog:
            return


if __name__ == "__main__":
    # A terminal signals the whole group. The supervisor says when to stop.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    die_with(int(sys.argv[1]))
    uvloop.run(_main(*map(int, sys.argv[2:])))
