"""Sending the predictor's batches, on the pool that is kept for them."""

import logging
from collections.abc import Awaitable, Callable

from palpatine.cache.table import Fill
from palpatine.config.names import escape
from palpatine.mining.streams import Stream

from ..core.account import WARM, largest_reply
from ..core.prefetcher import Batch, Follow
from ..core.ranges import RangeRoute
from ..net.clock import clock
from ..net.tasks import spawn
from ..upstream.errors import Garbled
from ..upstream.exchange import PREFETCH
from ..wire.message import Message
from .fetcher import Fetch, Fetcher

log = logging.getLogger(__name__)


class Prefetches:
    def __init__(
        self, fetcher: Fetcher, fetch_range: Callable[[RangeRoute, Fill], Awaitable[None]]
    ) -> None:
        self._fetcher, self._fetch_range = fetcher, fetch_range

    def room(self, table: bytes) -> int:
        return self._fetcher.room(table)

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
        route, fill = batch[0]
        self.prepare(fetcher, batch, PREFETCH, None, False, route.routes.identity, None)
        self.max_reply = largest_reply(self.size)
        self._stream, self._follow = stream, follow
        route.account.settle(fill.kind, 0, 1, 0, 0)

    def wanted(self) -> bool:
        return not self.late

    def landed(self, reply: Message | None, bodies: list[bytes] | None) -> None:
        now = clock()
        self.fetcher.prefetching -= 1
        if bodies is None:
            route, fill = self.batch[0]
            route.account.failed(now)
            if fill.kind == WARM:
                cause = "they are too large" if isinstance(self.failure, Garbled) else self.failure
                problem = "%d rows of %s were not warmed: %s"
                log.warning(problem, self.rows, escape(self.table), cause or "HBase refused them")
        elif self._follow is not None:
            for (route, fill), body in zip(self.batch, bodies, strict=True):
                self._follow(self._stream, route, fill.row, body, now, fill.depth)
