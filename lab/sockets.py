"""Small threaded servers on loopback."""

import contextlib
import ctypes
import multiprocessing
import socket
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Self

from palpatine.config.units import HostPort

from .processes import accepts, free_address, wait_for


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
        self.flowing = threading.Event()  # Clear it for a partition: bytes wait, sockets stay open.
        self.flowing.set()
        super().__init__(address)

    def serve(self, connection: socket.socket) -> None:
        with socket.create_connection(self.target) as far:
            far.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            back = (far, connection, lambda: self.reply_delay())
            replies = threading.Thread(target=self._copy, args=back, daemon=True)
            replies.start()
            self._copy(connection, far, lambda: self.call_delay())
            replies.join()

    def _copy(self, source: socket.socket, sink: socket.socket, delay: Callable[[], float]) -> None:
        buffer = memoryview(bytearray(2**18))
        with contextlib.suppress(OSError):
            while size := source.recv_into(buffer):
                if seconds := delay():
                    time.sleep(seconds)
                self.flowing.wait()
                sink.sendall(buffer[:size])
        hang_up(sink)
        hang_up(source)


def _relay_until_orphaned(target: HostPort, address: HostPort, delay: ctypes.c_double) -> None:
    Relay(target, address).call_delay = lambda: delay.value
    parent = multiprocessing.parent_process()
    assert parent
    with contextlib.suppress(KeyboardInterrupt):
        parent.join()


@contextlib.contextmanager
def delayed(target: HostPort) -> Iterator[tuple[HostPort, ctypes.c_double]]:
    """Run a relay in a process of its own. Yields its address, and the seconds that it adds to
    each round trip, which may be changed at any time."""
    context, address = multiprocessing.get_context("spawn"), free_address()
    delay = context.RawValue(ctypes.c_double, 0)
    process = context.Process(target=_relay_until_orphaned, args=(target, address, delay))
    process.start()
    try:
        wait_for(lambda: accepts(address), "the relay")
        yield address, delay
    finally:
        process.kill()
        process.join()
