"""The embedded gateway's sockets: a thread a connection, as in HBase's default server."""

import contextlib
import socket
import threading
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

from thriftpy2.protocol.binary import TBinaryProtocol
from thriftpy2.protocol.compact import TCompactProtocol
from thriftpy2.thrift import TApplicationException, TException, TProcessor
from thriftpy2.transport import TSocket
from thriftpy2.transport.buffered import TBufferedTransport
from thriftpy2.transport.framed import TFramedTransport

from palpatine.config.units import HostPort

from ..sockets import ThreadedServer
from .handler import SERVICE, Handler
from .store import Table

# Given a method's name, its arguments, and a function that performs it.
Intercept = Callable[[str, list[Any], Callable[[], Any]], Any]

_lock = threading.Lock()


class HangUp(BaseException):
    """Raised by an intercept to close the connection with no reply."""


class EmbeddedGateway(ThreadedServer):
    def __init__(
        self,
        address: HostPort | None = None,
        tables: dict[bytes, Table] | None = None,
        framed: bool = False,
        compact: bool = False,
        idle_timeout: float | None = None,
    ) -> None:
        """Gateways that share `tables` stand in front of one cluster."""
        self.handler = Handler({} if tables is None else tables)
        self.calls: Counter[str] = Counter()
        self.intercept: Intercept = lambda name, arguments, perform: perform()
        self._framed, self._compact, self._idle_timeout = framed, compact, idle_timeout
        super().__init__(address)

    def serve(self, connection: socket.socket) -> None:
        connection.settimeout(self._idle_timeout)
        transport: Any = TBufferedTransport(TSocket(sock=connection))
        if self._framed:
            transport = TFramedTransport(transport)
        kind = _Compact if self._compact else partial(TBinaryProtocol, strict_read=False)
        protocol = kind(transport, decode_response=False)
        processor = TProcessor(SERVICE, _Methods(self._call))
        with contextlib.suppress(HangUp, TException, OSError):
            while self._starts_right(connection):
                processor.process(protocol, protocol)

    def _starts_right(self, connection: socket.socket) -> bool:
        """Hang up at once on another dialect, as the real gateway does."""
        start = connection.recv(5, socket.MSG_PEEK)
        if self._framed and start[:1] >= b"\x80":
            return False
        first = start[4:] if self._framed else start[:1]
        return first == b"\x82" if self._compact else first in (b"\x80", b"\0")

    def _call(self, name: str, *arguments: Any) -> Any:
        def perform() -> Any:
            with _lock:
                return self.handler.call(name, list(arguments))

        with _lock:
            self.calls[name] += 1
        try:
            return self.intercept(name, list(arguments), perform)
        except ValueError:
            problem = f"Internal error processing {name}"
            raise TApplicationException(TApplicationException.INTERNAL_ERROR, problem) from None


class _Compact(TCompactProtocol):
    def read_message_begin(self) -> Any:
        """thriftpy2 leaves the name undecoded along with the arguments."""
        name, *rest = super().read_message_begin()  # type: ignore[no-untyped-call]
        return name.decode(), *rest


class _Methods:
    def __init__(self, call: Callable[..., Any]) -> None:
        self._call = call

    def __getattr__(self, name: str) -> Callable[..., Any]:
        return partial(self._call, name)
