"""One socket to a gateway, carrying one call at a time.

After anything unexpected the socket is closed, so a late reply reaches nobody.
"""

import asyncio
import math
import ssl
from collections.abc import Callable
from typing import TypeVar

from palpatine.config.units import HostPort, format_duration

from ..net.clock import clock
from ..net.link import Link
from ..wire.codec import EXCEPTION, REPLY, STRUCT, Limits, WireError
from ..wire.framing import SNIFF_BYTES, Dialect, Foreign, Splitter, sniff
from ..wire.message import SMALL, Message
from .errors import Garbled, TimedOut, UpstreamError, unreachable

P = TypeVar("P", bound=asyncio.Protocol)
Outcome = Message | UpstreamError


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
        self.idle_since = clock()
        self.splitter = Splitter(dialect, limits)
        self._address, self._dropped = address, dropped
        self._calls = 0
        self._sequence = dialect.codec.sequence(0)  # of the call under way, or else of the next
        self._name = self._head = b""  # the call's, and how a reply to it starts
        self._done: Callable[[Outcome], None] | None = None
        self._deadline, self._timeout = math.inf, 0.0
        self._timer: asyncio.TimerHandle | None = None
        self._timer_due = math.inf
        self._greeted = self._paused = False

    def start(self, message: Message, timeout: float, done: Callable[[Outcome], None]) -> None:
        """Send a call. `done` hears once how it ended, and never before this returns."""
        self.send(*self.dialect.pack(message, self._sequence))
        self._done, self._name = done, message.name
        self._head = self.dialect.codec.header(message.name, REPLY, self._sequence)
        self._deadline, self._timeout = clock() + timeout, timeout
        if self.closed:
            self.loop.call_soon(self.connection_lost, None)
        elif self._deadline < self._timer_due:  # One timer serves many calls.
            self._set_timer()

    async def call(self, message: Message, timeout: float) -> Message:
        ended: asyncio.Future[Outcome] = self.loop.create_future()
        self.start(message, timeout, lambda end: None if ended.done() else ended.set_result(end))
        try:
            outcome = await ended
        except asyncio.CancelledError:
            self.close()
            raise
        if isinstance(outcome, Message):
            return outcome
        try:
            raise outcome
        finally:  # Its traceback would hold this frame, and so the message, in a cycle.
            ended = outcome = None  # type: ignore[assignment]

    def close(self) -> None:
        self.closed = True
        self.transport.abort()

    def data_received(self, data: bytes) -> None:
        if self._done and not self.splitter.buf and (reply := self._lone_reply(data)):
            self._finish(reply)
            return
        self.splitter.buf += data
        if not self._paused:
            self._advance()

    def eof_received(self) -> None:
        self.connection_lost(None)

    def connection_lost(self, exc: Exception | None) -> None:
        if self._done is None and not self.closed:
            self._dropped(clock() - self.idle_since)
        super().connection_lost(exc)
        if self._timer:
            self._timer.cancel()
        if self._paused:  # The reply may be whole, and still being scanned.
            return
        hint = ""
        if self.dialect.framed:
            hint = " (a framed gateway does so past its max_frame_size_in_mb)"
        self._fail(UpstreamError(f"gateway {self._address} closed the connection{hint}"))

    def _lone_reply(self, data: bytes) -> Message | None:
        """Most replies come whole in one read, and need no buffer."""
        (codec, framed), limits = self.dialect, self.splitter.limits
        size = len(data)
        if size > SMALL or size > limits.message or not data.startswith(self._head, 4 * framed):
            return None
        start = 4 * framed + len(self._head)
        try:
            next(codec.scan(data, start, STRUCT, limits))
        except StopIteration as done:
            if done.value == size and (not framed or int.from_bytes(data[:4]) == size - 4):
                return Message(codec, self._name, REPLY, self._sequence, data[start:])
        except WireError:
            pass  # The splitter finds it again, and says so.
        return None

    def _advance(self) -> None:
        if self._done is None:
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
        elif message is not None:
            self._finish(message)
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
            (message.name, message.sequence) != (self._name, self._sequence)
            or message.kind not in (REPLY, EXCEPTION)
        ):
            raise WireError("it does not answer the call that was sent")
        return message

    def _set_timer(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer_due = self._deadline
        self._timer = self.loop.call_later(self._deadline - clock(), self._check_time)

    def _check_time(self) -> None:
        self._timer, self._timer_due = None, math.inf
        if self._done and clock() < self._deadline:
            self._set_timer()
        elif self._done:
            waited = format_duration(round(self._timeout, 2))
            self._fail(TimedOut(f"timed out: no reply from gateway {self._address} in {waited}"))

    def _fail(self, error: UpstreamError) -> None:
        self.close()
        self._finish(error)

    def _finish(self, outcome: Outcome) -> None:
        done, self._done = self._done, None
        if self.splitter.buf or self._unsent:
            self.close()
        self.idle_since, self._calls = clock(), self._calls % 0x7FFFFFFF + 1
        self._sequence = self.dialect.codec.sequence(self._calls)
        if done:
            done(outcome)
