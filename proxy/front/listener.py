"""A listening port. Each connection's first bytes decide who serves it."""

import asyncio
import itertools
import logging
import resource
import socket
import ssl
from collections.abc import Sequence
from functools import partial
from typing import Any

from palpatine.config.units import HostPort

from ..calls.router import Router
from ..core.caller import Caller
from ..net.accept import accept
from ..net.budget import Account
from ..net.clock import clock
from ..net.link import Link
from ..net.sealed import Sealed
from ..net.tasks import spawn
from ..net.tls import Tls
from ..upstream.errors import describe
from ..wire.codec import CALL, UNLIMITED, WireError
from ..wire.framing import SNIFF_BYTES, Dialect, Foreign, Splitter, sniff
from ..wire.message import Message
from .client import Client
from .door import Door
from .http import HttpFront
from .login import Login

log = logging.getLogger(__name__)

# Connections over the limit that may wait to be told so, and for how long.
MAX_SURPLUS, _SURPLUS_WAIT = 128, 2.0
# Descriptors that are kept for the process's own files, its pipes and the admin port.
_OWN_FILES = 48
_numbers = itertools.count(1)


class Listener(Door):
    def __init__(self, router: Router, address: HostPort, tls: Tls | None) -> None:
        super().__init__(router, address)
        self.surplus = 0
        self.http = HttpFront(self)
        self._tls = tls
        self._acceptors: list[asyncio.Task[None]] = []
        # Clients leave room for the gateways' sockets, or none of them could be served.
        files = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        sockets = len(router.gateways.all) * sum(p.size for p in router.gateways.pools.values())
        self.room = max(files - _OWN_FILES - sockets, files // 3) if files >= 0 else 2**31
        self.most_surplus = min(MAX_SURPLUS, self.room // 8)

    def start(self, sockets: Sequence[socket.socket]) -> None:
        self._acceptors = [
            spawn(accept(each, self._take, self.refused.out_of_files)) for each in sockets
        ]

    async def adopt(self, connection: socket.socket, number: int) -> None:
        """Serve a connection that has been accepted, perhaps by another process."""
        opening: Any = partial(_Opening, self, number)
        loop = asyncio.get_running_loop()
        tls = self._tls.current() if self._tls else None
        try:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            await loop.connect_accepted_socket(opening, connection, ssl=tls)
        except ssl.SSLError as error:
            self.refused(None, "tls", describe(error))
        except OSError:
            pass

    def configure(self) -> None:
        for client in self._clients():
            client.configure()

    def stop_accepting(self) -> None:
        while self._acceptors:
            self._acceptors.pop().cancel()

    async def drain(self, timeout: float) -> None:
        """Take no new connection, and close each as soon as it has no call in flight."""
        self.draining = True
        self.stop_accepting()
        for client in self._clients():
            client.drain()
        for transport in list(self.connections.values()):
            if isinstance(transport.get_protocol(), _Opening):
                transport.close()
        self.http.pre_shutdown()
        deadline = clock() + timeout
        while clock() < deadline and (self.router.calls or self._clients()):
            await asyncio.sleep(0.02)
        if self.router.calls:
            log.warning("giving up on %d calls after drain_timeout", self.router.calls)
        for transport in list(self.connections.values()):
            transport.close()

    async def _take(self, connection: socket.socket) -> None:
        spawn(self.adopt(connection, next(_numbers)))

    def _clients(self) -> list[Client]:
        protocols: list[Any] = [transport.get_protocol() for transport in self.connections.values()]
        return [protocol for protocol in protocols if isinstance(protocol, Client)]


class _Opening(Link):
    def __init__(self, listener: Listener, number: int) -> None:
        super().__init__()
        self._listener, self._number = listener, number
        self._account = Account(listener.router.budget, lambda: None, self._refuse)
        self._start = b""
        self._surplus: str | None = None

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        listener, peer = self._listener, transport.get_extra_info("peername")
        self._caller = Caller(self._number, listener.address, peer[0] if peer else "")
        limit = listener.router.engine.settings.limits.connections
        if len(listener.connections) < min(limit, listener.room):
            listener.connections[self._caller] = transport
            return
        if limit <= listener.room:
            cause, why = "connections", "limits.connections"
        else:
            cause, why = "files", "all that the limit on file descriptors allows (ulimit -n)"
        self._surplus = f"{len(listener.connections)} clients are connected, which is {why}"
        listener.refused(transport, cause, self._surplus)
        listener.surplus += 1
        wait = _SURPLUS_WAIT if listener.surplus <= listener.most_surplus else 0
        self.loop.call_later(wait, transport.abort)

    def _logged_in(self, transport: Any) -> None:
        """Wait again for first bytes, now those of a call."""
        self._start, self._listener.connections[self._caller] = b"", transport
        self._account = Account(self._listener.router.budget, lambda: None, self._refuse)
        super().connection_made(transport)
        transport.set_protocol(self)

    def connection_lost(self, exc: Exception | None) -> None:
        self._account.close()
        self._listener.surplus -= self._surplus is not None
        self._listener.left(self._caller)

    def data_received(self, data: bytes) -> None:
        listener, transport = self._listener, self.transport
        self._start = start = self._start + data
        if len(start) < SNIFF_BYTES:
            self._account.hold(len(start), half_sent=True)
            return
        self._account.close()
        try:
            speaks = sniff(start)
            if speaks is Foreign.TLS:
                raise WireError("it speaks TLS, and listen.tls_cert is not set")
            if self._surplus:
                self._turn_away(speaks, self._surplus)
                return
            if self._caller.identity and not isinstance(speaks, Dialect):
                raise WireError("what it sends after logging in is not Thrift")
            keytab = listener.router.gateways.credentials.keytab
            if keytab and isinstance(speaks, Dialect) and not self._caller.identity:
                problem = "this port requires SASL (Kerberos)"
                listener.refused(transport, "authentication", problem)
                self._turn_away(speaks, problem)
                return
        except WireError as error:
            self._refuse("not_thrift", str(error))
            return
        if speaks is Foreign.HTTP:
            listener.http.adopt(transport, start, self._caller)
        elif speaks is Foreign.SASL:
            spawn(Login(listener, self._caller, transport, start).run(self._logged_in))
        elif isinstance(speaks, Dialect):
            client: Any = Client(listener, self._caller, speaks, isinstance(transport, Sealed))
            client.connection_made(transport)
            transport.set_protocol(client)
            client.data_received(start)

    def _refuse(self, cause: str, problem: str) -> None:
        self._listener.refused(self.transport, cause, problem)
        self.transport.close()

    def _turn_away(self, speaks: Dialect | Foreign, problem: str) -> None:
        if isinstance(speaks, Dialect):
            splitter = Splitter(speaks, UNLIMITED)
            splitter.feed(self._start)
            call = splitter.next()
            if call is None and splitter.name is None:
                if not self._surplus:  # which has a deadline of its own
                    self.transport.close()
                return
            call = call or Message(speaks.codec, splitter.name or b"", CALL, splitter.sequence, b"")
            reply = self._listener.router.failure(call, problem)
            self.send_message(speaks.codec, speaks.framed, call.name, call.sequence, reply)
        elif speaks is Foreign.HTTP:
            self.send(b"HTTP/1.0 503 Service Unavailable\r\n\r\npalpatine: " + problem.encode())
        self.flush()
        self.transport.close()
