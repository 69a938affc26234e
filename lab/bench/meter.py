"""A relay in front of a Thrift gateway that counts calls, and the bytes of their replies."""

import socket
import threading
from collections import Counter
from typing import NamedTuple

from palpatine.config.units import HostPort
from palpatine.proxy.wire.codec import UNLIMITED, WireError
from palpatine.proxy.wire.framing import SNIFF_BYTES, Dialect, Splitter, sniff
from palpatine.proxy.wire.message import Message

from ..sockets import Relay, Watcher
from .scratch import PREFIX

DATA, DESCRIPTION, HEALTH = "data", "description", "health"
# On loopback a socket takes megabytes that its peer has not read, and they would count as sent.
_SEND_BUFFER = 256 * 1024
_DESCRIBING = b"getColumnDescriptors", b"getTableDescriptor", b"getTableRegions"


def purpose(call: Message) -> str:
    """A call that concerns no scratch table is taken for a health check."""
    if b"scanner" in call.name.lower():
        return DATA
    if PREFIX.encode() not in call.buf:
        return HEALTH
    return DESCRIPTION if call.name in _DESCRIBING else DATA


class Counts(NamedTuple):
    """Each by purpose."""

    calls: Counter[str]
    received: Counter[str]  # bytes from the gateway


class Meter(Relay):
    def __init__(self, gateway: HostPort) -> None:
        self._counts, self._lock = Counts(Counter(), Counter()), threading.Lock()
        super().__init__(gateway)

    def counts(self) -> Counts:
        with self._lock:
            return Counts(*map(Counter.copy, self._counts))

    def serve(self, connection: socket.socket) -> None:
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER)
        super().serve(connection)

    def watchers(self) -> tuple[Watcher, Watcher]:
        """A connection has one call in flight, so a reply's bytes belong to the latest."""
        calls, latest = _Calls(), HEALTH

        def calling(data: memoryview) -> None:
            nonlocal latest
            for latest in calls.feed(bytes(data)):
                with self._lock:
                    self._counts.calls[latest] += 1

        def replying(data: memoryview) -> None:
            with self._lock:
                self._counts.received[latest] += len(data)

        return calling, replying


class _Calls:
    """One connection's."""

    def __init__(self) -> None:
        self._start, self._foreign = b"", False
        self._splitter: Splitter | None = None

    def feed(self, data: bytes) -> list[str]:
        """Return the purpose of each call that this completes."""
        try:
            return [] if self._foreign else self._split(data)
        except WireError:  # The proxy is finding out what the gateway speaks.
            self._foreign = True
            return [HEALTH]

    def _split(self, data: bytes) -> list[str]:
        if self._splitter is None:
            self._start = data = self._start + data
            if len(data) < SNIFF_BYTES:
                return []
            if not isinstance(dialect := sniff(data), Dialect):
                raise WireError(f"{dialect.value} is not bare Thrift")
            self._splitter = Splitter(dialect, UNLIMITED)
        self._splitter.feed(data)
        purposes = []
        while self._splitter.ready():
            if call := self._splitter.next():
                purposes.append(purpose(call))
        return purposes
