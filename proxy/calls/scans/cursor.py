"""One client's scan, served from chunks where there are some and from HBase in the gaps.

As in HBase, each row is as it was at some moment after the scan was opened.
"""

import asyncio
import math
from bisect import bisect_left

from palpatine.cache.ranges import Chunk, after

from ...core.metrics import HIT, MISS, PREFETCH_HIT
from ...core.ranges import RangeRoute
from ...net.clock import clock
from ...net.tasks import sliced
from ...upstream.errors import Garbled, UpstreamError
from ...upstream.exchange import CLIENT, PREFETCH
from ...upstream.gateways import Gateways
from ...wire.codec import WireError
from ...wire.message import SUCCESS, Message
from ...wire.scans import ScanCall, count_in
from ...wire.shapes import row_of
from .gap import Gap

# Each gap costs two round trips, so the last one runs to the end of the scan.
MAX_GAPS = 3
_CHUNKS_PER_BREATH = 16


class Cursor:
    def __init__(
        self, route: RangeRoute, gateways: Gateways, scan: ScanCall, one_shot: bool
    ) -> None:
        self.route = route
        self.fetches = 0
        self.last_size = 0  # of a reply from HBase
        self._gateways, self._caching, self._one_shot = gateways, scan.caching, one_shot
        self._position, self._stop = route.shape.bounds(scan.row)
        self._left = scan.limit or math.inf
        cache = route.settings.cache
        self._room = cache.size * cache.scan_share
        self._gap: Gap | None = None
        self._gaps = 0
        # Read and not yet delivered: some rows, then a reply that has not been cut up.
        self._rows: list[bytes] = []
        self._next: Message | None = None
        self._turn = asyncio.Lock()

    @property
    def reading(self) -> bool:
        """Whether the next rows must come from a scanner that is open."""
        return self._gap is not None and self._left > 0

    async def fetch(self, count: int) -> Message:
        """Raises UpstreamError. No row is lost by a fetch that fails."""
        async with self._turn:
            self.fetches += 1
            count, codec = int(min(count, self._left)), self.route.shape.codec
            try:
                if (whole := await self._gather(count)) is not None:
                    self._left -= count if whole.outcome == SUCCESS else 0
                    return whole
            except WireError as error:
                raise Garbled(f"bad reply to a scan: {error}") from None
            rows, self._rows = self._rows[:count], self._rows[count:]
            self._left -= len(rows)
            return Message.reply(
                codec, await self._gateways.budget.assemble(self.route.shape.join(rows))
            )

    async def read_ahead(self, count: int, delivered: Message, fetches: int) -> None:
        """The client never asked for this fetch, so losing it must not end the scan."""
        async with self._turn:
            if fetches == self.fetches and self.reading and not self._rows and self._next is None:
                try:
                    await self._pull(int(min(count, self._left)), PREFETCH)
                except (UpstreamError, WireError):
                    await self._resume_after(delivered)

    async def _resume_after(self, delivered: Message) -> None:
        try:
            last = (await sliced(self.route.shape.split(delivered)))[-1]
            self._position = after(row_of(delivered.codec, last))
        except WireError:
            return  # The scanner is kept, and says that it is broken.
        assert self._gap
        self._gap.close()
        self._gap = None

    async def discard(self) -> None:
        async with self._turn:
            self._left = 0
            if self._gap:
                await self._gap.discard()

    async def _gather(self, count: int) -> Message | None:
        """Get `count` rows into `_rows`, or return a reply that can be relayed as it is."""
        taken = 0
        while len(self._rows) < count:
            if (reply := self._next) is not None:
                self._next = None
                if reply.outcome != SUCCESS:
                    return reply
                size, last = count_in(reply), self._position >= self._stop
                if not self._rows and (size == count or (size < count and last)):
                    return reply
                self._rows += await sliced(self.route.shape.split(reply))
            elif self._position >= self._stop:
                break
            elif self._gap is None and (chunk := self.route.chunk_at(self._position, clock())):
                self._take(chunk, count - len(self._rows))
                if not (taken := taken + 1) % _CHUNKS_PER_BREATH:
                    await asyncio.sleep(0)
            else:
                await self._pull(count - len(self._rows), CLIENT)
        return None

    def _take(self, chunk: Chunk, count: int) -> None:
        cache, keys = self.route.cache, chunk.keys
        first, last = bisect_left(keys, self._position), bisect_left(keys, self._stop)
        self._position = chunk.end if last - first <= count else after(keys[first + count - 1])
        rows = chunk.items[first : min(last, first + count)]
        self._rows += rows
        self.route.state.counts[PREFETCH_HIT if chunk.prefetched else HIT] += len(rows)
        if chunk.prefetched or not first or self.fetches == 1:
            cache.use(chunk)

    async def _pull(self, count: int, pool: str) -> None:
        gap = self._gap = self._gap or self._next_gap()
        reply = await gap.pull(count, self._caching, self._one_shot, pool)
        if reply.outcome != SUCCESS:
            self._next = reply
            return
        items, chunks = await gap.chunks(reply)
        for chunk in chunks:
            self.route.cache.store_chunk(self.route.rows, chunk)
        self.route.state.counts[MISS] += count_in(reply)
        self.last_size, self._room = reply.size, gap.room
        if items is None:
            self._next = reply
        else:
            self._rows += items
        if gap.done:
            self._position, self._gap = gap.end, None
            gap.close()

    def _next_gap(self) -> Gap:
        self._gaps += 1
        route, end = self.route, self._stop
        if self._gaps < MAX_GAPS:
            end = route.next_cached(self._position, end, clock())
        return Gap(route, self._gateways, self._position, end, self._room)
