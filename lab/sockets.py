"""Small threaded servers on loopback."""

import contextlib
import multiprocessing
import socket
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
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
    """A stretch of network that adds `delay` seconds to each round trip, and can be cut."""

    def __init__(self, target: HostPort, delay: float = 0, address: HostPort | None = None) -> None:
        self.target, self.delay = target, delay
        self.flowing = threading.Event()  # Clear it for a partition: bytes wait, sockets stay open.
        self.flowing.set()
        super().__init__(address)

    def serve(self, connection: socket.socket) -> None:
        with socket.create_connection(self.target) as far:
            far.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            replies = threading.Thread(target=self._copy, args=[far, connection, 0], daemon=True)
            replies.start()
            self._copy(connection, far, self.delay)
            replies.join()

    def _copy(self, source: socket.socket, sink: socket.socket, delay: float) -> None:
        buffer = memoryview(bytearray(2**18))
        with contextlib.suppress(OSError):
            while size := source.recv_into(buffer):
                if delay:
                    time.sleep(delay)
                self.flowing.wait()
                sink.sendall(buffer[:size])
        hang_up(sink)
        hang_up(source)


def _relay_until_orphaned(target: HostPort, delay: float, address: HostPort) -> None:
    Relay(target, delay, address)
    parent = multiprocessing.parent_process()
    assert parent
    with contextlib.suppress(KeyboardInterrupt):
        parent.join()


@contextlib.contextmanager
def delayed(target: HostPort, delay: float) -> Iterator[HostPort]:
    """Yield an address that reaches `target` with a delay, through a process of its own."""
    if not delay:
        yield target
        return
    address = free_address()
    process = multiprocessing.get_context("spawn").Process(
        target=_relay_until_orphaned, args=(target, delay, address), daemon=True
    )
    process.start()
    try:
        wait_for(lambda: accepts(address), "the relay")
        yield address
    finally:
        process.kill()
        process.join()
