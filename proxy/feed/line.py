"""One region server's connection to the feed's port."""

import asyncio
import hmac
import secrets
from collections.abc import Callable
from typing import Any, Protocol

from ..core.changes import Record
from ..net.clock import clock
from ..net.tasks import drive
from ..wire.codec import Steps
from . import protocol
from .intake import Intake
from .protocol import MAGIC, NONCE, REPLY, SIGNATURE, Checker, FeedError
from .regions import Regions
from .stream import ChangeStream
from .strict import Lessee
from .watch import MAX_SENDERS, Sender, Watch

_HANDSHAKE_TIMEOUT = 5.0
_HELLO = MAGIC + bytes([protocol.VERSION])
_MAX_UNSENT = 2**16  # bytes of replies


class Port(Protocol):
    watch: Watch
    regions: Regions
    changes: ChangeStream
    intake: Intake
    secret: bytes
    lines: set["Line"]

    def reject(self, source: object, problem: object) -> None: ...


class Line(asyncio.Protocol):
    def __init__(self, port: Port) -> None:
        self._port = port
        self._buffer = bytearray()
        self._expect: Callable[[], None] = self._hello
        self._sender: Sender | None = None
        self._lessee = Lessee(port.changes, self._reply)
        self._deadline = clock() + _HANDSHAKE_TIMEOUT
        self._busy = False

    def connection_made(self, transport: Any) -> None:
        self._transport = transport
        self._port.lines.add(self)
        if len(self._port.lines) > MAX_SENDERS:
            self._refuse("too many connections")

    def data_received(self, data: bytes) -> None:
        self._buffer += data
        if self._busy:
            self._transport.pause_reading()
        else:
            self._proceed()

    def connection_lost(self, error: Exception | None) -> None:
        if not self._busy:
            self._end()

    def adopt(self, sender: Sender) -> None:
        self._sender = self._sender or sender
        if sender is not self._sender or self not in self._port.lines:
            self._port.watch.left(sender.name)
            raise ConnectionAbortedError

    def hear(self, record: Record) -> None:
        if self in self._port.lines:
            self._lessee.hear(record, clock())

    def review(self, now: float) -> None:
        if now > self._deadline or self._replaced:
            self._end()
        elif self._sender:
            self._lessee.review(self._port.regions.servers.get(self._sender), now)

    def close(self) -> None:
        """Its server's lease must have been ended already."""
        self._lessee.surrender()
        self._end(gently=True)

    @property
    def _replaced(self) -> bool:
        """Whether its server has connected again, or has been forgotten."""
        sender = self._sender
        return sender is not None and self._port.watch.senders.get(sender.name) is not sender

    def _proceed(self) -> None:
        try:
            if not self._busy:
                self._expect()
        except FeedError as error:
            self._refuse(error)

    def _take(self, size: int) -> bytes:
        taken = bytes(self._buffer[:size])
        del self._buffer[:size]
        return taken

    def _hello(self) -> None:
        if not _HELLO.startswith(self._buffer[: len(_HELLO)]):
            raise FeedError(f"it does not speak feed protocol {protocol.VERSION}")
        if len(self._buffer) >= len(_HELLO) + NONCE:
            self._nonces = self._take(len(_HELLO) + NONCE)[-NONCE:], secrets.token_bytes(NONCE)
            self._transport.write(self._nonces[1] + self._key(b"proxy"))
            self._expect = self._proof
            self._proof()

    def _proof(self) -> None:
        if len(self._buffer) >= SIGNATURE:
            if not hmac.compare_digest(self._take(SIGNATURE), self._key(b"server")):
                raise FeedError("wrong secret; feed.secret must equal its palpatine.feed.secret")
            self._checker, self._reply_key = Checker(self._key(b"frames")), self._key(b"replies")
            self._expect = self._frames
            self._frames()

    def _key(self, purpose: bytes) -> bytes:
        return protocol.sign(self._port.secret, purpose, *self._nonces)

    def _frames(self) -> None:
        buffer, at, messages = self._buffer, 0, []
        while at + 4 <= len(buffer):
            size = int.from_bytes(buffer[at : at + 4])
            if size > protocol.MAX_MESSAGE:
                raise FeedError(f"a message of {size} bytes is too large")
            if at + 4 + size > len(buffer):
                break
            messages.append(bytes(buffer[at + 4 : at + 4 + size]))
            at += 4 + size
        del buffer[:at]
        if self._replaced:
            self._end()
        elif messages:
            self._deadline, self._busy = clock() + 10 * self._port.watch.timeout, True
            drive(self._apply(messages))

    def _apply(self, messages: list[bytes]) -> Steps[None]:
        try:
            yield from self._port.intake.take(messages, self._checker, self)
        except FeedError as error:
            self._refuse(error)
        except ConnectionError:
            self._end()
        except BaseException:
            self._end()
            raise
        self._busy = False
        if self._transport.is_closing():
            self._end()
            return
        self._lessee.acknowledge()
        self._transport.resume_reading()
        if self._buffer:
            asyncio.get_running_loop().call_soon(self._proceed)

    def _reply(self, kind: int, number: int) -> None:
        if not self._transport.is_closing():
            reply = REPLY.pack(kind, number)
            self._transport.write(reply + protocol.sign(self._reply_key, reply))
            if self._transport.get_write_buffer_size() > _MAX_UNSENT:
                self._transport.abort()

    def _refuse(self, problem: object) -> None:
        peer = self._transport.get_extra_info("peername") or ["a server"]
        self._port.reject(peer[0], problem)
        self._end()

    def _end(self, gently: bool = False) -> None:
        if self._sender and not self._replaced:
            self._port.watch.left(self._sender.name)
        self._port.lines.discard(self)
        self._lessee.release_all()
        self._buffer.clear()
        if not self._transport.is_closing():
            (self._transport.close if gently else self._transport.abort)()
