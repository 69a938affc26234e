"""Listing one cache's hottest rows, and fetching such a list again at a bounded rate."""

import asyncio
from collections import defaultdict, deque

from palpatine.cache.entry import REFRESHED
from palpatine.cache.walk import Walk

from ..core.account import WARM
from ..core.background import fetch_some
from ..core.engine import Engine
from ..core.prefetcher import Prefetcher
from ..core.ranges import RangeRoute
from ..core.refresh import route_of
from ..core.routes import account_in
from ..learning.hot_keys import Keys, pack
from ..net.clock import clock

_BUCKETS_PER_BREATH = 500
_ROWS_A_LIST = 100  # and so in a call
_MAX_BYTES = 32 * 2**20  # of the keys in one list of all
_WAIT = 0.02
_PATIENCE = 600.0  # for a gateway, the feed, an earlier proxy to go, or clients to pay for it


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
    """It stops once the cache is nearly full, so it never evicts what clients have read.

    A table whose account has no bytes to spare is passed over until its clients have earned more.
    """
    cache, left, deadline = engine.cache, engine.settings.prefetch.warm_rows, clock() + _PATIENCE
    by_route: dict[tuple[bytes, str], list[bytes]] = {}
    for table, shape, rows in reversed(lists):  # The hottest come last, and so go first.
        by_route.setdefault((table, shape), []).extend(rows)
    turns, waited = deque(reversed(by_route.items())), 0
    while turns and left > 0 and 10 * cache.size < 9 * cache.capacity and clock() < deadline:
        (table, shape), rows = turn = turns.popleft()
        route, settings = route_of(engine, table, shape), engine.settings
        if not prefetcher.room(table):  # Before a gateway has answered, the routes are not known.
            sent = None
        elif route and route.heuristic and not isinstance(route, RangeRoute):
            sent = fetch_some(prefetcher, route, rows, WARM, min(left, _ROWS_A_LIST), clock())
        else:
            continue
        if rows:
            turns.append(turn)
        waited = waited + 1 if sent is None else 0
        if sent:
            left, deadline = left - sent, clock() + _PATIENCE
        pause = (sent or 0) * settings.workers / settings.prefetch.warm_rate
        if waited and not waited % len(turns):
            pause = _WAIT * (1 + len(turns) / _ROWS_A_LIST)
        await asyncio.sleep(pause)
