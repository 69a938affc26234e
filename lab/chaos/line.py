"""A client's connection that shows the bytes of replies. It shares no code with the proxy."""

import socket
from typing import Any

from thriftpy2.protocol import TBinaryProtocolFactory
from thriftpy2.protocol.binary import TBinaryProtocol
from thriftpy2.protocol.compact import TCompactProtocol
from thriftpy2.thrift import TApplicationException, TMessageType
from thriftpy2.transport import TMemoryBuffer

from palpatine.config.units import HostPort

Call = tuple[Any, ...]  # a method's name, and its arguments
_TIMEOUT = 60


class Line:
    """`reply` gives every dialect's replies in the binary protocol, to be compared."""

    def __init__(
        self, address: HostPort, service: Any, framed: bool = False, compact: bool = False
    ) -> None:
        self._address, self._service = address, service
        self._framed, self._compact = framed, compact
        self._unread = b""
        self._connect()

    def close(self) -> None:
        self._socket.close()

    def reconnect(self) -> None:
        self.close()
        self._connect()

    def send(self, call: Call) -> None:
        self._sent = call
        arguments = getattr(self._service, f"{call[0]}_args")(*call[1:])
        data = _pack(call[0], TMessageType.CALL, arguments, self._compact)
        self._socket.sendall(len(data).to_bytes(4) + data if self._framed else data)

    def wait(self) -> None:
        """Return once more of the reply has come. Raises OSError."""
        try:
            data = self._socket.recv(65536)
        except TimeoutError:
            raise TimeoutError(f"{self._address} does not answer {self._sent}") from None
        if not data:
            raise ConnectionResetError(f"{self._address} hung up on {self._sent}")
        self._unread += data

    def read(self, size: int) -> bytes:
        while len(self._unread) < size:
            self.wait()
        data, self._unread = self._unread[:size], self._unread[size:]
        return data

    def reply(self) -> bytes:
        if self._framed:
            size = int.from_bytes(self.read(4))
            if not self._compact:
                return self.read(size)
        return _pack(*_unpack(self, self._service, self._compact))

    def replies(self, expected: bytes) -> bool:
        """Take the reply if it is exactly this. No message is the start of another."""
        while len(self._unread) < len(expected) and expected.startswith(self._unread):
            self.wait()
        return self._unread.startswith(expected) and bool(self.read(len(expected)))

    def ask(self, *call: Any) -> Any:
        self.send(call)
        return self.meaning(self.reply())

    def meaning(self, reply: bytes) -> Any:
        """Return a reply's value, or its exception."""
        _, kind, result = _unpack(TMemoryBuffer(reply), self._service, False)
        if kind == TMessageType.EXCEPTION:
            return result
        return next((value for value in vars(result).values() if value is not None), None)

    def _connect(self) -> None:
        self._socket, self._unread = socket.create_connection(self._address, _TIMEOUT), b""
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def failed(reply: bytes) -> bool:
    """Whether a reply holds an exception where its value would be."""
    field = 12 + int.from_bytes(reply[4:8])
    return reply[3] == TMessageType.EXCEPTION or any(reply[field + 1 : field + 3])


def _pack(name: str, kind: int, payload: Any, compact: bool = False) -> bytes:
    buffer = TMemoryBuffer()
    out = TCompactProtocol(buffer) if compact else TBinaryProtocolFactory().get_protocol(buffer)
    out.write_message_begin(name, kind, 0)
    out.write_struct(payload)
    return bytes(buffer.getvalue())


def _unpack(source: Any, service: Any, compact: bool) -> tuple[str, int, Any]:
    reader: Any = TCompactProtocol if compact else TBinaryProtocol
    protocol = reader(source, decode_response=False)
    name, kind, _ = protocol.read_message_begin()
    name = name.decode() if isinstance(name, bytes) else name
    failed = kind == TMessageType.EXCEPTION
    result = TApplicationException() if failed else getattr(service, f"{name}_result")()
    protocol.read_struct(result)
    return name, kind, result
