"""The route of a scan: what the cache holds for one, and what its clients tend to do."""

import math
from bisect import bisect_left
from functools import cached_property
from itertools import islice
from typing import NamedTuple

from palpatine.cache.entry import Entry
from palpatine.cache.ranges import MAX_BYTES, MAX_ROWS, Answer, Chunk, RangeFill

from ..wire.filters import Filter, filter_of
from ..wire.hazards import filter_hazards
from ..wire.scans import Scan, ScanShape
from .habits import Habits
from .routes import Route

# One scan is put together from no more chunks than this.
MAX_CHUNKS = 2048


class Rows(NamedTuple):
    keys: list[bytes]
    items: list[bytes]


class RangeRoute(Route):
    """Its rows are ranges, as `ScanShape` spells them."""

    shape: ScanShape

    @property
    def habits(self) -> Habits:
        return self.statistics.habits

    @property
    def room(self) -> float:
        """The bytes that one scan may add to the cache."""
        return self.cache.capacity * self.settings.cache.scan_share

    def fresh(self, row: bytes, now: float) -> Entry | None:
        return self.chunk_at(self.shape.bounds(row)[0], now)

    def bypasses(self, row: bytes, now: float) -> bool:
        return self.bypasses_from(self.shape.bounds(row)[0], now)

    def bypasses_from(self, key: bytes, now: float) -> bool:
        """Whether a scan that starts at this key must go to HBase."""
        return Route.bypasses(self, key, now)

    def chunk_at(self, key: bytes, now: float) -> Chunk | None:
        chunk = next(self.rows.ranges.within(self.key, key, key + b"\0"), None)
        return chunk if chunk and not self.rows.blocked and self.serves(chunk, now) else None

    def request(self, scan: Scan) -> bytes:
        """What a scan's answer is filed under.

        A filter starts afresh in each region. So if it carries anything from row to row, its answer
        is found only until the feed next reports on the table's regions.
        """
        if scan.filter and (filter_of(scan.filter) or Filter()).stateful:
            return b"%d/%b" % (self.rows.spans.version, scan.request)
        return scan.request

    def cover(self, scan: Scan, now: float) -> list[Chunk]:
        """Return the entries that hold all of a scan's rows, or none."""
        if scan.exact:
            answer = self.rows.find(self.request(scan), self._answers)
            return [answer] if isinstance(answer, Answer) and self.serves(answer, now) else []
        (at, end), left, found = scan.span, scan.most, []
        for chunk in islice(self.rows.ranges.within(self.key, at, end), MAX_CHUNKS):
            if chunk.row > at or self.rows.blocked or not self.serves(chunk, now):
                break
            found.append(chunk)
            left -= len(chunk.keys) - bisect_left(chunk.keys, at)
            if (at := chunk.end) >= end or left <= 0:
                return found
        return []

    def gaps(self, scan: Scan, now: float) -> list[tuple[bytes, bytes]]:
        """Return the stretches of a plain scan that are not cached, unless all of it is one."""
        (at, end), gaps, cached = scan.span, [], 0
        for chunk in islice(self.rows.ranges.within(self.key, at, end), MAX_CHUNKS):
            if self.serves(chunk, now):
                gaps += [(at, chunk.row)] if chunk.row > at else []
                cached += bisect_left(chunk.keys, end) - bisect_left(chunk.keys, at)
                at = chunk.end
        return gaps + [(at, end)] * (at < end) if cached else []

    def take(self, scan: Scan, chunks: list[Chunk]) -> Rows:
        """Return a scan's rows from its cover."""
        (start, end), rows = scan.span, Rows([], [])
        for chunk in chunks:
            self.cache.use(chunk)
            first, last = 0, len(chunk.keys)
            if not scan.exact:
                first, last = bisect_left(chunk.keys, start), bisect_left(chunk.keys, end)
                last = int(min(last, first + scan.most - len(rows.keys)))
            rows.keys.extend(chunk.keys[first:last])
            rows.items.extend(chunk.items[first:last])
        return rows

    def expires(self, scan: Scan, items: list[bytes], asked: float, epoch: float) -> float:
        """Return when some rows of a scan may no longer be served, if they may be at all."""
        expiry, shape = self.state.expiry, self.shape
        if max(map(len, items), default=0) > min(self.settings.cache.max_row, 8 * MAX_BYTES):
            return -math.inf
        if not (expiry.matters() or shape.hazards):
            return math.inf
        more = filter_hazards(scan.filter) if scan.filter else 0
        return min(
            expiry.until(shape, b"".join(shape.join(items[at : at + MAX_ROWS])), asked, epoch, more)
            for at in range(0, len(items) or 1, MAX_ROWS)
        )

    def store(self, chunk: Chunk, token: RangeFill, expires: float, prefetch: bool) -> bool:
        """Say whether it was stored."""
        exact = isinstance(chunk, Answer)
        start = chunk.start if isinstance(chunk, Answer) else chunk.row
        if not self.rows.ranges.unwritten(token, start, chunk.end):
            return False
        chunk.shape = self._answers if exact else self.key
        chunk.born, chunk.expires = token.started, expires
        if exact and (old := self.rows.find(chunk.row, chunk.shape)):
            self.cache.drop(old)
        return self.cache.store_chunk(self.rows, chunk, prefetch)

    @cached_property
    def _answers(self) -> str:
        """The shape that answers are stored under, which no view has."""
        return f"{self.key}!"
