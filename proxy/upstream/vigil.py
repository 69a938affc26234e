"""Telling that a gateway speaks SASL, and that it is still up, with no keytab.

Such a gateway logs a stack trace for each connection that ends before it has logged in, even one
that sent nothing. So it is asked once, and then one connection stays in its handshake: each health
check adds a byte to a first message that is never finished.
"""

import asyncio
import contextlib
import socket

from palpatine.config.units import HostPort

from ..net.sasl import OK, START, AuthError, Handshake
from ..net.tls import Tls
from .connection import connect

_CHECKS = 2**18  # that one connection lasts for. The gateway sets this many bytes aside.
_UNACKNOWLEDGED = 10_000  # milliseconds after which the gateway's host counts as gone


async def knock(address: HostPort, tls: Tls | None, timeout: float) -> bool:
    """Say whether it answers as a SASL server does. Raises Unreachable."""
    talk = await connect(Handshake, address, tls, timeout)
    try:
        talk.say(START, b"PLAIN")  # which no gateway takes, so the answer comes at once
        async with asyncio.timeout(timeout):
            return (await talk.hear())[0] > OK
    except (AuthError, OSError):
        return False
    finally:
        talk.transport.abort()


class Vigil:
    def __init__(self) -> None:
        self._talk: Handshake | None = None
        self._left = 0

    def check(self) -> bool:
        """Say whether the gateway has kept the connection."""
        talk, self._left = self._talk, self._left - 1
        if talk is None or talk.closed or talk.heard or self._left <= 0:
            self.close()
            return False
        talk.send(b"\0")
        return True

    async def begin(self, address: HostPort, tls: Tls | None, timeout: float) -> None:
        """Raises Unreachable."""
        self._talk, self._left = await connect(Handshake, address, tls, timeout), _CHECKS
        with contextlib.suppress(AttributeError, OSError):  # Only Linux has it.
            options = socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _UNACKNOWLEDGED
            self._talk.transport.get_extra_info("socket").setsockopt(*options)
        self._talk.send(bytes([START]) + _CHECKS.to_bytes(4))

    def close(self) -> None:
        if self._talk:
            self._talk.transport.abort()
        self._talk = None
