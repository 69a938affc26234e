"""Calls between the supervisor and one worker, over a socket pair that only they hold."""

import asyncio
import contextlib
import inspect
import itertools
import logging
import pickle
import socket
from typing import Any

from ...net.tasks import spawn

log = logging.getLogger(__name__)

_ANSWER, _FAILURE = "", "!"


class Gone(Exception):
    """The other process will not answer."""


class Channel:
    """A call named `x` runs the other end's `on_x`. Calls start in the order they were sent."""

    def __init__(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, end: object
    ) -> None:
        self._reader, self._writer, self._end = reader, writer, end
        self._numbers = itertools.count(1)
        self._asked: dict[int, asyncio.Future[Any]] = {}

    @classmethod
    async def open(cls, connection: socket.socket, end: object) -> "Channel":
        return cls(*await asyncio.open_connection(sock=connection), end)

    @property
    def backlog(self) -> int:
        return 0 if self._writer.is_closing() else self._writer.transport.get_write_buffer_size()

    def tell(self, name: str, *arguments: Any, number: int = 0) -> None:
        if not self._writer.is_closing():
            data = pickle.dumps((name, number, arguments), pickle.HIGHEST_PROTOCOL)
            self._writer.writelines((len(data).to_bytes(4), data))

    async def ask(self, name: str, *arguments: Any) -> Any:
        """Raises Gone."""
        if self._writer.is_closing():
            raise Gone
        number = next(self._numbers)
        answer = self._asked[number] = asyncio.get_running_loop().create_future()
        self.tell(name, *arguments, number=number)
        try:
            return await answer
        finally:
            del self._asked[number]

    async def run(self) -> None:
        """Return when the other end has closed."""
        try:
            with contextlib.suppress(OSError, EOFError):
                while True:
                    size = int.from_bytes(await self._reader.readexactly(4))
                    name, number, arguments = pickle.loads(await self._reader.readexactly(size))
                    if name not in (_ANSWER, _FAILURE):
                        spawn(self._perform(name, number, arguments))
                    elif (answer := self._asked.get(number)) and not answer.done():
                        answer.set_exception(Gone()) if name else answer.set_result(*arguments)
                    await asyncio.sleep(0)
        finally:
            self._writer.close()
            for answer in self._asked.values():
                if not answer.done():
                    answer.set_exception(Gone())

    async def _perform(self, name: str, number: int, arguments: tuple[Any, ...]) -> None:
        kind, result = _FAILURE, None
        try:
            result = getattr(self._end, f"on_{name}")(*arguments)
            kind, result = _ANSWER, await result if inspect.isawaitable(result) else result
        finally:
            if number:
                self.tell(kind, result if kind == _ANSWER else None, number=number)
