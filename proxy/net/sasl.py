"""Thrift's SASL handshake, for either side. Each message is a status, a length and a payload."""

import asyncio
from collections.abc import Callable
from enum import IntEnum
from typing import Protocol

from .link import Link

START, OK, BAD, ERROR, COMPLETE = range(1, 6)
GSSAPI = b"GSSAPI"
# Active Directory's largest ticket has 64KB, and a client that delegates sends two.
MAX_HANDSHAKE = 160 * 1024


class AuthError(Exception):
    """The text names the cause, and holds no secret."""


class NotSasl(AuthError):
    pass


class Qop(IntEnum):
    """A quality of protection, as its bit in RFC 4752. A larger one is stronger."""

    AUTH, AUTH_INT, AUTH_CONF = 1, 2, 4

    def __str__(self) -> str:
        return self.name.lower().replace("_", "-")

    @classmethod
    def named(cls, name: str) -> "Qop":
        return cls[name.upper().replace("-", "_")]


class Context(Protocol):
    """A GSSAPI security context. Its methods raise AuthError, and take one thread at a time."""

    def wrap(self, data: bytes, secret: bool) -> bytes: ...

    def unwrap(self, data: bytes, secret: bool) -> bytes: ...


def layers(bits: int) -> bytes:
    """Offer or choose qualities of protection, with the largest frame that can be named."""
    return bytes([bits]) + (b"\0\0\0" if bits == Qop.AUTH else b"\xff\xff\xff")


def message(status: int, payload: bytes) -> bytes:
    return bytes([status]) + len(payload).to_bytes(4) + payload


class Handshake(Link):
    def __init__(self, hold: Callable[[int], None] = lambda size: None) -> None:
        """`hold` hears how many bytes it keeps."""
        super().__init__()
        self.heard = bytearray()  # all of it, so that it can still be passed to a gateway
        self._at, self._hold, self._moved = 0, hold, asyncio.Event()

    @property
    def unread(self) -> bytes:
        return bytes(self.heard[self._at :])

    def data_received(self, data: bytes) -> None:
        self.heard += data
        if len(self.heard) > MAX_HANDSHAKE:
            self.transport.pause_reading()
        self._hold(len(self.heard))
        self._moved.set()

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self._moved.set()

    def say(self, status: int, payload: bytes = b"") -> None:
        self.send(message(status, payload))

    async def hear(self) -> tuple[int, bytes]:
        """Raises AuthError, or ConnectionError if the peer hangs up."""
        head = await self._take(5)
        if not START <= head[0] <= COMPLETE:
            raise NotSasl("it does not speak SASL")
        return head[0], await self._take(int.from_bytes(head[1:]))

    async def expect(self, *statuses: int) -> bytes:
        status, payload = await self.hear()
        if status in (BAD, ERROR):
            raise AuthError(f"it said {payload[:200].decode(errors='replace')!r}")
        if status not in statuses:
            raise AuthError(f"it sent SASL status {status} out of turn")
        return payload

    async def _take(self, size: int) -> bytes:
        if self._at + size > MAX_HANDSHAKE:
            raise AuthError(f"its SASL handshake is over {MAX_HANDSHAKE} bytes long")
        while len(self.heard) < self._at + size:
            if self.closed:
                raise ConnectionResetError("it hung up during the SASL handshake")
            self._moved.clear()
            await self._moved.wait()
        self._at += size
        return bytes(self.heard[self._at - size : self._at])
