"""Working out what an engine would do with some accesses, with no HBase behind it.

The simulator and `mode: observe` both run this. A row's body is only its size, in digits.

An access that went to HBase says how long it took. Had it been a hit, its client would have made
every later read that much sooner, and might have overtaken a prefetch. That is allowed for.
"""

import math
from collections import Counter, OrderedDict, deque
from collections.abc import Callable
from functools import lru_cache

from palpatine.cache.entry import OVERHEAD
from palpatine.cache.table import Fill
from palpatine.mining.items import prefix_of
from palpatine.mining.sessions import MAX_STREAMS
from palpatine.mining.streams import Stream
from palpatine.mining.traces import Access

from ..wire.codec import BINARY, Buffer, Codec
from ..wire.methods import Service
from ..wire.shapes import Cell, Shape, Thrift1Rows
from ..wire.views import View
from . import speculation
from .causes import UNCACHED
from .engine import Engine
from .lookup import cause_of_miss
from .metrics import BYPASS, HIT, JOINED, MISS, PREFETCH_HIT
from .predictor import Predictor
from .prefetcher import Batch, Follow
from .refresh import Refresher
from .routes import Route

_MAX_SENT = 10_000
_TICK = 0.1
_LANDED = object()  # in place of the waiter of a fetch that has ended
DEFAULT_SIZE = 1000  # of a row whose size is not known


def weigh_size(row: bytes, body: bytes) -> int:
    return OVERHEAD + len(row) + int(body)


class _Blank(Thrift1Rows):
    def cells(self, body: Buffer) -> list[Cell]:
        return []


@lru_cache(maxsize=1024)
def blank_shape(service: Service, codec: Codec, text: str) -> Shape:
    shape = _Blank(codec, View("row", [], {}))
    shape.text, shape.key = text, f"b{text}"
    return shape


class _Client(Stream):
    saved = 0.0  # seconds that it would not have waited


class Replay:
    def __init__(self, engine: Engine, size_of: Callable[[bytes, bytes], int]) -> None:
        """`size_of(prefix, row)` stands in for HBase. Make the engine with `blank_shape`."""
        self.engine = engine
        self.latency = 0.0  # of a fetch
        self.fetched: Counter[bytes] = Counter()  # rows, by table
        self.waited = 0.0  # by the last read
        self.cause = UNCACHED  # of the last read that went to HBase
        # When each prefetch was sent, on its client's own clock.
        self._sent: OrderedDict[tuple[int, bytes], float] = OrderedDict()
        self._size_of = size_of
        self._routes = engine.routes(BINARY)
        self._streams: dict[str, _Client] = {}
        self._numbered = self._prefetching = 0
        self._flights: deque[tuple[float, bool, Batch]] = deque()
        self._now = self._next_preload = 0.0
        self.predictor, self._refresher = Predictor(engine, self), Refresher(engine, self)

    def room(self, table: bytes) -> int:
        return self.engine.settings.upstream.prefetch_pool - self._prefetching

    def step(self, access: Access) -> int | None:
        """Return a read's outcome."""
        engine, row = self.engine, access.row
        now = self._now = max(self._now, access.time)
        while self._flights and self._flights[0][0] <= now:
            self._land()
        if now >= self._next_preload:
            self._next_preload = now + _TICK
            self.predictor.tick(now, 0)
            self._refresher.tick(now, engine.in_use(now))
        if access.write:
            if state := engine.tables.get(access.table):
                engine.cache.invalidate(state.rows, row)
                state.note_write(row)
            return None
        route = self._routes.find(prefix_of(access.table, access.view))
        counts = engine.metrics.reads_of(access.table, confirmed=True)
        self.waited = access.latency or self.latency
        if route is None:
            counts[BYPASS] += 1
            self.cause = UNCACHED
            self.fetched[access.table] += 1
            return BYPASS
        route.state.counts = counts
        stream = self._streams.get(access.client) or self._open(access.client)
        entry = route.fresh(row, now)
        if not entry and (fill := route.joinable(row, now)) and fill.waiter is stream:
            # The client waited for this fetch, however long `latency` says that it takes.
            self._complete(route, fill)
            entry = route.fresh(row, now)
        if entry:
            outcome, self.waited = PREFETCH_HIT if engine.cache.use(entry) else HIT, 0
            counts[outcome] += 1
        elif fill := route.joinable(row, now):
            engine.cache.join(fill)
            counts[outcome := JOINED] += 1
            self.waited = max(fill.started + self.latency - now, 0)
        else:
            self.cause = cause_of_miss(route, row, route.rows.find(row, route.key))
            fill = route.rows.begin(row, route.key, now)
            assert fill
            fill.waiter = stream if access.latency else None
            self._fly([(route, fill)], predicted=False)
            counts[outcome := MISS] += 1
        if outcome == PREFETCH_HIT and stream.saved:
            sent = self._sent.pop((stream.number, row), -math.inf)
            self.waited = max(sent + self.latency - (now - stream.saved), 0)
        route.account.delivered(self._size_of(route.prefix, row))
        self.predictor.observe(stream, route, row, outcome, now)
        stream.saved += max((access.latency or 0) - self.waited, 0)
        if outcome == PREFETCH_HIT and self.waited:
            counts[PREFETCH_HIT] -= 1
            counts[outcome := JOINED] += 1
        return outcome

    def _open(self, client: str) -> _Client:
        if len(self._streams) >= MAX_STREAMS:
            latest = sorted(self._streams.items(), key=lambda each: each[1].last_read)
            self._streams = dict(latest[MAX_STREAMS // 2 :])
        self._numbered += 1
        stream = self._streams[client] = _Client(self._numbered)
        return stream

    def send(self, batch: Batch, stream: Stream, follow: Follow | None) -> None:
        self._prefetching += 1
        if self.latency and isinstance(stream, _Client):
            for _, fill in batch:
                self._sent[stream.number, fill.row] = self._now - stream.saved
                if len(self._sent) > _MAX_SENT:
                    self._sent.popitem(last=False)
        self._fly(batch, predicted=True)

    def _fly(self, batch: Batch, predicted: bool) -> None:
        self.fetched[batch[0][0].state.name] += len(batch)
        self._flights.append((self._now + self.latency, predicted, batch))

    def _land(self) -> None:
        _, predicted, batch = self._flights.popleft()
        self._prefetching -= predicted
        for route, fill in batch:
            if fill.waiter is not _LANDED:
                self._complete(route, fill)

    def _complete(self, route: Route, fill: Fill) -> None:
        size, fill.waiter = self._size_of(route.prefix, fill.row), _LANDED
        route.account.received(size)
        speculation.settle(route, fill, size, size <= route.max_row)
        self.engine.cache.complete(fill, b"%d" % size if size <= route.max_row else None)
