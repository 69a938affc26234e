"""One client's scan that the cache may have a part in."""

import asyncio

from ...core.caller import Caller
from ...core.metrics import JOINED
from ...core.ranges import RangeRoute
from ...upstream.errors import Garbled
from ...wire.codec import WireError
from ...wire.message import SUCCESS, Message
from ...wire.scans import Scan
from .ahead import Ahead
from .remote import Remote
from .run import Run


class Cursor:
    def __init__(self, ahead: Ahead, route: RangeRoute, scan: Scan, opened: Run | None) -> None:
        self._sources, self._ahead, self._route, self.scan = ahead.sources, ahead, route, scan
        self._opened = opened  # see `Sources.check`
        self._continued = ahead.continues(route, scan)
        self.joined = False  # Its opening waited for a prefetch of its rows.
        self._run: Run | None = None
        self._fetches, self._closed = 0, False
        self._turn = asyncio.Lock()

    @property
    def remote(self) -> Remote | None:
        return self._run.reading.remote if self._run else None

    async def fetch(self, count: int, caller: Caller) -> Message:
        """Raises UpstreamError."""
        async with self._turn:
            shape = self._route.shape
            if self._closed or not (count or self._run):
                return Message.reply(shape.codec, b"".join(shape.join([])))
            try:
                if (run := self._run) is None:
                    run = self._run = await self._sources.find(self._route, self.scan, count)
                    run.outcome = JOINED if self.joined else run.outcome
                async with run.turn:
                    reply = await run.fetch(count, caller)
            except WireError as error:
                raise Garbled(f"bad reply to a scan: {error}") from None
            self._route.account.delivered(reply.size)
            if reply.outcome == SUCCESS and count:
                self._fetches += 1
                self._ahead.fetched(run, count, self._fetches)
            return reply

    async def discard(self) -> None:
        async with self._turn:
            run, self._run, self._closed = self._run, None, True
            if self._opened:
                self._sources.withdraw(self._opened)
            if run:
                await self._ahead.closed(run, self._fetches, self._continued)
