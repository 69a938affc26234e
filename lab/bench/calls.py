"""Single-row reads and writes as bytes, for the load generator."""

import socket
from collections.abc import Sequence
from typing import NamedTuple

from palpatine.config.units import HostPort
from palpatine.proxy.wire.codec import BINARY, LIST, MAP, STRING, STRUCT, UNLIMITED, Codec
from palpatine.proxy.wire.framing import Dialect, Splitter
from palpatine.proxy.wire.message import Message
from palpatine.proxy.wire.values import Struct

from .. import LabError

_NO_ATTRIBUTES: tuple[int, object] = MAP, (STRING, STRING, [])


def key(number: int) -> bytes:
    return b"row%07d" % number


class Client(NamedTuple):
    """With the defaults, it sends what happybase sends."""

    service: int = 1
    codec: Codec = BINARY

    def get(self, table: str, row: bytes) -> bytes:
        name = STRING, table.encode()
        if self.service == 1:
            return self._call(b"getRowWithColumns", {1: name, 2: (STRING, row), 4: _NO_ATTRIBUTES})
        return self._call(b"get", {1: name, 2: (STRUCT, {1: (STRING, row)})})

    def put(self, table: str, row: bytes, value: bytes) -> bytes:
        """Write the column f:c0."""
        name = STRING, table.encode()
        if self.service == 1:
            cells = LIST, (STRUCT, [{2: (STRING, b"f:c0"), 3: (STRING, value)}])
            args: Struct = {1: name, 2: (STRING, row), 3: cells, 4: _NO_ATTRIBUTES}
            return self._call(b"mutateRow", args)
        cells = LIST, (STRUCT, [{1: (STRING, b"f"), 2: (STRING, b"c0"), 3: (STRING, value)}])
        return self._call(b"put", {1: name, 2: (STRUCT, {1: (STRING, row), 2: cells})})

    def _call(self, method: bytes, args: Struct) -> bytes:
        call = Message.call(self.codec, method, args)
        return b"".join(Dialect(self.codec, framed=False).pack(call, call.sequence))


def for_rows(call: bytes, rows: int) -> list[bytes]:
    """Repeat a call that names `key(0)` for each of the first keys."""
    before, _, after = call.partition(key(0))
    return [before + key(number) + after for number in range(rows)]


def exchange(address: HostPort, requests: Sequence[bytes]) -> int:
    """Send each binary call in turn, and return the size of the last reply."""
    splitter, size = Splitter(Dialect(BINARY, framed=False), UNLIMITED), 0
    with socket.create_connection(address) as connection:
        for request in requests:
            connection.sendall(request)
            size = 0
            while not splitter.next():
                if not splitter.ready():
                    if not (data := connection.recv(2**20)):
                        raise LabError(f"{address} hung up")
                    splitter.feed(data)
                    size += len(data)
    return size
