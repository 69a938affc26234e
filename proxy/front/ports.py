"""The listening sockets, and handing them to the next release with no connection refused.

The old proxy stops caching before it hands them over, and the new one starts only when the old has
gone. So the two never cache at once, and neither can miss a write made through the other.
"""

import asyncio
import contextlib
import errno
import json
import logging
import os
import socket
import struct
import sys
from collections.abc import Callable

from palpatine.config.document import ConfigError
from palpatine.config.units import HostPort

from ..upstream.errors import describe

log = logging.getLogger(__name__)

BACKLOG = 4096
_MAX_SOCKETS = 250
_TIMEOUT = 10.0
# Releases must agree on these: the request, and the last word if no write is left unsettled.
_REQUEST, _SETTLED = b"palpatine takeover 1", b"settled"
_EARLY = "the running proxy is still taking over from another"


class Ports:
    def __init__(self, main: HostPort) -> None:
        self._name = f"\0palpatine {main}"  # Only Linux has such names.
        self._sockets: dict[str, list[socket.socket]] = {}
        self._inherited: dict[str, list[socket.socket]] = {}
        self._wanted: list[str] = []  # in use, so they must come from the running proxy
        self._other: socket.socket | None = None  # the release before or after this one

    def open(self, key: str, address: HostPort) -> list[socket.socket]:
        """Return sockets that the caller owns. Raises ConfigError, naming the setting `key`."""
        try:
            kept = self._inherited.pop(str(address), None) or _bind(address)
        except OSError as error:
            raise ConfigError(f"{key}: cannot listen on {address}: {describe(error)}") from None
        self._sockets[str(address)] = kept
        return [each.dup() for each in kept]

    def check(self, key: str, address: HostPort) -> None:
        """Open an address now, unless it is in use: perhaps by the proxy to be taken over."""
        try:
            self._inherited[str(address)] = _bind(address)
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise ConfigError(f"{key}: cannot listen on {address}: {describe(error)}") from None
            self._wanted.append(str(address))

    def take_over(self) -> bool:
        """Say whether there was a proxy to take the sockets from. Raises ConfigError."""
        if sys.platform != "linux":
            raise ConfigError("--takeover needs Linux")
        other = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        other.settimeout(_TIMEOUT)
        try:
            other.connect(self._name)
            if not _same_user(other):
                raise ConfigError("--takeover: the running proxy belongs to another user")
            other.send(_REQUEST + json.dumps(self._wanted).encode())
            note, files, _, _ = socket.recv_fds(other, 65536, _MAX_SOCKETS)
            if not files:
                raise ConfigError(f"--takeover: {note.decode() or 'the running proxy refused'}")
        except ConnectionRefusedError:
            return False
        except OSError as error:
            raise ConfigError(f"--takeover: no answer from the proxy: {describe(error)}") from None
        for address, file in zip(json.loads(note), files, strict=True):
            self._inherited.setdefault(address, []).append(socket.socket(fileno=file))
        other.setblocking(False)
        self._other = other
        return True

    async def predecessor_settled(self) -> bool:
        """Wait for the old proxy to end, and say whether all its writes are known to be over."""
        assert self._other
        word = b""
        with contextlib.suppress(OSError):
            word = await asyncio.get_running_loop().sock_recv(self._other, 64)
        self._other.close()
        self._other = None
        return word == _SETTLED

    async def offer(self, leave: Callable[[], None]) -> None:
        """Wait for a successor. `leave` is called just before it gets the sockets."""
        for unused in self._inherited.values():
            for each in unused:
                each.close()
        if sys.platform != "linux":
            return
        loop = asyncio.get_running_loop()
        with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as door:
            try:
                door.bind(self._name)
            except OSError as error:
                log.warning("no later release can take over: %s", describe(error))
                return
            door.listen()
            door.setblocking(False)
            while not await self._greet((await loop.sock_accept(door))[0]):
                pass
        assert self._other
        leave()
        pairs = [(address, s.fileno()) for address, kept in self._sockets.items() for s in kept]
        addresses, files = zip(*pairs, strict=True)
        with contextlib.suppress(OSError):
            socket.send_fds(self._other, [json.dumps(addresses).encode()], files)
        self.release()

    def release(self) -> None:
        for kept in self._sockets.values():
            while kept:
                kept.pop().close()

    def sign_off(self, settled: bool) -> None:
        if self._other:
            with self._other, contextlib.suppress(OSError):
                self._other.send(_SETTLED if settled else b"unsettled")

    async def _greet(self, other: socket.socket) -> bool:
        with contextlib.suppress(OSError, ValueError, TypeError):
            async with asyncio.timeout(1):
                request = await asyncio.get_running_loop().sock_recv(other, 65536)
            if _same_user(other) and request.startswith(_REQUEST):
                foreign = set(json.loads(request[len(_REQUEST) :])) - self._sockets.keys()
                if not foreign and self._other is None:
                    self._other = other
                    return True
                problem = f"{min(foreign)} is in use by another program" if foreign else _EARLY
                other.send(problem.encode())
        other.close()
        return False


def _bind(address: HostPort) -> list[socket.socket]:
    found = socket.getaddrinfo(*address, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE)
    sockets = []
    for family, where in dict.fromkeys((each[0], each[4]) for each in found):
        try:
            sockets.append(socket.create_server(where, family=family, backlog=BACKLOG))
        except OSError as error:  # `localhost` may name an IPv6 address that the machine lacks.
            if error.errno == errno.EADDRINUSE or len(found) == 1:
                raise
    if not sockets:
        raise OSError(errno.EADDRNOTAVAIL, "")
    return sockets


def _same_user(other: socket.socket) -> bool:
    credentials = other.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
    return struct.unpack("3i", credentials)[1] in (os.getuid(), 0)
