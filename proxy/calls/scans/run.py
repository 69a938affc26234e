"""The rows of one scan on their way to one client, all as of one point in time in each region.

They come from one scanner, or all at once from the cache. The two are never mixed, and no scanner
is replaced by another unless nothing has been written since it began.
"""

import asyncio
import math

from palpatine.cache.ranges import END, weigh_rows

from ...core.account import READ_AHEAD
from ...core.caller import Caller
from ...core.causes import COLD, FULL, OPTIONS, SCAN, TTL
from ...core.metrics import HIT, JOINED, MISS, PREFETCH_HIT
from ...core.ranges import RangeRoute, Rows
from ...net.clock import clock
from ...upstream.errors import UpstreamError
from ...upstream.exchange import CLIENT, PREFETCH
from ...wire.codec import WireError
from ...wire.message import SUCCESS, Message
from ...wire.scans import Scan, count_in
from .reading import MAX_AHEAD, MAX_SPLIT, Reading, Shared

# A plain scan keeps the rows that it has sent, in case it goes on the shelf, up to this size.
_MAX_KEPT = 2**20


class Run:
    """Whoever reads from it or into it holds `turn`."""

    def __init__(self, shared: Shared, route: RangeRoute, scan: Scan) -> None:
        self.route, self.scan = route, scan
        self.reading = Reading(shared, route, scan)
        self.turn = asyncio.Lock()
        self.sent = 0  # rows
        self.last: bytes | None = None  # the last that was sent, if its key is known
        self.last_size = 0  # of a reply from HBase
        self.whole = True  # It still has its first row, so it can be cached, or sent again.
        self.outcome = HIT  # of the rows that it held before they were asked for
        self.counted = 0  # those of them that have been counted already
        self.closed = False
        self._shared = shared
        self._rows, self._at, self._size = Rows([], []), 0, 0
        self._unasked = 0  # the rows at its end that were read ahead
        self._predicted = 0  # the first of those, which came before their client did
        self._claimed = False  # A client is reading from it.
        self._error: Message | None = None  # what reading ahead met after them

    @property
    def held(self) -> int:
        """The rows that are still to be sent."""
        return len(self._rows.keys) - self._at

    @property
    def exhausted(self) -> bool:
        return self.reading.done and not self.held

    @property
    def sound(self) -> bool:
        return self._error is None and not (self.reading.remote and self.reading.remote.broken)

    def pin(self, rows: Rows) -> None:
        """Take all of the scan's rows from the cache."""
        self.whole, self.reading.done = False, True
        self._add(rows)

    def rewind(self) -> None:
        self._at = self.sent = 0
        self.last, self.outcome, self._predicted = None, HIT, self._unasked

    def disown(self) -> None:
        """Note that its client has closed it."""
        self._claimed = False

    def pays(self, rows: int, chance: float) -> bool:
        """Whether to read so many rows ahead, by this chance that they are wanted."""
        route, size = self.route, rows * self.route.habits.row_size.bytes
        if route.heuristic is None or size > MAX_AHEAD or not self._shared.fits(size):
            return False
        return route.account.objection(chance, 1, 1, size, True, clock()) is None

    async def fetch(self, count: int, caller: Caller) -> Message:
        """Raises UpstreamError or WireError. No row is lost by a fetch that fails."""
        self._claimed = True
        had, relayed = min(self.held, count), None
        while self.held < count and not (self.reading.done or relayed):
            if self._error:
                error, self._error = self._error, None
                return error
            alone, wanted = not self.held, count - self.held
            reply, rows = await self.reading.pull(
                wanted if alone else min(wanted, MAX_SPLIT), CLIENT, not alone, caller
            )
            if reply.outcome != SUCCESS:
                self.whole = False
                return reply
            self._count(had)
            self.last_size, had, relayed = reply.size, 0, reply if alone else None
            self.missed(count_in(reply))
            if rows is None:
                self.sent, self.last, self.whole = self.sent + count_in(reply), None, False
            else:
                await self._arrived(rows)
        if had:
            self._count(had)
        if self.reading.remote and (had or not count):
            self.reading.remote.keep_alive()
        self.whole &= not self.reading.done
        shape, items = self.route.shape, self._send(count)
        if relayed:
            return relayed
        body = await self._shared.gateways.budget.assemble(shape.join(items))
        return Message.reply(shape.codec, body)

    async def read_ahead(self, count: int, pool: str = PREFETCH) -> int:
        """Return the rows that came. No client asked for them, so failing must not end the scan."""
        try:
            reply, rows = await self.reading.speculate(READ_AHEAD, count, pool, self._claimed)
        except (UpstreamError, WireError):
            if not self._claimed or (mended := await self._mend(count, pool)) is None:
                return 0
            reply, rows = mended
        if rows is None:
            self._error = reply
            return 0
        self.last_size = reply.size
        self._unasked += len(rows.keys)
        await self._arrived(rows)
        return len(rows.keys)

    def missed(self, rows: int) -> None:
        route = self.route
        route.state.counts[MISS] += rows
        route.account.needed(rows)
        cause = FULL if 10 * route.cache.size > 9 * route.cache.capacity else COLD
        if self.reading.room < 0:
            cause = SCAN
        elif self.reading.expires <= clock():
            cause = OPTIONS if route.shape.hazards or self.scan.filter else TTL
        self._shared.engine.metrics.why(route.state.name, cause, rows)

    def close(self) -> None:
        self.closed = True
        self.reading.hang_up()
        self.reading.release()
        wasted = min(self._unasked, self.held)
        self._shared.engine.metrics.prefetches.update(issued=wasted, wasted=wasted)
        self._at, self._unasked, self.whole = len(self._rows.keys), 0, False
        self._trim()

    async def _arrived(self, rows: Rows) -> None:
        self._add(rows)
        most = math.inf if self.scan.exact else _MAX_KEPT
        self.whole &= self.reading.room >= 0 and self._size <= most and self._shared.fits(0)
        if self.scan.exact and self.whole and self.reading.done:
            await self.reading.keep_answer(self._rows)

    async def _mend(self, count: int, pool: str) -> tuple[Message, Rows | None] | None:
        """Replace a scanner whose reply was lost, if the new one is sure to read the same."""
        old, ranges = self.reading, self.route.rows.ranges
        if self.scan.exact or not old.remote or not old.remote.broken:
            return None
        limit = self.scan.limit and self.scan.limit - self.sent - self.held
        new = Reading(self._shared, self.route, self.scan._replace(start=old.reach, limit=limit))
        new.room = old.room
        try:
            pulled = await new.speculate(READ_AHEAD, count, pool, True)
        except (UpstreamError, WireError):
            pulled = None
        if pulled and ranges.unwritten(old.token, old.reach, END):
            old.hang_up()
            old.release()
            self.reading, self.whole, self._error = new, False, None
            return pulled
        new.hang_up()
        new.release()
        return None

    def _add(self, rows: Rows) -> None:
        self._rows.keys.extend(rows.keys)
        self._rows.items.extend(rows.items)
        self._resize(weigh_rows(*rows))

    def _count(self, rows: int) -> None:
        """Count the next rows, which it holds, as they are about to be sent.

        Those that were read ahead of this very client came from HBase for it. They are misses,
        and so no prefetches.
        """
        route, used = self.route, max(rows - (self.held - self._unasked), 0)
        counted = min(self.counted, rows - used)
        self._unasked, self.counted = self._unasked - used, self.counted - counted
        route.state.counts[self.outcome] += rows - used - counted
        predicted = min(self._predicted, used)
        self._predicted -= predicted
        route.state.counts[JOINED if self.outcome == JOINED else PREFETCH_HIT] += predicted
        self.missed(used - predicted)
        ranged = rows - used - counted if self.outcome != HIT else 0  # of a predicted range
        if used or ranged:
            route.account.used(used + ranged)
            route.account.needed(predicted + ranged)
        self._shared.engine.metrics.prefetches.update(issued=predicted, used=predicted)

    def _send(self, count: int) -> list[bytes]:
        items = self._rows.items[self._at : self._at + count]
        self._at, self.sent = self._at + len(items), self.sent + len(items)
        self.last = self._rows.keys[self._at - 1] if items else self.last
        self._trim()
        return items

    def _trim(self) -> None:
        """Let go of the rows that were sent, once that is worth moving the rest for."""
        if not self.whole and self._at >= self.held:
            keys, items = self._rows
            self._resize(-weigh_rows(keys[: self._at], items[: self._at]))
            del keys[: self._at], items[: self._at]
            self._at = 0

    def _resize(self, change: int) -> None:
        self._size += change
        self._shared.held += change
