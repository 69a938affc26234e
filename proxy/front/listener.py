"""A listening port. Each connection's first bytes decide who serves it."""

import asyncio
import contextlib
import itertools
import logging
import socket
import ssl
from collections.abc import Sequence
from functools import partial

from palpatine.config.units import HostPort

from ..calls.router import Router
from ..core.caller import Caller
from ..net.clock import clock
from ..net.link import Link, spawn
from ..wire.codec import WireError
from ..wire.framing import SNIFF_BYTES, Dialect, Foreign, sniff
from ..wire.message import Message
from .client import Client
from .http import HttpFront
from .ports import BACKLOG
from .tunnel import tunnel

log = logging.getLogger(__name__)

# Connections over the limit that may wait to be told so, and for how long.
MAX_SURPLUS, _SURPLUS_WAIT = 128, 2.0
_LOG_PERIOD = 1.0
_numbers = itertools.count(1)


class Listener:
    def __init__(self, router: Router, address: HostPort, tls: ssl.SSLContext | None) -> None:
        self.router, self.address = router, address
        self.connections: dict[Caller, asyncio.Transport] = {}
        self.surplus = 0
        self.calls = 0  # being served
        self.draining = False
        self.http = HttpFront(self)
        self._tls = tls
        self._servers: list[asyncio.Server] = []
        self._quiet_until: dict[str, float] = {}

    async def start(self, sockets: Sequence[socket.socket]) -> None:
        loop, opening = asyncio.get_running_loop(), lambda: _Opening(self, next(_numbers))
        self._servers = [
            await loop.create_server(opening, sock=each, ssl=self._tls, backlog=BACKLOG)
            for each in sockets
        ]

    async def adopt(self, connection: socket.socket, number: int) -> None:
        """Serve a connection that another process accepted."""
        loop, opening = asyncio.get_running_loop(), partial(_Opening, self, number)
        with contextlib.suppress(OSError):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            await loop.connect_accepted_socket(opening, connection, ssl=self._tls)

    def stop_accepting(self) -> None:
        while self._servers:
            self._servers.pop().close()

    async def drain(self, timeout: float) -> None:
        """Take no new connection, and close each as soon as it has no call in flight."""
        self.draining = True
        self.stop_accepting()
        for transport in list(self.connections.values()):
            if isinstance(client := transport.get_protocol(), Client):
                client.drain()
            elif isinstance(client, _Opening):
                transport.close()
        self.http.pre_shutdown()
        deadline = clock() + timeout
        while clock() < deadline and (self.calls or self._serving()):
            await asyncio.sleep(0.02)
        if self.calls:
            log.warning("giving up on %d calls after drain_timeout", self.calls)
        for transport in list(self.connections.values()):
            transport.close()

    def left(self, caller: Caller) -> None:
        caller.gone = True
        self.connections.pop(caller, None)

    def refused(self, transport: asyncio.BaseTransport | None, cause: str, problem: str) -> None:
        self.router.engine.metrics.refusals[cause] += 1
        if clock() >= self._quiet_until.get(cause, 0):
            self._quiet_until[cause] = clock() + _LOG_PERIOD
            peer = transport and transport.get_extra_info("peername")
            log.warning("refused %s: %s", HostPort(*peer[:2]) if peer else "a client", problem)

    def _serving(self) -> bool:
        return any(isinstance(t.get_protocol(), Client) for t in self.connections.values())


class _Opening(Link):
    def __init__(self, listener: Listener, number: int) -> None:
        super().__init__()
        self._listener = listener
        self._caller = Caller(number, listener.address)
        self._start = b""
        self._surplus: str | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        listener = self._listener
        limit = listener.router.engine.settings.limits.connections
        if len(listener.connections) < limit:
            listener.connections[self._caller] = self.transport
            transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            return
        self._surplus = f"{limit} clients are connected, which is limits.connections"
        listener.refused(transport, "connections", self._surplus)
        listener.surplus += 1
        wait = _SURPLUS_WAIT if listener.surplus <= MAX_SURPLUS else 0
        self.loop.call_later(wait, self.transport.abort)

    def connection_lost(self, exc: Exception | None) -> None:
        self._listener.surplus -= self._surplus is not None
        self._listener.left(self._caller)

    def data_received(self, data: bytes) -> None:
        listener, transport = self._listener, self.transport
        self._start = start = self._start + data
        if len(start) < SNIFF_BYTES:
            return
        try:
            speaks = sniff(start)
            if speaks is Foreign.TLS:
                raise WireError("it speaks TLS, and listen.tls_cert is not set")
            if self._surplus:
                self._turn_away(speaks, self._surplus)
                return
        except WireError as error:
            listener.refused(transport, "not_thrift", str(error))
            transport.close()
            return
        if speaks is Foreign.HTTP:
            listener.http.adopt(transport, start, self._caller)
        elif speaks is Foreign.SASL:
            transport.pause_reading()
            lost = partial(listener.left, self._caller)
            spawn(tunnel(transport, start, listener.router.gateways, lost))
        elif isinstance(speaks, Dialect):
            client = Client(listener, self._caller, speaks)
            client.connection_made(transport)
            transport.set_protocol(client)
            client.data_received(start)

    def _turn_away(self, speaks: Dialect | Foreign, problem: str) -> None:
        if isinstance(speaks, Dialect):
            header = speaks.codec.read_header(self._start, 4 if speaks.framed else 0)
            if header is None:
                return
            call = Message(speaks.codec, header.name, header.kind, header.sequence, b"")
            self.send(*speaks.pack(self._listener.router.failure(call, problem), call.sequence))
        elif speaks is Foreign.HTTP:
            self.send(b"HTTP/1.0 503 Service Unavailable\r\n\r\npalpatine: ", problem.encode())
        self.transport.close()
