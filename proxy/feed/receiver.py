"""Applying the feed's messages, and the port that region servers connect to."""

import asyncio
import hmac
import logging
import secrets
import socket
from collections.abc import Sequence

from palpatine.config.settings import Settings

from ..core.changes import Kind
from ..net.clock import clock
from . import protocol
from .outside import Outside
from .protocol import MAGIC, NONCE, SIGNATURE, FeedError
from .watch import MAX_SENDERS, Watch

log = logging.getLogger(__name__)

_HANDSHAKE_TIMEOUT = 5.0
_LOG_PERIOD = 10.0
_ROWS_PER_BREATH = 500


class Receiver:
    def __init__(self, settings: Settings, outside: Outside) -> None:
        self.watch = Watch(outside.lease, settings.feed.timeout)
        self.watch.needs_servers = bool(settings.feed.address or settings.feed.required)
        self.watch.peer_timeout = settings.redis.peer_timeout
        self.rejected, self.refusal = 0, ""  # how many senders or messages, and why the last was
        self._outside = outside
        self.secret = (
            settings.feed.secret.get_secret_value().encode() if settings.feed.secret else b""
        )
        self._connections: set[asyncio.StreamWriter] = set()
        self._servers: list[asyncio.Server] = []
        self._logged: str | None = ""
        self._breaks = 0
        self._quiet_until = 0.0

    async def listen(self, sockets: Sequence[socket.socket]) -> None:
        self._servers = [
            await asyncio.start_server(self._serve, sock=s, limit=2**18) for s in sockets
        ]

    def close(self) -> None:
        while self._servers:
            self._servers.pop().close()
        for writer in self._connections:
            writer.transport.abort()

    async def review(self) -> None:
        watch = self.watch
        if watch.problem is None:
            watch.review(clock())
        if watch.breaks != self._breaks:
            self._breaks, self._logged = watch.breaks, watch.problem
            log.warning("feed lost, so its tables bypass the cache: %s", watch.problem)
            self._outside.distrust()
        if watch.problem is not None:
            watch.review(clock())
        if watch.problem != self._logged:
            self._logged = watch.problem
            if watch.problem:
                log.warning("feed is not healthy: %s", watch.problem)
            else:
                log.info("feed is healthy, from %d senders", len(watch.senders))

    async def apply(self, message: bytes) -> bytes:
        """Apply a message whose signature has been checked, and return who sent it."""
        header, pos = protocol.read_header(message)
        sender, rows = self.watch.begin(header, clock()), 0
        for record in protocol.read_records(message, pos):
            if record.kind == Kind.ROSTER:
                self.watch.lists(sender, frozenset(record.items))
            elif record.kind == Kind.LEAVING:
                self.watch.senders.pop(header.sender, None)
            elif header.sender != self.watch.own:
                self._outside.apply(record)
            rows += 1 + len(record.items)
            if rows >= _ROWS_PER_BREATH:
                rows = 0
                await asyncio.sleep(0)
        self.watch.end(sender, header)
        return header.sender

    def reject(self, source: object, problem: object) -> None:
        self.rejected, self.refusal = self.rejected + 1, str(problem)
        if clock() >= self._quiet_until:
            self._quiet_until = clock() + _LOG_PERIOD
            log.warning("feed from %s rejected: %s", source, problem)

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._connections.add(writer)
        name, sender = b"", None
        try:
            if len(self._connections) > MAX_SENDERS:
                raise FeedError("too many connections")
            async with asyncio.timeout(_HANDSHAKE_TIMEOUT):
                key = await self._greet(reader, writer)
            while True:
                async with asyncio.timeout(10 * self.watch.timeout):
                    size = int.from_bytes(await reader.readexactly(4))
                    if size > protocol.MAX_MESSAGE:
                        raise FeedError(f"a message of {size} bytes is too large")
                    signed = await reader.readexactly(size)
                name = await self.apply(protocol.verified(key, signed))
                sender = self.watch.senders.get(name)
        except FeedError as error:
            self.reject((writer.get_extra_info("peername") or ["a server"])[0], error)
        except (OSError, EOFError):
            pass
        finally:
            if self.watch.senders.get(name) is sender:  # It has not connected again already.
                self.watch.left(name)
            self._connections.discard(writer)
            writer.transport.abort()

    async def _greet(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> bytes:
        """Return the key that signs this connection's messages."""
        hello = await reader.readexactly(len(MAGIC) + 1)
        if hello != MAGIC + bytes([protocol.VERSION]):
            raise FeedError(f"it does not speak feed protocol {protocol.VERSION}")
        nonces = await reader.readexactly(NONCE), secrets.token_bytes(NONCE)
        writer.write(nonces[1] + protocol.sign(self.secret, b"proxy", *nonces))
        proof = await reader.readexactly(SIGNATURE)
        if not hmac.compare_digest(proof, protocol.sign(self.secret, b"server", *nonces)):
            raise FeedError("wrong secret; feed.secret must equal its palpatine.feed.secret")
        return protocol.sign(self.secret, b"frames", *nonces)
