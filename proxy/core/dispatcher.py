"""Turning predictions into calls.

While there is time to spare, the next read goes alone and at once, so that it comes back soonest,
and the rest go in a call a table. Under saturation a call costs more than a row does. Predictions
then wait until a few can ride with a miss on their route: the one that caused them, or a later one.
"""

from palpatine.cache.table import Fill
from palpatine.mining import checksum
from palpatine.mining.heuristics.base import Offers
from palpatine.mining.sources import Source
from palpatine.mining.streams import Stream

from .engine import Engine
from .prefetcher import Batch, Follow, Prefetcher
from .routes import Route, Routes

_MAX_ROW = 32767
_MAX_WAITING_ROUTES = 64
# The gateway takes about a call's time more for a read of several rows than for a read of one.
_LEAST_RIDERS = 3


class Dispatcher(Offers):
    """`begin`, a heuristic's offers and `finish` come in one go; a batch begins for each row."""

    def __init__(self, engine: Engine, prefetcher: Prefetcher, follow: Follow) -> None:
        super().__init__()
        self._prefetcher, self._follow = prefetcher, follow
        self._cache, self._governor = engine.cache, engine.governor
        self._counts = engine.metrics.prefetches
        self.batch_size, self._hit = 1, False
        self.together = False  # The rows are likely to be read in one batch.
        self._room = self._left = -1  # calls and rows that may be added, once asked
        self._batches: list[Batch] = []
        self._filling: dict[Route, Batch] = {}
        self._waiting: dict[Route, list[tuple[Source, bytes, int, bytes, Stream]]] = {}

    def begin(
        self,
        stream: Stream,
        routes: Routes,
        carrier: Route | None,
        hit: bool,
        now: float,
        depth: int,
    ) -> None:
        """The read was a plain `hit`, or missed on the `carrier` route, or neither.

        `depth` counts the predictions in a row that lead to these.
        """
        self._stream, self._routes, self._carrier = stream, routes, carrier
        self._hit, self._now, self._depth = hit, now, depth
        self._prefix: bytes | None = None
        self._route: Route | None = None

    def heeds(self, source: Source) -> bool:
        return self._governor.heeds(source, self._hit)

    def offer(self, source: Source, prefix: bytes, row: bytes, level: int, origin: bytes) -> None:
        if prefix is not self._prefix:
            self._prefix, self._route = prefix, self._routes.find(prefix)
        route, governor = self._route, self._governor
        if route is None or route.heuristic is None:
            return
        source.cached += 1
        if not self._lacks(route, row, self._now):
            return
        source.cached = 0
        if self._room < 0:
            self._room, self._left = max(self._prefetcher.room(), 0), self._cache.prefetch_slots()
        calls = len(self._batches)
        shares = level > 1 or self.together or governor.saturated or calls >= self._room // 2
        batch = self._filling.get(route) if shares else None
        if batch is None and governor.could_ride(source):
            alone = route is not self._carrier and governor.pays_for_call(source)
            if calls >= self._room or not alone:
                self._wait(route, source, row, level, origin)
                return
        if not self._left or (batch is None and calls >= self._room):
            governor.withheld["busy"] += 1
            return
        fill = self._token(route, source, row, level, origin, self._stream, self._now)
        if fill is None:
            return
        fill.depth = self._depth
        self._left -= 1
        if batch is None:
            batch = []
            self._batches.append(batch)
            if shares and route.shape.batches:
                self._filling[route] = batch
        batch.append((route, fill))
        if len(batch) >= self.batch_size:
            self._filling.pop(route, None)

    def finish(self) -> None:
        self._hit = self.together = False
        self._room = -1
        if self._batches:
            batches, self._batches, stream = self._batches, [], self._stream
            self._filling.clear()
            for batch in batches:
                self._counts["issued"] += len(batch)
                self._prefetcher.send(batch, stream, self._follow)

    def riders(self, route: Route, now: float) -> Batch | None:
        waiting = self._waiting.get(route) if self._waiting else None
        if waiting is None or len(waiting) < _LEAST_RIDERS:
            return None
        del self._waiting[route]
        batch = []
        for source, row, level, origin, stream in waiting[: self._cache.prefetch_slots()]:
            if self._lacks(route, row, now):
                fill = self._token(route, source, row, level, origin, stream, now)
                if fill is not None:
                    batch.append((route, fill))
        self._counts["issued"] += len(batch)
        return batch or None

    def expire(self) -> None:
        """Give up the predictions that no miss has come for."""
        if self._waiting:
            self._governor.withheld["busy"] += sum(map(len, self._waiting.values()))
            self._waiting.clear()

    def _lacks(self, route: Route, row: bytes, now: float) -> bool:
        entry = route.fresh(row, now)
        if entry is not None:
            if entry.prefetched:
                self._cache.renew(entry)
            return False
        rows = route.rows
        return (
            rows.pending(row, route.key) is None
            and 0 < len(row) <= _MAX_ROW
            and not (route.bypasses(row, now) or rows.held(row))
        )

    def _wait(self, route: Route, source: Source, row: bytes, level: int, origin: bytes) -> None:
        waiting = self._waiting.get(route)
        if waiting is None and route.shape.batches and len(self._waiting) < _MAX_WAITING_ROUTES:
            waiting = self._waiting[route] = []
        if waiting is None or len(waiting) + 1 >= self.batch_size:
            self._governor.withheld["busy"] += 1
        else:
            waiting.append((source, row, level, origin or self._stream.item, self._stream))

    def _token(
        self,
        route: Route,
        source: Source,
        row: bytes,
        level: int,
        origin: bytes,
        stream: Stream,
        now: float,
    ) -> Fill | None:
        key = checksum.crc(row, checksum.crc(route.prefix, 0))
        if not self._governor.admit(source, key, level, origin, stream, now):
            return None
        fill = route.rows.begin(row, route.key, now, True)
        if fill is not None:  # Otherwise another worker has just begun to write it.
            fill.depth = 1
        return fill
