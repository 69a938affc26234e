"""Fetching a row that is in use again, shortly before its `max_age` ends.

A refresh that is read takes the place of a miss, and costs HBase nothing more. Those that are not
are paid for out of the table's account, and refreshing stops while that runs low.
"""

import math
from collections import OrderedDict

from palpatine.cache.entry import REFRESHED, Entry
from palpatine.cache.walk import Walk, aging
from palpatine.mining.items import prefix_of

from .account import REFRESH
from .background import fetch_some
from .engine import Engine
from .prefetcher import Prefetcher
from .routes import Route, TableState, account_in, codec_in, view_in

_LAPS = 12  # of a table, in each of its `max_age`
_MAX_BUCKETS = 8000  # of all tables, in one tick
_VISITS = 16  # to tables in one tick, and two more for each that has been read
# In `max_age`s after a table's last read: one to refresh a row, and one to find that was in vain.
_LINGER = 2.25
_BATCHES_A_CALL = 4  # No client waits for a refresh, so its calls are larger than a prediction's.


def route_of(engine: Engine, table: bytes, shape: str) -> Route | None:
    """The main port's route for a stored shape. An account's may be on any port, or gone."""
    if (codec := codec_in(shape)) is None:
        return None
    if account := account_in(shape):
        ports, live = (engine.settings.listen.address, *engine.settings.ports), engine.owners.live
        routes = next(filter(None, (live.get((account, codec, port)) for port in ports)), None)
    else:
        routes = engine.routes(codec)
    return None if routes is None else routes.find(prefix_of(table, view_in(shape)))


class Refresher:
    def __init__(self, engine: Engine, prefetcher: Prefetcher) -> None:
        self._engine, self._prefetcher = engine, prefetcher
        # The tables that may have a row to refresh, in turn, each with when it was last visited.
        self._walks: OrderedDict[TableState, tuple[Walk, float]] = OrderedDict()
        self._ticked = math.inf

    def tick(self, now: float, used: list[TableState]) -> None:
        """`used` has the tables that have been read since the last tick."""
        engine, walks = self._engine, self._walks
        for state in used:
            if state not in walks:
                walks[state] = Walk(), self._ticked
        self._ticked, left = now, _MAX_BUCKETS
        for _ in range(min(len(walks), _VISITS + 2 * len(used))):
            state, (walk, visited) = walks.popitem(last=False)
            ages = [rule.max_age for rule in engine.rules(state) if 0 < rule.max_age < math.inf]
            index = state.rows.index
            if not (ages and index.count) or engine.settings.heuristic(state.name) == "off":
                continue
            share = min(_LAPS * max(now - visited, 0) / min(ages), 1)
            buckets = min(math.ceil(share * len(index.buckets)), left)
            self._refresh(state, aging(walk.step(index, buckets), now, min(ages)), now)
            if now - state.used < _LINGER * min(ages):
                walks[state] = walk, now
            if (left := left - buckets) <= 0:
                break

    def _refresh(self, state: TableState, entries: list[Entry], now: float) -> None:
        engine, index = self._engine, state.rows.index
        by_shape: dict[str, list[bytes]] = {}
        for entry in entries:
            if entry.reads == REFRESHED:
                engine.cache.drop(entry)
            else:
                by_shape.setdefault(entry.shape, []).append(entry.row)
        state.account.spend(index.unread_refreshes)
        index.unread_refreshes, most = 0, _BATCHES_A_CALL * engine.settings.prefetch.batch
        for shape, due in by_shape.items():
            route = route_of(engine, state.name, shape)
            while route and (sent := fetch_some(self._prefetcher, route, due, REFRESH, most, now)):
                engine.metrics.prefetches["issued"] += sent
