"""SASL's security layer, for `auth-int` and `auth-conf`. Under `auth` there is none.

It is the socket's protocol, and stands as the transport of the connection above. That writes framed
messages, and each is sealed as one frame, as a gateway does it. What arrives is passed up unframed,
since a peer may cut a message into several frames.
"""

import asyncio
import contextlib
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

from ..wire.codec import Chunk
from ..wire.message import SMALL
from .budget import Account, Budget
from .sasl import AuthError, Context, Qop

_OVERHEAD = 1024  # more than a seal adds
_INLINE = SMALL + _OVERHEAD  # A larger frame is sealed or opened in a thread.
_PROGRESS_PERIOD = 0.25


class Sealed:
    def __init__(
        self,
        transport: Any,
        context: Context,
        qop: Qop,
        budget: Budget,
        largest: Callable[[], int],
        complain: Callable[[str, str], None],
    ) -> None:
        """`largest` gives limits.message. `complain` hears the cause and problem of a hang-up."""
        self._transport, self._context, self._secret = transport, context, qop is Qop.AUTH_CONF
        self._largest, self._complain = largest, complain
        self._account = Account(budget, self._advance, self._fail)
        self._above: Any = None
        self._incoming, self._outgoing = bytearray(), bytearray()  # each less than a whole frame
        self._unsealed: deque[bytearray] = deque()
        self._opening = 0  # the bytes that a thread is at work on
        self._busy = self._full = self._paused = self._counted = False
        self._wanted = self._reading = True
        self._watching = False
        self.abort, self.close = transport.abort, transport.close
        self.is_closing, self.get_extra_info = transport.is_closing, transport.get_extra_info
        self.can_write_eof, self.write_eof = transport.can_write_eof, transport.write_eof
        self.set_write_buffer_limits = transport.set_write_buffer_limits
        transport.set_protocol(self)

    # As a transport.

    def set_protocol(self, protocol: Any) -> None:
        self._above = protocol

    def get_protocol(self) -> Any:
        return self._above

    def get_write_buffer_size(self) -> int:
        return int(self._transport.get_write_buffer_size()) + sum(map(len, self._unsealed))

    def pause_reading(self) -> None:
        self._wanted = False
        self._settle()

    def resume_reading(self) -> None:
        self._wanted = True
        self._settle()

    def write(self, data: Chunk) -> None:
        size = len(data)
        whole = not self._outgoing and int.from_bytes(data[:4]) == size - 4
        if whole and size <= _INLINE and not (self._busy or self._unsealed):
            self._transport.write(self._seal(data))
            return
        self._outgoing += data
        if len(self._outgoing) - 4 == int.from_bytes(self._outgoing[:4]):
            self._unsealed.append(self._outgoing)
            self._outgoing = bytearray()
            self._send()
            self._settle()

    # As a protocol.

    def data_received(self, data: bytes) -> None:
        self._incoming += data
        self._advance()

    def eof_received(self) -> bool:
        return bool(self._above.eof_received())

    def pause_writing(self) -> None:
        self._full = True
        self._settle()

    def resume_writing(self) -> None:
        self._full = False
        self._settle()

    def connection_lost(self, exc: Exception | None) -> None:
        above, self._above = self._above, None
        self._incoming, self._outgoing = bytearray(), bytearray()
        self._unsealed.clear()
        self._account.close()
        above.connection_lost(exc)

    def _advance(self) -> None:
        self._send()
        while len(self._incoming) >= 4 and not (self._busy or self.is_closing()):
            incoming = self._incoming
            end = 4 + int.from_bytes(incoming[:4])
            if end > _INLINE and end > self._largest() + _OVERHEAD:
                self._fail("bad_call", f"a SASL frame of {end} bytes passes limits.message")
            elif len(incoming) < end:
                break
            elif end > _INLINE:
                self._incoming, self._opening = incoming[end:], end
                self._in_thread(partial(self._open, incoming, end), self._opened)
            else:
                try:
                    data = self._open(incoming, end)
                except AuthError as error:
                    self._fail("authentication", str(error))
                else:
                    del incoming[:end]
                    self._opened(data)
        if self._counted or self._incoming or self._busy or self._paused:
            self._settle()

    def _send(self) -> None:
        while self._unsealed and not self._busy:
            if len(self._unsealed[0]) > _INLINE:
                self._in_thread(partial(self._seal, self._unsealed[0]), self._sealed)
            else:
                self._sealed(self._seal(self._unsealed[0]))

    def _seal(self, framed: Chunk) -> bytes:
        sealed = self._context.wrap(bytes(memoryview(framed)[4:]), self._secret)
        return len(sealed).to_bytes(4) + sealed

    def _sealed(self, frame: bytes) -> None:
        self._unsealed.popleft()
        with contextlib.suppress(RuntimeError):  # It has closed.
            self._transport.write(frame)

    def _open(self, frames: bytearray, end: int) -> bytes:
        return self._context.unwrap(bytes(memoryview(frames)[4:end]), self._secret)

    def _opened(self, data: bytes) -> None:
        self._opening = 0
        if data:
            self._above.data_received(data)

    def _in_thread(self, work: Callable[[], bytes], then: Callable[[bytes], None]) -> None:
        def ended(job: "asyncio.Future[bytes]") -> None:
            self._busy = False
            if job.cancelled() or job.exception():
                self._fail("authentication", str(job.cancelled() or job.exception()))
            elif not self.is_closing():
                if self._opening:
                    self._account.hold(0)  # The connection above counts it from here on.
                then(job.result())
                self._advance()

        self._busy = True
        asyncio.get_running_loop().run_in_executor(None, work).add_done_callback(ended)

    def _settle(self) -> None:
        """Tell the budget, the socket and the connection above how things stand."""
        if self.is_closing():
            return
        held, wanted = len(self._incoming) + self._opening, self._wanted and not self._busy
        self._counted, self._account.serving = held > 0 or self._busy, not wanted
        self._account.hold(held, half_sent=wanted and held > 0)
        if self.is_closing():
            return
        reading = wanted and (held <= SMALL or self._account.may_grow())
        if reading != self._reading:
            self._reading = reading
            (self._transport.resume_reading if reading else self._transport.pause_reading)()
        if (paused := self._full or bool(self._unsealed)) != self._paused:
            self._paused = paused
            (self._above.pause_writing if paused else self._above.resume_writing)()
        if paused and not self._watching:
            self._watch(self._transport.get_write_buffer_size())

    def _watch(self, unsent: int) -> None:
        self._watching = True
        asyncio.get_running_loop().call_later(_PROGRESS_PERIOD, self._report_progress, unsent)

    def _report_progress(self, earlier: int) -> None:
        """A large frame is sealed and written whole. Its reader must not seem to stall."""
        self._watching = False
        if self._paused and not self.is_closing():
            self._watch(unsent := self._transport.get_write_buffer_size())
            if self._busy or unsent != earlier:
                self._above.wrote()

    def _fail(self, cause: str, problem: str) -> None:
        if not self.is_closing():
            self._complain(cause, problem)
            self.abort()
