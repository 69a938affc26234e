"""Sending the predictor's batches, on the pool that is kept for them."""

from collections.abc import Awaitable, Callable

from palpatine.cache.table import Fill
from palpatine.mining.streams import Stream

from ..core.prefetcher import Batch, Follow
from ..core.ranges import RangeRoute
from ..net.clock import clock
from ..net.tasks import spawn
from ..upstream.exchange import PREFETCH
from ..wire.message import Message
from .fetcher import Fetch, Fetcher


class Prefetches:
    def __init__(
        self, fetcher: Fetcher, fetch_range: Callable[[RangeRoute, Fill], Awaitable[None]]
    ) -> None:
        self._fetcher, self._fetch_range = fetcher, fetch_range

    def room(self) -> int:
        return self._fetcher.room()

    def send(self, batch: Batch, stream: Stream, follow: Follow | None) -> None:
        self._fetcher.prefetching += 1
        if isinstance(route := batch[0][0], RangeRoute):
            spawn(self._range(route, batch[0][1]))
        else:
            self._fetcher.gateways.send(Prefetch(self._fetcher, batch, stream, follow))

    async def _range(self, route: RangeRoute, fill: Fill) -> None:
        try:
            await self._fetch_range(route, fill)
        finally:
            self._fetcher.prefetching -= 1


class Prefetch(Fetch):
    def __init__(
        self, fetcher: Fetcher, batch: Batch, stream: Stream, follow: Follow | None
    ) -> None:
        self.prepare(fetcher, batch, PREFETCH, None, False, batch[0][0].routes.identity)
        self._stream, self._follow = stream, follow

    def landed(self, reply: Message | None, bodies: list[bytes] | None) -> None:
        now = clock()
        self.fetcher.prefetching -= 1
        if reply is None:
            self.fetcher.engine.governor.failed(now)
        elif bodies is not None and self._follow is not None:
            for (route, fill), body in zip(self.batch, bodies, strict=True):
                self._follow(self._stream, route, fill.row, body, now, fill.depth)
