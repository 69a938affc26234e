"""A share of the connections. Unlike a semaphore, it can be entered without awaiting."""

import asyncio
from collections import OrderedDict


class Pool:
    def __init__(self, size: int) -> None:
        self.free = size  # Take one if there is one, or else `wait`.
        self._waiting: OrderedDict[asyncio.Future[None], None] = OrderedDict()

    async def wait(self) -> None:
        turn = asyncio.get_running_loop().create_future()
        self._waiting[turn] = None
        try:
            await turn
        except asyncio.CancelledError:
            self._waiting.pop(turn, None)
            if not turn.cancelled():  # Its turn had just come.
                self.leave()
            raise

    def leave(self) -> None:
        while self._waiting:
            turn, _ = self._waiting.popitem(last=False)
            if not turn.done():
                turn.set_result(None)
                return
        self.free += 1
