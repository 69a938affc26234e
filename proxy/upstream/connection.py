"""One socket to a gateway, carrying one call at a time.

It is used again only if the gateway is known to have read the last call to its end, and no more.
After anything else it is closed, so leftover bytes and late replies reach nobody.
"""

import asyncio
from collections.abc import Callable
from typing import Any, TypeVar

from palpatine.config.units import HostPort, format_duration

from ..net.budget import Account, Budget
from ..net.clock import clock
from ..net.link import UNCOUNTED, Link
from ..net.tls import Tls
from ..wire.codec import EXCEPTION, REPLY, Limits, WireError
from ..wire.framing import SNIFF_BYTES, Dialect, Foreign, Splitter, sniff
from ..wire.message import SMALL, Message
from .errors import Garbled, Shed, TimedOut, UpstreamError, unreachable
from .exchange import Exchange, Outcome

P = TypeVar("P", bound=Link)


async def connect(
    protocol: Callable[[], P], address: HostPort, tls: Tls | None, timeout: float
) -> P:
    factory: Any = protocol
    context = tls.current() if tls else None
    try:
        async with asyncio.timeout(timeout):
            loop = asyncio.get_running_loop()
            made: P = (await loop.create_connection(factory, *address, ssl=context))[1]
            return made
    except OSError as error:
        raise unreachable(address, error) from None


class Connection(Link):
    def __init__(
        self,
        address: HostPort,
        dialect: Dialect,
        limits: Limits,
        budget: Budget,
        done: Callable[["Connection", Exchange, Outcome], None],
        dropped: Callable[[float], None],
        pool: str,
        sealed: bool = False,
    ) -> None:
        """`dropped` hears how long the socket had been idle, if the gateway closes it so."""
        Link.__init__(self)
        self.dialect, self.pool = dialect, pool
        self._codec, self._framed = dialect
        self.idle_since = clock()
        self.exchange: Exchange | None = None
        self.splitter = Splitter(Dialect(dialect.codec, dialect.framed and not sealed), limits)
        self._address, self._done, self._dropped = address, done, dropped
        self._account = Account(budget, self._advance, self._shed)
        self._calls = 0
        self._sequence = b""  # of the call under way
        self._greeted = self._paused = self._counted = False

    def start(self, exchange: Exchange, message: Message) -> None:
        self._calls = (self._calls + 1) % len(self._codec.sequences)
        self.exchange, self._sequence = exchange, self._codec.sequences[self._calls]
        self.send_message(self._codec, self._framed, message.name, self._sequence, message)
        if self.closed:
            self.loop.call_soon(self.connection_lost, None)

    def check_time(self, now: float) -> None:
        if self.exchange is not None and now >= self.exchange.deadline:
            waited = format_duration(round(self.exchange.deadline - self.exchange.sent, 2))
            self._fail(TimedOut(f"timed out: no reply from gateway {self._address} in {waited}"))

    def close(self) -> None:
        self.closed = True
        self.splitter.clear()
        self._account.close()
        self.transport.abort()

    def data_received(self, data: bytes) -> None:
        self.splitter.feed(data)
        if not self._paused:
            self._advance()

    def eof_received(self) -> bool:
        self.connection_lost(None)
        return False

    def connection_lost(self, exc: Exception | None) -> None:
        if self.exchange is None and not self.closed:
            self._dropped(clock() - self.idle_since)
        Link.connection_lost(self, exc)
        if self._paused and self.exchange is not None:  # The reply may be whole, and unscanned.
            return
        hint = " (a framed gateway does so past its max_frame_size_in_mb)" * self._framed
        self._fail(UpstreamError(f"gateway {self._address} closed the connection{hint}"))

    def _advance(self) -> None:
        if self.exchange is None:
            self.close()
            return
        try:
            reply = self._next(self.exchange.message)
        except WireError as error:
            self._fail(Garbled(f"bad reply from gateway {self._address}: {error}"))
            return
        size = self.splitter.size()
        if size > UNCOUNTED or self._counted:
            self._counted = size > 0
            self._account.hold(size)
        if self.exchange is None:
            return
        busy = reply is None and self._greeted and self.splitter.ready()
        paused = busy or (reply is None and size > SMALL and not self._account.may_grow())
        if paused != self._paused and not self.closed:
            (self.transport.pause_reading if paused else self.transport.resume_reading)()
        self._paused = paused
        if busy:
            self.loop.call_soon(self._advance)
        elif reply is not None:
            self._finish(reply)
        elif self.closed and not paused:
            self.connection_lost(None)

    def _next(self, call: Message) -> Message | None:
        if not self._greeted:
            if self.splitter.size() < SNIFF_BYTES:
                return None
            speaks = sniff(self.splitter.buf)
            if isinstance(speaks, Foreign):
                self._fail(Garbled(f"gateway {self._address} speaks {speaks.value}", speaks))
                return None
            self._greeted = True
        reply = self.splitter.next()
        if reply is None:
            return None
        if (
            reply.name != call.name
            or reply.sequence != self._sequence
            or reply.kind not in (REPLY, EXCEPTION)
        ):
            raise WireError("it does not answer the call that was sent")
        # A gateway that rejects a call's arguments leaves the rest of them unread.
        in_step = not call.trust and (reply.kind == REPLY or reply.unknown_method)
        if self.splitter.size() or self._slices or not in_step:
            self.close()
        return reply

    def _shed(self, cause: str, problem: str) -> None:
        self._fail(Shed(f"a reply from gateway {self._address} was dropped: {problem}"))

    def _fail(self, error: UpstreamError) -> None:
        self.close()
        self._finish(error)

    def _finish(self, outcome: Outcome) -> None:
        exchange, self.exchange = self.exchange, None
        if exchange is not None:
            self._done(self, exchange, outcome)
