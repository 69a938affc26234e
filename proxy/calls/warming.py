"""Listing one cache's hottest rows, and fetching such a list again at a bounded rate."""

import asyncio
from collections import defaultdict

from palpatine.cache.entry import REFRESHED
from palpatine.cache.walk import Walk
from palpatine.mining.streams import Stream

from ..core.engine import Engine
from ..core.prefetcher import Batch, Prefetcher
from ..core.ranges import RangeRoute
from ..core.refresh import route_of
from ..core.routes import account_in
from ..learning.hot_keys import Keys, pack
from ..net.clock import clock

_BUCKETS_PER_BREATH = 500
_ROWS_A_LIST = 100  # and so in a call
_MAX_BYTES = 32 * 2**20  # of the keys in one list of all
_WAIT = 0.02
_PATIENCE = 600.0  # for a gateway, the feed, or an earlier proxy to go


async def hottest(engine: Engine) -> list[bytes]:
    """Return packed lists of at most `prefetch.warm_rows` rows, the most read first."""
    grades: list[dict[tuple[bytes, str], list[bytes]]] = [defaultdict(list) for _ in range(9)]
    for state in list(engine.tables.values()):
        walk = Walk()
        while not walk.laps:
            for entry in walk.step(state.rows.index, _BUCKETS_PER_BREATH):
                if account_in(entry.shape):  # Only its own user could fetch it again.
                    continue
                grade = 2 if entry.reads == REFRESHED else entry.reads.bit_length()
                grades[grade][state.name, entry.shape].append(entry.row)
            await asyncio.sleep(0)
    packed, left, room = list[bytes](), engine.settings.prefetch.warm_rows, _MAX_BYTES
    for (table, shape), rows in (each for grade in reversed(grades) for each in grade.items()):
        for at in range(0, len(rows), _ROWS_A_LIST):
            if left <= 0 or room <= 0:
                return packed
            packed.append(pack(Keys(table, shape, rows[at : at + min(left, _ROWS_A_LIST)])))
            left, room = left - len(rows[at : at + _ROWS_A_LIST]), room - len(packed[-1])
            await asyncio.sleep(0)
    return packed


async def warm(engine: Engine, prefetcher: Prefetcher, lists: list[Keys]) -> None:
    """It stops once the cache is nearly full, so it never evicts what clients have read."""
    cache, left, deadline = engine.cache, engine.settings.prefetch.warm_rows, clock() + _PATIENCE
    while lists and left > 0 and 10 * cache.size < 9 * cache.capacity and clock() < deadline:
        (table, shape, rows), settings = lists[0], engine.settings
        spare = (
            prefetcher.room() > settings.upstream.prefetch_pool // 2 and not engine.governor.slow
        )
        route = route_of(engine, table, shape) if spare else None
        if not spare or (route and route.shut(clock())):
            await asyncio.sleep(_WAIT)
            continue
        batch: Batch = []
        while route and route.heuristic and not isinstance(route, RangeRoute) and rows:
            row, now = rows.pop(), clock()
            lacking = row and not (route.fresh(row, now) or route.rows.pending(row, route.key))
            if lacking and (fill := route.rows.begin(row, route.key, now)):
                fill.depth = 1
                batch.append((route, fill))
                if not route.shape.batches or len(batch) >= min(left, _ROWS_A_LIST):
                    break
        if not (batch and rows):
            del lists[0]
        if batch:
            engine.metrics.warmed += len(batch)
            left, deadline = left - len(batch), clock() + _PATIENCE
            prefetcher.send(batch, Stream(0), None)
        await asyncio.sleep(len(batch) * settings.workers / settings.prefetch.warm_rate)
