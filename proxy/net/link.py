"""A connection that writes one slice a turn, and only as fast as its peer reads.

The first small message in a turn of the event loop is written at once. Later ones, on any
connection, are gathered and written together as the turn ends. Waking a peer costs about as much as
serving a hit, and a peer that is woken for one of them finds the rest.
"""

import asyncio
import contextlib
import socket
from collections import deque
from collections.abc import Iterator
from typing import Any

from ..wire.codec import Chunk, Codec
from ..wire.message import SMALL, Message
from ..wire.writer import scratch

# A connection may hold this much in each direction without the memory budget hearing of it.
UNCOUNTED = 8 * 1024


def slices(data: Chunk) -> Iterator[memoryview]:
    view = memoryview(data)
    return (view[start : start + SMALL] for start in range(0, len(view), SMALL))


def _limit_unsent(transport: Any) -> None:
    """The kernel would otherwise take megabytes at a time, and a steady reader seem to stall."""
    with contextlib.suppress(AttributeError, OSError):  # It has closed, or there is no such option.
        connection = transport.get_extra_info("socket")
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, 2 * SMALL)


class _Turn:
    def __init__(self) -> None:
        self.loop: asyncio.AbstractEventLoop | None = None  # while it gathers
        self.links: list[Link] = []

    def end(self) -> None:
        links, self.links, self.loop = self.links, [], None
        for link in links:
            link.flush()


_turn = _Turn()


class Link:
    """An asyncio protocol. A compiled class cannot have that Python class as its base."""

    def __init__(self) -> None:
        self.loop = asyncio.get_running_loop()
        self.closed = False
        self.unsent = 0  # bytes that are kept in memory until the peer has taken them
        self._full = self._pumping = False
        self._slices: deque[memoryview] | None = None
        self._gathered: bytes | None = None

    def connection_made(self, transport: Any) -> None:
        self.transport: asyncio.Transport = transport
        self._write = transport.write
        transport.set_write_buffer_limits(UNCOUNTED)
        _limit_unsent(transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self.closed, self.unsent = True, 0
        self._slices = None

    def eof_received(self) -> bool:
        return False

    def pause_writing(self) -> None:
        self._full = True
        self.unsent = self.unsent or self.transport.get_write_buffer_size()

    def resume_writing(self) -> None:
        self._full = False
        self._pump_soon()

    def wrote(self) -> None:
        """Called when the peer has taken some of `unsent`, or the last of it."""

    def flush(self) -> None:
        """Write the message that waits for the turn's end, if any. Call it before closing."""
        data, self._gathered = self._gathered, None
        if data is not None:
            self.send(data)

    def send(self, data: bytes) -> None:
        self.flush()
        if self._slices:
            self._queue(data)
        elif not self.closed:
            try:  # noqa: SIM105
                self._write(data)
            except RuntimeError:  # It has closed, and `connection_lost` is yet to be called.
                pass

    def send_message(
        self, codec: Codec, framed: bool, name: bytes, sequence: bytes, message: Message
    ) -> None:
        writer = scratch(codec)
        writer.header(name, message.kind, sequence, message.size if framed else -1)
        if message.size <= SMALL:
            writer.span(message.buf, message.start, message.start + message.size)
            self._gather(writer.take())
        elif not self.closed:
            self.flush()
            self._queue(writer.take())
            self._queue(message.body)

    def _gather(self, data: bytes) -> None:
        if _turn.loop is not self.loop:
            self.send(data)
            _turn.loop = self.loop
            self.loop.call_soon(_turn.end)
        elif self._gathered is None and len(data) <= UNCOUNTED and not self.unsent:
            self._gathered = data
            _turn.links.append(self)
        else:
            self.send(data)

    def _queue(self, data: Chunk) -> None:
        self._slices = self._slices or deque()
        self._slices.extend(slices(data))
        self.unsent += len(data)
        self._pump_soon()

    def _pump_soon(self) -> None:
        if not self._pumping:
            self._pumping = True
            self.loop.call_soon(self._pump)

    def _pump(self) -> None:
        self._pumping = False
        if self._full or self.closed or self.transport.is_closing():
            return
        if self._slices:
            self._write(self._slices.popleft())
            self._pump_soon()
        else:
            self.unsent = 0
        self.wrote()
