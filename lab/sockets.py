"""Small threaded servers on loopback."""

import contextlib
import socket
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Self

from palpatine.config.units import HostPort

from .processes import free_address

Watcher = Callable[[memoryview], None]


class ThreadedServer(ABC):
    def __init__(self, address: HostPort | None = None) -> None:
        self.address = address or free_address()
        self.connections: set[socket.socket] = set()
        self._listener = socket.create_server(self.address, backlog=1024)
        threading.Thread(target=self._accept, daemon=True).start()

    @abstractmethod
    def serve(self, connection: socket.socket) -> None: ...

    def cut(self) -> None:
        """Break every open connection."""
        for connection in list(self.connections):
            hang_up(connection)

    def stop(self) -> None:
        hang_up(self._listener)
        self._listener.close()
        self.cut()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                connection, _ = self._listener.accept()
                self.connections.add(connection)
                threading.Thread(target=self._run, args=[connection], daemon=True).start()

    def _run(self, connection: socket.socket) -> None:
        with connection, contextlib.suppress(OSError):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self.serve(connection)
        self.connections.discard(connection)


def hang_up(connection: socket.socket) -> None:
    with contextlib.suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)


class Relay(ThreadedServer):
    """A stretch of network that can be slowed and cut. The functions give seconds of delay."""

    def __init__(self, target: HostPort, address: HostPort | None = None) -> None:
        self.target = target
        self.call_delay: Callable[[], float] = lambda: 0
        self.reply_delay: Callable[[], float] = lambda: 0
        self.tap: Watcher = lambda data: None  # It is shown the calls.
        self.flowing = threading.Event()  # Clear it for a partition: bytes wait, sockets stay open.
        self.flowing.set()
        super().__init__(address)

    def watchers(self) -> tuple[Watcher, Watcher]:
        """What is shown the calls of a new connection, and what is shown its replies."""
        return lambda data: self.tap(data), lambda data: None

    def serve(self, connection: socket.socket) -> None:
        calling, replying = self.watchers()
        with socket.create_connection(self.target) as far:
            far.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            back = (far, connection, replying, lambda: self.reply_delay())
            replies = threading.Thread(target=self._copy, args=back, daemon=True)
            replies.start()
            self._copy(connection, far, calling, lambda: self.call_delay())
            replies.join()

    def _copy(
        self, source: socket.socket, sink: socket.socket, watch: Watcher, delay: Callable[[], float]
    ) -> None:
        buffer = memoryview(bytearray(2**18))
        with contextlib.suppress(OSError):
            while size := source.recv_into(buffer):
                watch(buffer[:size])
                if seconds := delay():
                    time.sleep(seconds)
                self.flowing.wait()
                sink.sendall(buffer[:size])
        hang_up(sink)
        hang_up(source)
