"""Sharing one event loop fairly: large work goes in slices, and deadlines share one timer."""

import asyncio
import logging
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

from ..wire.codec import Steps

T = TypeVar("T")
log = logging.getLogger(__name__)
_running: set["asyncio.Task[Any]"] = set()


def drive(steps: Steps[None]) -> None:
    """Start now, and carry on at the loop's next turn after each breath."""
    for _ in steps:
        asyncio.get_running_loop().call_soon(drive, steps)
        return


async def sliced(steps: Steps[T]) -> T:
    """Run to the end, letting the loop turn at every breath."""
    try:
        while True:
            next(steps)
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


class Sweep:
    """Once started, it runs `look` every `period` seconds until that returns False."""

    def __init__(self, period: float, look: Callable[[], bool]) -> None:
        self.running = False
        self._period, self._look = period, look

    def start(self) -> None:
        if not self.running:
            self.running = True
            asyncio.get_running_loop().call_later(self._period, self._run)

    def _run(self) -> None:
        again = True
        try:
            again = self._look()
        finally:
            self.running = False
            if again:
                self.start()
