"""Passing clients' connections to a worker, over a pair of datagram sockets that do not block."""

import socket
from collections.abc import Iterator

_PLACE, _NUMBER = 2, 8  # bytes, for which listener has the connection, and for its number


def deliver(inbox: socket.socket, place: int, number: int, connection: socket.socket) -> None:
    """Raises OSError."""
    note = place.to_bytes(_PLACE) + number.to_bytes(_NUMBER)
    socket.send_fds(inbox, [note], [connection.fileno()])


def waiting(inbox: socket.socket) -> Iterator[tuple[int, int, socket.socket]]:
    """Each goes to just one of the processes that ask."""
    while True:
        try:
            note, files, _, _ = socket.recv_fds(inbox, _PLACE + _NUMBER, 1)
        except BlockingIOError:
            return
        for file in files:
            connection = socket.socket(fileno=file)
            connection.set_inheritable(False)
            yield int.from_bytes(note[:_PLACE]), int.from_bytes(note[_PLACE:]), connection
