"""Acting on what a mined eviction policy says. Like the engine, this does no I/O."""

from collections import deque
from collections.abc import Sequence

from palpatine.cache.entry import Entry
from palpatine.cache.policies.weighted import Weighted
from palpatine.mining.eviction.base import Adviser
from palpatine.mining.items import prefix_of, split
from palpatine.mining.streams import Stream

from ..wire.codec import BINARY, Codec
from .engine import Engine
from .prefetcher import Batch, Prefetcher
from .routes import Route, Routes, view_in

# Cached entries that are ranked again in one tick, which takes a millisecond or two.
_REVIEWED = 500


class Advice:
    def __init__(self, engine: Engine, prefetcher: Prefetcher, kind: type[Adviser]) -> None:
        self._engine = engine
        self._adviser = kind(engine.model, engine.log, lambda prefix: engine.governor.latency)
        self._prefetcher = prefetcher
        self._listed: Sequence[bytes] = ()
        self._waiting: dict[Codec, deque[bytes]] = {}  # Each protocol has entries of its own.
        self._loaded = 0
        if isinstance(policy := engine.cache.policy, Weighted):
            policy.bonus, policy.ranked = self._bonus, kind.ranks

    def read(self, routes: Routes, item: bytes, now: float) -> None:
        self._adviser.time = now + self._engine.epoch
        touch = self._engine.cache.policy.touch
        for other in self._adviser.refreshes(item):
            prefix, row = split(other)
            entry = (route := routes.find(prefix)) and route.fresh(row, now)
            if entry and not entry.prefetched:
                touch(entry)

    def preload(self, now: float) -> None:
        """Send one more batch. Each new list is fetched once, as far as the prefetch space goes."""
        engine = self._engine
        self._review(now)
        if (listed := self._adviser.preloads()) is not self._listed:
            self._listed, self._waiting, self._loaded = listed, {}, 0
        for codec in (engine.codecs or [BINARY]) if listed else ():
            if codec not in self._waiting:
                self._waiting[codec] = deque(listed)
            if self._waiting[codec] and self._prefetcher.room() > 0 and not engine.governor.slow:
                batch = self._batch(engine.routes(codec), self._waiting[codec], now)
                if batch:
                    engine.metrics.prefetches["issued"] += len(batch)
                    self._prefetcher.send(batch, Stream(0), None)

    def _batch(self, routes: Routes, waiting: deque[bytes], now: float) -> Batch:
        engine = self._engine
        batch: Batch = []
        while waiting and len(batch) < engine.settings.prefetch.batch:
            if self._loaded >= engine.cache.prefetch_slots():
                waiting.clear()
                break
            prefix, row = split(waiting[0])
            route = routes.find(prefix)
            if route and (route.shut(now) or (batch and not _shares(route, batch[0][0]))):
                break
            waiting.popleft()
            wanted = route and not (route.fresh(row, now) or route.rows.pending(row, route.key))
            if route and wanted and (fill := route.rows.begin(row, route.key, now, True)):
                batch.append((route, fill))
                self._loaded += 1
        return batch

    def _review(self, now: float) -> None:
        """Bring the next few cached entries up to date with the model and the costs."""
        policy = self._engine.cache.policy
        if not isinstance(policy, Weighted) or policy.review(_REVIEWED):
            return
        if (least := self._adviser.outdated(now)) is not None:
            policy.begin_review(least)

    def _bonus(self, entry: Entry) -> float:
        prefix = prefix_of(entry.index.name, view_in(entry.shape))
        return self._adviser.bonus(prefix, entry.row, entry.size)


def _shares(route: Route, first: Route) -> bool:
    return route is first and route.shape.batches
