"""Working out what an engine would do with some accesses, with no HBase behind it.

The simulator and `mode: observe` both run this. A row's body is only its size, in digits.
"""

from collections import deque
from collections.abc import Callable, Sequence
from functools import lru_cache

from palpatine.cache.entry import OVERHEAD
from palpatine.cache.table import Fill
from palpatine.mining.heuristics.base import Stream
from palpatine.mining.items import prefix_of
from palpatine.mining.sessions import MAX_STREAMS
from palpatine.mining.traces import Access

from .engine import Batch, Engine
from .metrics import BYPASS, JOINED, MISS
from .wire.binary import BINARY
from .wire.codec import Buffer, Codec
from .wire.methods import Service
from .wire.shapes import Cell, Shape, Thrift1Rows
from .wire.views import View

DEFAULT_SIZE = 1000  # of a row whose size is not known


def weigh_size(row: bytes, shape: str, body: bytes) -> int:
    return OVERHEAD + len(row) + len(shape) + int(body)


class _Blank(Thrift1Rows):
    def cells(self, body: Buffer) -> list[Cell]:
        return []


@lru_cache(maxsize=1024)
def _shape_of(service: Service, codec: Codec, text: str) -> Shape:
    shape = _Blank(codec, View("row", [], {}))
    shape.text, shape.key = text, f"b{text}"
    return shape


class Replay:
    def __init__(self, engine: Engine, size_of: Callable[[bytes, bytes], int]) -> None:
        """`size_of(prefix, row)` stands in for HBase."""
        self.engine = engine
        self.latency = 0.0  # of a fetch
        self.fetched = 0  # rows
        self._size_of = size_of
        self._routes = engine.routes(BINARY)
        self._streams: dict[str, Stream] = {}
        self._numbered = self._prefetching = 0
        self._flights: deque[tuple[float, bool, Sequence[tuple[bytes, Fill]]]] = deque()
        self._now = 0.0
        engine.shape_of, engine.send = _shape_of, self._prefetch
        engine.room = lambda: engine.settings.upstream.prefetch_pool - self._prefetching

    def step(self, access: Access) -> int | None:
        """Return a read's outcome."""
        engine, row = self.engine, access.row
        now = self._now = max(self._now, access.time)
        while self._flights and self._flights[0][0] <= now:
            self._land()
        if access.write:
            if state := engine.tables.get(access.table):
                engine.cache.invalidate(state.rows, row)
            return None
        route = self._routes.find(prefix_of(access.table, access.view))
        counts = engine.metrics.reads_of(access.table, confirmed=True)
        if route is None:
            counts[BYPASS] += 1
            self.fetched += 1
            return BYPASS
        route.state.counts = counts
        if entry := route.fresh(row, now):
            outcome = engine.use(route, entry)
        elif fill := route.joinable(row, now):
            engine.cache.join(fill)
            counts[outcome := JOINED] += 1
        else:
            fill = route.rows.begin(row, route.key, now)
            assert fill
            self._fly([(route, fill)], guessed=False)
            counts[outcome := MISS] += 1
        stream = self._streams.get(access.client) or self._open(access.client)
        engine.observe(stream, route, row, outcome, now)
        return outcome

    def _open(self, client: str) -> Stream:
        if len(self._streams) >= MAX_STREAMS:
            latest = sorted(self._streams.items(), key=lambda each: each[1].last_read)
            self._streams = dict(latest[MAX_STREAMS // 2 :])
        self._numbered += 1
        stream = self._streams[client] = Stream(self._numbered)
        return stream

    def _prefetch(self, batch: Batch, stream: Stream) -> None:
        self._prefetching += 1
        self._fly(batch, guessed=True)

    def _fly(self, batch: Batch, guessed: bool) -> None:
        self.fetched += len(batch)
        fills = [(route.prefix, fill) for route, fill in batch]
        self._flights.append((self._now + self.latency, guessed, fills))

    def _land(self) -> None:
        _, guessed, fills = self._flights.popleft()
        self._prefetching -= guessed
        cache, largest = self.engine.cache, self.engine.settings.cache.max_row
        for prefix, fill in fills:
            size = self._size_of(prefix, fill.row)
            cache.complete(fill, b"%d" % size if size <= largest else None)
