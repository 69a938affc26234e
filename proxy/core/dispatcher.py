"""Turning predictions into calls.

While there is time to spare, the next read goes alone and at once, so that it comes back soonest,
and the rest go in a call a table. Under saturation a call costs more than a row does. Predictions
then wait until a few can ride with a miss on their route: the one that caused them, or a later one.
"""

from palpatine.cache.table import Fill
from palpatine.mining import checksum
from palpatine.mining.heuristics.base import Offers
from palpatine.mining.sources import ANYONE, Source
from palpatine.mining.streams import Stream

from . import speculation
from .account import MAX_CALL, RANGE, ROW
from .engine import Engine
from .prefetcher import Batch, Follow, Prefetcher
from .ranges import RangeRoute
from .routes import Route, Routes

_MAX_WAITING_ROUTES = 64
# The gateway takes about a call's time more for a read of several rows than for a read of one.
_LEAST_RIDERS = 3

Waiting = tuple[Source, bytes, int, bytes, Stream, int]  # with its row, level, origin and kind


class Dispatcher(Offers):
    """`begin`, a heuristic's offers and `finish` come in one go; a batch begins for each row."""

    def __init__(self, engine: Engine, prefetcher: Prefetcher, follow: Follow) -> None:
        super().__init__()
        self._prefetcher, self._follow = prefetcher, follow
        self._cache, self._governor = engine.cache, engine.governor
        self._counts = engine.metrics.prefetches
        self.batch_size, self._hit = 1, False
        self.together = False  # The rows are likely to be read in one batch.
        self.kind = ROW
        self.price = 0.0  # the least chance that pays, on the table that was read
        self._room = self._left = -1  # calls and rows that may be added, once asked
        self._batches: list[Batch] = []
        self._filling: dict[Route, Batch] = {}
        self._waiting: dict[Route, list[Waiting]] = {}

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
        return self._governor.heeds(source, self._hit, self.price)

    def offer(self, source: Source, prefix: bytes, row: bytes, level: int, origin: bytes) -> None:
        if prefix is not self._prefix:
            self._prefix, self._route = prefix, self._routes.find(prefix)
            self._room = -1
        route, now = self._route, self._now
        if route is None or route.heuristic is None:
            return
        source.cached += 1
        if not self._lacks(route, row, now):
            return
        source.cached = 0
        if self._room < 0:
            self._room = self._prefetcher.room(route.state.name)
            self._left = self._cache.prefetch_slots() if self._left < 0 else self._left
        account, size, calls = route.account, route.size.bytes, len(self._batches)
        saturated = account.saturated(now)
        shares = level > 1 or self.together or saturated or calls >= self._room // 2
        batch = self._filling.get(route) if shares else None
        chance = source.chance()
        if (
            batch is None
            and saturated
            and chance >= max(account.price(size, False, now), source.least)
        ):
            # A row that is read at no set time saves no wait by being fetched now.
            urgent = source.scope != ANYONE and chance >= account.price(size, True, now)
            if calls >= self._room or route is self._carrier or not urgent:
                self._wait(route, source, row, level, origin)
                return
        if not self._left or (batch is None and calls >= self._room):
            self._governor.withheld["busy"] += 1
            return
        kind = RANGE if isinstance(route, RangeRoute) else self.kind
        fill = self._token(
            route, source, row, level, origin, self._stream, kind, batch is None, now
        )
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
        if len(batch) >= self.batch_size or (len(batch) + 1) * size > MAX_CALL:
            self._filling.pop(route, None)

    def finish(self) -> None:
        self._hit = self.together = False
        self._room, self._left, self.kind = -1, -1, ROW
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
        most = min(self._cache.prefetch_slots(), int(MAX_CALL / max(route.size.bytes, 1.0)))
        for source, row, level, origin, stream, kind in waiting[:most]:
            if self._lacks(route, row, now):
                fill = self._token(route, source, row, level, origin, stream, kind, False, now)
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
        return speculation.lacks(route, row, now)

    def _wait(self, route: Route, source: Source, row: bytes, level: int, origin: bytes) -> None:
        waiting = self._waiting.get(route)
        if waiting is None and route.shape.batches and len(self._waiting) < _MAX_WAITING_ROUTES:
            waiting = self._waiting[route] = []
        if waiting is None or len(waiting) + 1 >= self.batch_size:
            self._governor.withheld["busy"] += 1
        else:
            waiting.append(
                (source, row, level, origin or self._stream.item, self._stream, self.kind)
            )

    def _token(
        self,
        route: Route,
        source: Source,
        row: bytes,
        level: int,
        origin: bytes,
        stream: Stream,
        kind: int,
        alone: bool,
        now: float,
    ) -> Fill | None:
        key, size = checksum.crc(row, checksum.crc(route.prefix, 0)), route.size
        veto: str | None = "large"
        if speculation.keeps(route):
            chance, caution = source.chance(), self._governor.caution(source, level)
            veto = route.account.objection(chance, caution, size.rows, size.bytes, alone, now)
        if not self._governor.admit(source, key, level, origin, stream, veto):
            return None
        return speculation.begin(route, row, kind, True, now)
