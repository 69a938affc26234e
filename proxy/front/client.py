"""One client's Thrift connection, and the hit path.

Calls are served one at a time, as a gateway serves them, so replies keep their order. A hit that
arrives alone in one read creates no task, decodes nothing and encodes nothing. While the engine
dozes, a hit does the least of `Engine.use` and `Engine.observe` itself, and the usual read is
recognised by one regular expression.
"""

import asyncio
import logging
from typing import TYPE_CHECKING

from ..core.caller import Caller
from ..core.metrics import HIT
from ..core.routes import Route
from ..net.clock import clock
from ..net.link import Link, spawn
from ..upstream.errors import UpstreamError
from ..wire.codec import CALL, ONEWAY, WireError
from ..wire.framing import Dialect, Splitter
from ..wire.message import SMALL, Message
from ..wire.methods import Read, RowWrite
from ..wire.reads import MAX_CARVED
from .express import Express

if TYPE_CHECKING:
    from .listener import Listener

log = logging.getLogger(__name__)

# Unserved bytes at which the proxy stops reading from a client.
_READ_AHEAD = 2 * SMALL
# A refused client may still be sending. Closing at once would reset the connection, and it would
# never see why.
_LINGER = 10.0


class Client(Link):
    def __init__(self, listener: "Listener", caller: Caller, dialect: Dialect) -> None:
        super().__init__()
        self.busy = 0  # with a call, or with two while a read is handed over to be sent again
        self._listener, self._caller, self._dialect = listener, caller, dialect
        self._router = listener.router
        self._engine = engine = listener.router.engine
        self._routes = engine.routes(dialect.codec, caller.port)
        self._splitter = Splitter(dialect, listener.router.gateways.limits)
        self._express = Express(self, caller, listener.router)
        self._carve, self._framed = dialect.codec.carve, dialect.framed
        self._hit_seconds = engine.metrics.call_seconds["hit"]
        self._touch = engine.cache.policy.touch
        self._clear = True  # Nothing is buffered, being served or waiting to be sent.
        self._reading = True
        self._ending = self._refused = self._scheduled = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self._write = self.transport.write

    def data_received(self, data: bytes) -> None:
        if self._clear and len(data) < MAX_CARVED:
            engine, call = self._engine, data
            if self._framed:
                call = data[4:] if int.from_bytes(data[:4]) == len(data) - 4 else b""
            usual = engine.dozing and not self._caller.alert and self._routes.usual
            if usual and (found := usual[0](call)):
                _, route, before = usual
                if engine.catch_up:
                    engine.catch_up()
                entry = route.fresh(found[2], clock())
                if entry and entry.source is None and len(entry.body) <= SMALL:
                    reply = b"".join((before, found[1], entry.body))
                    self._write(reply if call is data else len(reply).to_bytes(4) + reply)
                    engine.dozing -= 1
                    self._touch(entry)
                    route.state.counts[HIT] += 1
                    self._hit_seconds.untimed += 1
                    return
            if self._shortcut(call):
                return
        if not self._refused:
            self._splitter.buf += data
            self._advance()

    def _shortcut(self, data: bytes) -> bool:
        """Serve `data` if it is one point read of a kind seen before."""
        engine = self._engine
        if engine.catch_up:
            engine.catch_up()
        now = clock()
        try:
            template, sequence, row = self._carve(data, self._routes.row_gap)
        except (IndexError, WireError):
            return False
        if (known := self._routes.templates.get(template)) is None:
            return template in self._routes.forwards and self._forward(
                data, template, sequence, now
            )
        route, name, before, after = known
        entry = route.fresh(row, now)
        if entry is None or len(entry.body) > SMALL:
            start = len(before) + len(sequence) + len(after)
            call = Message(self._dialect.codec, name, CALL, sequence, data[start:])
            if entry or not self._express.miss(call, route, row, now):
                self.begin(call, (route, row))
            return True
        reply = b"".join((before, sequence, after, entry.body))
        self._write(len(reply).to_bytes(4) + reply if self._framed else reply)
        if engine.dozing and entry.source is None and not self._caller.alert:
            engine.dozing -= 1
            self._touch(entry)
            route.state.counts[HIT] += 1
            self._hit_seconds.untimed += 1
        else:
            self._hit_seconds.observe(clock() - now)
            self._router.reads.hit(self._caller, route, entry, now)
            if engine.dozing:
                self._routes.favour(data, template, len(row))
        return True

    def _forward(self, data: bytes, template: bytes, sequence: bytes, now: float) -> bool:
        (table, name), codec = self._routes.forwards[template], self._dialect.codec
        call = Message(codec, name, CALL, sequence, data[len(codec.header(name, CALL, sequence)) :])
        return self._express.forward(call, table, now)

    def pause_writing(self) -> None:
        super().pause_writing()
        self._clear = False

    def drained(self) -> None:
        self._advance()

    def eof_received(self) -> bool:
        self._ending = True  # What it has sent is still answered.
        self._advance()
        return not self._refused and self.transport.can_write_eof()

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self._splitter.buf = bytearray()
        del self._express  # It points back here, and cycles are seldom collected.
        self._listener.left(self._caller)

    def drain(self) -> None:
        """Close once the calls that have begun to arrive are answered."""
        self._clear = False
        self._advance()

    def refuse(self, cause: str, problem: str) -> None:
        """Say why in Thrift, if the call has got far enough to be answered, and hang up."""
        self._listener.refused(self.transport, cause, problem)
        self._refused, self._clear = True, False
        if header := self._splitter.header:
            call = Message(self._dialect.codec, header.name, CALL, header.sequence, b"")
            self.reply(call, self._router.failure(call, problem))
        self._splitter = Splitter(self._dialect, self._splitter.limits)
        self._set_reading(True)
        if self.transport.can_write_eof() and not self.transport.is_closing():
            self.transport.write_eof()
        self.loop.call_later(_LINGER, self.transport.abort)

    def _advance(self) -> None:
        """Serve what is buffered, as far as is fair to other clients."""
        if self.closed or self._refused or self._scheduled or self.transport.is_closing():
            return
        splitter, turn = self._splitter, self._engine.settings.limits.pipeline
        splitter.limits = self._router.gateways.limits
        self._clear = False
        while turn and not self.busy and not self.congested:
            try:
                call = splitter.next()
                if call is not None and call.kind not in (CALL, ONEWAY):
                    raise WireError("the message is not a call")
            except WireError as error:
                self.refuse("bad_call", str(error))
                return
            if call is None:
                break
            turn -= 1
            call.kind = CALL  # No HBase method is one-way: the gateway would answer it.
            self._dispatch(call)
        self._settle()

    def _dispatch(self, call: Message) -> None:
        service = self._router.gateways.service
        method = service and service.methods.get(call.name)
        if isinstance(method, RowWrite):
            taken = self._express.write(call, method)
        else:
            small = isinstance(method, Read) and not method.many and call.size < MAX_CARVED
            taken = small and self._shortcut(
                call.codec.header(call.name, CALL, call.sequence) + call.body
            )
        if not taken:
            self.begin(call)

    def _settle(self) -> None:
        splitter, waiting = self._splitter, self.busy or self.congested
        more = splitter.ready and not waiting
        self._set_reading(not more and not (waiting and len(splitter.buf) > _READ_AHEAD))
        if more:
            self._scheduled = True
            self.loop.call_soon(self._resume)
        elif not waiting:
            if self._ending or (self._listener.draining and not splitter.buf):
                self.transport.close()
            else:
                self._clear = not splitter.buf

    def _resume(self) -> None:
        self._scheduled = False
        self._advance()

    def _set_reading(self, reading: bool) -> None:
        if reading != self._reading and not self._ending and not self.transport.is_closing():
            self._reading = reading
            (self.transport.resume_reading if reading else self.transport.pause_reading)()

    def occupy(self) -> None:
        self._clear = False
        self.busy += 1
        self._listener.calls += 1

    def vacate(self) -> None:
        self.busy -= 1
        self._listener.calls -= 1
        waiting = self.busy or self.congested or self._splitter.buf or not self._reading
        if waiting or self._ending or self._refused or self._listener.draining:
            self._advance()
        else:
            self._clear = True

    def begin(self, call: Message, known: tuple[Route, bytes] | None = None) -> None:
        self.occupy()
        spawn(self._serve(call, known))

    async def _serve(self, call: Message, known: tuple[Route, bytes] | None) -> None:
        try:
            reply = await self._router.serve(call, self._caller, known)
        except UpstreamError as error:
            reply = self._router.failure(call, str(error))
        except Exception as error:
            log.exception("serving %r failed", call.name)
            reply = self._router.failure(call, f"internal error: {error!r}")
        self.reply(call, reply)
        self.vacate()

    def reply(self, call: Message, reply: Message) -> None:
        self.send(*self._dialect.pack(reply, call.sequence))
