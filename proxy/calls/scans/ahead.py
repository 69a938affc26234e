"""Rows that no client has asked for yet: an open scanner's next batch, and predicted ranges."""

import contextlib
from collections.abc import Awaitable

from palpatine.cache.ranges import MAX_BYTES, MAX_ROWS
from palpatine.cache.table import Fill

from ...core.engine import Engine
from ...core.ranges import RangeRoute
from ...net.clock import clock
from ...net.tasks import spawn
from ...upstream.errors import UpstreamError
from ...upstream.exchange import PREFETCH
from ...upstream.gateways import Gateways
from ...wire.codec import WireError
from ...wire.message import SUCCESS, Message
from ..fetcher import Fetcher
from ..schemas import Schemas
from .cursor import Cursor
from .gap import Gap

# Scanners that may hold a batch that was read ahead, and the largest batch that earns another.
MAX_AHEAD, MAX_BATCH = 32, 4 * 2**20
_MEMORY = 8  # scans


class Ahead:
    def __init__(
        self, engine: Engine, gateways: Gateways, schemas: Schemas, fetcher: Fetcher
    ) -> None:
        self._engine, self._gateways, self._schemas, self._fetcher = (
            engine,
            gateways,
            schemas,
            fetcher,
        )
        self._holding: set[Cursor] = set()

    def fetched(self, cursor: Cursor, count: int, delivered: Message) -> None:
        """Many scans want only their first batch, so a route learns whether its scans go on."""
        route = cursor.route
        self._holding.discard(cursor)
        if cursor.fetches == 2:
            route.goes_on += (1 - route.goes_on) / _MEMORY
        likely = cursor.fetches > 1 or route.goes_on > 0.5
        spare = self._fetcher.room() > 0 and not self._engine.governor.slow
        modest = cursor.last_size <= MAX_BATCH and len(self._holding) < MAX_AHEAD
        if cursor.reading and route.heuristic and likely and spare and modest:
            self._holding.add(cursor)
            self._fetcher.prefetching += 1
            spawn(self._read_ahead(cursor.read_ahead(count, delivered, cursor.fetches)))

    def closed(self, cursor: Cursor) -> None:
        self._holding.discard(cursor)
        if cursor.fetches == 1:
            cursor.route.goes_on -= cursor.route.goes_on / _MEMORY

    async def _read_ahead(self, reading: Awaitable[None]) -> None:
        try:
            await reading
        finally:
            self._fetcher.prefetching -= 1

    async def prefetch(self, route: RangeRoute, fill: Fill) -> None:
        """Fetch a range's first chunk. `fill` is only for a scan to wait on."""
        cache, (start, end), gap = self._engine.cache, route.shape.bounds(fill.row), None
        try:
            await self._schemas.learn(route.state)
            with contextlib.suppress(WireError):
                if start < end:
                    gap = Gap(route, self._gateways, start, end, 2 * MAX_BYTES)
                    reply = await gap.pull(MAX_ROWS, MAX_ROWS, one_shot=True, pool=PREFETCH)
                    chunks = (await gap.chunks(reply))[1] if reply.outcome == SUCCESS else []
                    if chunks and cache.store_chunk(route.rows, chunks[0], fill.prefetch):
                        fill.prefetch = False  # The chunk will be judged in its place.
        except UpstreamError:
            self._engine.governor.failed(clock())
        finally:
            if gap:
                gap.close()
            self._fetcher.complete(route, fill, None)
