"""One serving process of several. The supervisor hands it connections, settings and the model."""

import asyncio
import contextlib
import logging
import signal
import socket
import sys
from typing import Any

import uvloop

from palpatine.config.settings import Settings
from palpatine.mining.items import ALL_STREAMS, PAUSE
from palpatine.mining.model import Changes
from palpatine.mining.traces import Access

from ...calls.router import Router
from ...core.caller import Caller, Identity
from ...core.changes import Kind, Record
from ...core.metrics import Metrics
from ...core.outlet import Outlet
from ...feed.coverage import SPAN, TERMS
from ...net.tasks import spawn
from ...upstream.errors import UpstreamError
from ...wire.codec import CALL, CODECS
from ...wire.message import Message
from ..housekeeping import Housekeeping, prepare_process, set_up_logging
from ..serving import Serving
from .channel import Channel, Gone
from .write_table import CHANGED, WRITTEN, WriteTable

log = logging.getLogger(__name__)

REPORTED, PURGED, LEASE = "reported", "purged", "lease"  # notices that the supervisor posts
_CATCH_UP = 0.02
_MAX_ACCESSES = 2000  # in one message


class Worker(Outlet):
    announces = True
    channel: Channel

    def __init__(self, slot: int, write_table: int, inbox: socket.socket) -> None:
        self.stop = asyncio.Event()
        self._slot, self._write_table_file, self._inbox = slot, write_table, inbox
        self._serving: Serving | None = None
        self._accesses: list[Access] = []
        self._dropped = self._untraced = 0
        self._overflowed = False  # Some writes were not announced.
        self._uncovered = False  # It has missed notices of leases, and has asked for them all.

    async def on_start(self, settings: Settings, ttls: list[Record]) -> None:
        set_up_logging(settings, f"worker {self._slot}: ")
        prepare_process(settings)
        loop = asyncio.get_running_loop()
        self._write_table = write_table = WriteTable(
            self._write_table_file, settings.workers + 1, self._slot
        )
        self._router = router = Router(settings, Metrics(), self, write_table)
        write_table.hear = self._hear
        loop.call_later(settings.cache.write_quarantine, write_table.disinherit)
        if settings.feed_enabled:
            write_table.overrun = self._lose_coverage
            self._lose_coverage()
        for record in ttls:
            router.outside.apply(record)
        router.scanners.worker, router.scanners.pass_on = self._slot, self._pass_on
        router.gateways.health.start()
        self._serving = Serving(router)
        await self._serving.prepare()
        self._housekeeping = Housekeeping((write_table.catch_up, _CATCH_UP), (self._send_log, 0.1))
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
        while True:
            try:
                note, files, _, _ = socket.recv_fds(self._inbox, 16, 1)
            except BlockingIOError:
                return
            for file in files:
                listener = serving.listeners[int.from_bytes(note[:2])]
                spawn(listener.adopt(socket.socket(fileno=file), int.from_bytes(note[2:])))

    def _hear(self, kind: str, *fields: Any) -> None:
        outside, engine = self._router.outside, self._router.engine
        if kind == WRITTEN:
            if state := engine.tables.get(fields[0]):
                engine.cache.invalidate(state.rows, fields[1])
        elif kind in (CHANGED, PURGED):
            outside.purge(*fields)
        elif kind == REPORTED:
            outside.apply(Record(*fields))
        elif self._uncovered:
            pass
        elif kind in (SPAN, TERMS):
            outside.coverage.apply(kind, *fields)
        elif kind == LEASE:
            broken = fields[0] != engine.lease.since
            engine.lease.since, engine.lease.until = fields
            if broken:
                outside.distrust()

    def _lose_coverage(self) -> None:
        if not self._uncovered:
            self._uncovered = True
            self._router.engine.lease.revoke()
            self._router.outside.coverage.clear()
            spawn(self._regain_coverage())

    async def _regain_coverage(self) -> None:
        with contextlib.suppress(Gone):
            posted, notices = await self.channel.ask("coverage")
            self._write_table.catch_up()
            self._uncovered = False
            for notice in notices:
                self._hear(*notice)
            self._write_table.replay(self._router.engine.settings.workers, posted)

    def announce(self, record: Record) -> None:
        if record.kind == Kind.CELL_TTL:
            self._write_table.post(REPORTED, *record)
        if record.kind == Kind.CELL_TTL or self._router.engine.settings.redis.url:
            if self.channel.backlog > self._router.engine.settings.mining.queue * 2:
                self._overflowed = True
            else:
                self.channel.tell("announce", record)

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
        elif engine.log or self._accesses or self._overflowed:
            reads = [ALL_STREAMS, PAUSE, *engine.log] if self._dropped else engine.log
            self.channel.tell("log", reads, self._accesses, self._dropped, self._untraced)
            if self._overflowed:
                self.channel.tell("announce", Record(Kind.EVERYTHING, b"", []))
            self._dropped, self._untraced, self._overflowed = 0, 0, False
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
    spawn(worker.channel.run()).add_done_callback(lambda _: worker.stop.set())
    await worker.stop.wait()
    worker.channel.tell("stopping")
    await worker.finish()
    await asyncio.wait([spawn(_flushed(worker.channel))], timeout=1)


async def _flushed(channel: Channel) -> None:
    while True:
        await asyncio.sleep(0.01)
        if not channel.backlog:
            return


if __name__ == "__main__":
    # A terminal signals the whole group. The supervisor says when to stop.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    uvloop.run(_main(*map(int, sys.argv[1:])))
