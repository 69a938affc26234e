"""One socket to a gateway, carrying one call at a time.

After anything unexpected the socket is closed, so a late reply reaches nobody.
"""

import asyncio
import ssl
from collections.abc import Callable
from time import monotonic
from typing import TypeVar

from palpatine.config.units import HostPort, format_duration

from ..link import Link
from ..wire.codec import EXCEPTION, REPLY, Limits, WireError
from ..wire.framing import SNIFF_BYTES, Dialect, Foreign, Splitter, sniff
from ..wire.message import Message
from .errors import Garbled, TimedOut, UpstreamError, unreachable

P = TypeVar("P", bound=asyncio.Protocol)


async def connect(
    protocol: Callable[[], P], address: HostPort, tls: ssl.SSLContext | None, timeout: float
) -> P:
    try:
        async with asyncio.timeout(timeout):
            loop = asyncio.get_running_loop()
            return (await loop.create_connection(protocol, *address, ssl=tls))[1]
    except OSError as error:
        raise unreachable(address, error) from None


class Connection(Link):
    def __init__(
        self, address: HostPort, dialect: Dialect, limits: Limits, dropped: Callable[[float], None]
    ) -> None:
        """`dropped` hears how long the socket had been idle, if the gateway closes it so."""
        super().__init__()
        self.dialect = dialect
        self.idle_since = monotonic()
        self.splitter = Splitter(dialect, limits)
        self._address, self._dropped = address, dropped
        self._calls = 0
        self._expected = (b"", b"")
        self._reply: asyncio.Future[Message] | None = None
        self._greeted = self._paused = False

    async def call(self, message: Message, timeout: float) -> Message:
        self._calls = self._calls % 0x7FFFFFFF + 1
        sequence = self.dialect.codec.sequence(self._calls)
        self._expected = (message.name, sequence)
        reply: asyncio.Future[Message] = self.loop.create_future()
        self._reply = reply
        self.send(*self.dialect.pack(message, sequence))
        timer = self.loop.call_later(timeout, self._time_out, timeout)
        if self.closed:
            self.connection_lost(None)
        try:
            return await reply
        except asyncio.CancelledError:
            self.close()
            raise
        finally:
            timer.cancel()
            del reply  # An exception in it would hold this frame, and so the message, in a cycle.

    def close(self) -> None:
        self.closed = True
        self.transport.abort()

    def data_received(self, data: bytes) -> None:
        self.splitter.buf += data
        if not self._paused:
            self._advance()

    def eof_received(self) -> None:
        self.connection_lost(None)

    def connection_lost(self, exc: Exception | None) -> None:
        if self._reply is None and not self.closed:
            self._dropped(monotonic() - self.idle_since)
        super().connection_lost(exc)
        if self._paused:  # The reply may be whole, and still being scanned.
            return
        hint = ""
        if self.dialect.framed:
            hint = " (a framed gateway does so past its max_frame_size_in_mb)"
        self._fail(UpstreamError(f"gateway {self._address} closed the connection{hint}"))

    def _advance(self) -> None:
        if self._reply is None:
            self.close()
            return
        try:
            message = self._next()
        except WireError as error:
            self._fail(Garbled(f"bad reply from gateway {self._address}: {error}"))
            return
        busy = message is None and self._greeted and self.splitter.ready
        if busy != self._paused and not self.closed:
            (self.transport.pause_reading if busy else self.transport.resume_reading)()
        self._paused = busy
        if busy:
            self.loop.call_soon(self._advance)
        elif message is not None and self._reply is not None:
            reply, self._reply = self._reply, None
            self.idle_since = monotonic()
            if self.splitter.buf or self._unsent:
                self.close()
            if not reply.done():
                reply.set_result(message)
        elif self.closed:
            self.connection_lost(None)

    def _next(self) -> Message | None:
        if not self._greeted:
            if len(self.splitter.buf) < SNIFF_BYTES:
                return None
            speaks = sniff(self.splitter.buf)
            if isinstance(speaks, Foreign):
                self._fail(Garbled(f"gateway {self._address} speaks {speaks.value}", speaks))
                return None
            self._greeted = True
        message = self.splitter.next()
        if message and (
            (message.name, message.sequence) != self._expected
            or message.kind not in (REPLY, EXCEPTION)
        ):
            raise WireError("it does not answer the call that was sent")
        return message

    def _time_out(self, timeout: float) -> None:
        waited = format_duration(round(timeout, 2))
        self._fail(TimedOut(f"timed out: no reply from gateway {self._address} in {waited}"))

    def _fail(self, error: UpstreamError) -> None:
        reply, self._reply = self._reply, None
        self.close()
        if reply is not None and not reply.done():
            reply.set_exception(error)
