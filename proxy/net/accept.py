"""Accepting connections. The event loop's own servers reset them in silence when out of files."""

import asyncio
import contextlib
import errno
import os
import socket
from collections.abc import Awaitable, Callable

_RETRY = 0.02
_PER_TURN = 16


async def accept(
    listening: socket.socket,
    take: Callable[[socket.socket], Awaitable[None]],
    out_of_files: Callable[[], None],
) -> None:
    """It owns the socket, and runs until it is cancelled. `take` owns each connection."""
    loop, readable = asyncio.get_running_loop(), asyncio.Event()
    listening.setblocking(False)
    spare = _spare()
    try:
        while True:
            readable.clear()
            loop.add_reader(listening.fileno(), readable.set)
            try:
                await readable.wait()
            finally:
                loop.remove_reader(listening.fileno())
            try:
                for _ in range(_PER_TURN):
                    await take(listening.accept()[0])
            except BlockingIOError:
                pass
            except OSError as error:
                if error.errno in (errno.EMFILE, errno.ENFILE) and spare is not None:
                    os.close(spare)  # With it, the client can be turned away, and need not hang.
                    with contextlib.suppress(OSError):
                        listening.accept()[0].close()
                        out_of_files()
                    spare = _spare()
                else:
                    spare = _spare() if spare is None else spare
                    await asyncio.sleep(_RETRY)
    finally:
        listening.close()
        if spare is not None:
            os.close(spare)


def _spare() -> int | None:
    with contextlib.suppress(OSError):
        return os.open(os.devnull, os.O_RDONLY)
    return None
