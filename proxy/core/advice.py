"""Acting on what a mined eviction policy says. Like the engine, this does no I/O."""

from collections.abc import Sequence

from palpatine.cache.entry import Entry
from palpatine.cache.policies.weighted import Weighted
from palpatine.mining.eviction.base import Adviser
from palpatine.mining.items import prefix_of, split, table_and_view

from ..wire.codec import BINARY, Codec
from .account import ROW
from .background import fetch_some
from .engine import Engine
from .prefetcher import Prefetcher
from .routes import Routes, view_in

# Cached entries that are ranked again in one tick, which takes a millisecond or two.
_REVIEWED = 500


class Advice:
    def __init__(self, engine: Engine, prefetcher: Prefetcher, kind: type[Adviser]) -> None:
        self._engine = engine
        self._adviser = kind(engine.model, engine.log, self._fetch_seconds)
        self._prefetcher = prefetcher
        self._listed: Sequence[bytes] = ()
        self._waiting: dict[Codec, dict[bytes, list[bytes]]] = {}  # rows by prefix, best last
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
            self._listed, self._waiting = listed, {}
        for codec in (engine.codecs or [BINARY]) if listed else ():
            if codec not in self._waiting:
                self._waiting[codec] = _by_prefix(listed[: engine.cache.prefetch_slots()])
            self._load(engine.routes(codec), self._waiting[codec], now)

    def _load(self, routes: Routes, waiting: dict[bytes, list[bytes]], now: float) -> None:
        """The prefixes take turns, so that one which must wait holds up no other."""
        if not waiting:
            return
        rows, most = (
            waiting.pop(prefix := next(iter(waiting))),
            self._engine.settings.prefetch.batch,
        )
        if route := routes.find(prefix):
            sent = fetch_some(self._prefetcher, route, rows, ROW, most, now)
            self._engine.metrics.prefetches["issued"] += sent or 0
            if rows:
                waiting[prefix] = rows

    def _fetch_seconds(self, prefix: bytes) -> float:
        state = self._engine.tables.get(table_and_view(prefix)[0])
        return state.account.latency.recent if state else 0.0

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


def _by_prefix(items: Sequence[bytes]) -> dict[bytes, list[bytes]]:
    found: dict[bytes, list[bytes]] = {}
    for prefix, row in map(split, items):
        found.setdefault(prefix, []).append(row)
    return {prefix: rows[::-1] for prefix, rows in found.items()}
