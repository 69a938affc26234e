"""Sharing one event loop fairly: large work and large writes go in slices."""

import asyncio
import logging
from collections import deque
from collections.abc import Coroutine, Iterator
from typing import Any, TypeVar, cast

from ..wire.codec import Chunk, Steps, WireError
from ..wire.message import SMALL

T = TypeVar("T")
log = logging.getLogger(__name__)
_running: set["asyncio.Task[Any]"] = set()


async def sliced(steps: Steps[T]) -> T:
    """Run to the end, letting the loop turn at every breath."""
    try:
        while True:
            if next(steps):
                raise WireError("the message is cut short")
            await asyncio.sleep(0)
    except StopIteration as done:
        result: T = done.value
        return result


def spawn(work: Coroutine[Any, Any, T]) -> "asyncio.Task[T]":
    """Start a task that nobody awaits. The loop alone would not keep it alive."""
    task = asyncio.get_running_loop().create_task(work)
    _running.add(task)
    task.add_done_callback(_reap)
    return task


def _reap(task: "asyncio.Task[Any]") -> None:
    _running.discard(task)
    if not task.cancelled() and task.exception():
        log.error("a background task failed", exc_info=task.exception())


async def concatenate(parts: list[Chunk]) -> bytearray:
    whole, breath_at = bytearray(), 8 * SMALL
    for part in parts:
        whole += part
        if len(whole) > breath_at:
            breath_at = len(whole) + 8 * SMALL
            await asyncio.sleep(0)
    return whole


def slices(data: Chunk) -> Iterator[memoryview]:
    view = memoryview(data)
    return (view[start : start + SMALL] for start in range(0, len(view), SMALL))


class Link(asyncio.Protocol):
    """A connection that writes one slice a turn, and only as fast as its peer reads."""

    transport: asyncio.Transport

    def __init__(self) -> None:
        self.loop = asyncio.get_running_loop()
        self.closed = False
        self._full = False
        self._unsent: deque[memoryview] = deque()

    @property
    def congested(self) -> bool:
        return self._full or bool(self._unsent)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self.closed = True
        self._unsent.clear()

    def pause_writing(self) -> None:
        self._full = True

    def resume_writing(self) -> None:
        self._full = False
        self.loop.call_soon(self._pump)

    def drained(self) -> None:
        """Called when the link stops being congested."""

    def send(self, head: bytes, body: Chunk) -> None:
        if self.closed or self.transport.is_closing():
            return
        if len(body) <= SMALL and not self._unsent:
            self.transport.write(head + body)
        else:
            self._unsent += (memoryview(head), *slices(body))
            self._pump()

    def _pump(self) -> None:
        if self._full or self.closed or self.transport.is_closing():
            return
        if self._unsent:
            self.transport.write(self._unsent.popleft())
            self.loop.call_soon(self._pump)
        else:
            self.drained()
