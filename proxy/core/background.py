"""Speculation that can wait: refreshing, warming and preloading."""

from palpatine.mining.streams import Stream

from . import speculation
from .account import MAX_CALL, REFRESH, ROW
from .prefetcher import Batch, Prefetcher
from .routes import Route

_LEFT_FREE = 2  # prefetch calls, for predictions
_NOBODY = Stream(0)


def fetch_some(
    prefetcher: Prefetcher, route: Route, rows: list[bytes], kind: int, most: int, now: float
) -> int | None:
    """Take rows from the end of a list, and send one call for at most so many.

    Return how many it asks for, or None if it must wait. Rows that cannot be kept are discarded.
    """
    account, size, pool = route.account, route.size, route.settings.upstream.prefetch_pool
    if not speculation.keeps(route):
        rows.clear()
        return 0
    room, funds = prefetcher.room(route.state.name), account.spare(now)
    if room <= min(_LEFT_FREE, pool // 4) or funds < size.bytes or route.shut(now):
        return None
    if size.known and route.shape.batches:
        most = min(most, max(int(min(funds, MAX_CALL) / max(size.bytes, 1)), 1))
    elif size.known or not account.reserved:  # One row shows how large the others are.
        most = 1
    else:
        return None
    batch: Batch = []
    while rows and len(batch) < most:
        row = rows.pop()
        if (kind == REFRESH or not route.fresh(row, now)) and speculation.lacks(route, row, now):
            fill = speculation.begin(route, row, kind, kind == ROW, now)
            batch += [] if fill is None else [(route, fill)]
    if batch:
        prefetcher.send(batch, _NOBODY, None)
    return len(batch)
