"""Taking tokens for rows that nobody has asked for, and settling with their table's account."""

from palpatine.cache.table import ASKED, Fill

from .account import MAX_ROW, REFRESH, WARM
from .routes import Route

_MAX_KEY = 32767
_MOSTLY = 0.5


def lacks(route: Route, row: bytes, now: float) -> bool:
    """Whether a row that has no fresh entry could be fetched now, and is not on its way."""
    rows = route.rows
    return (
        rows.pending(row, route.key) is None
        and 0 < len(row) <= _MAX_KEY
        and not (route.bypasses(row, now) or rows.held(row))
    )


def keeps(route: Route) -> bool:
    """Whether the route's rows are small enough to fetch unasked, and the cache can keep them."""
    size = route.size
    return not size.known or (size.kept >= _MOSTLY and size.bytes <= MAX_ROW)


def begin(route: Route, row: bytes, kind: int, prefetch: bool, now: float) -> Fill | None:
    """Take a token and pay for it. With `prefetch`, the row waits in the prefetch space.

    Any other has shown its worth by being read, and is paid for in rows only if it is wasted.
    """
    fill = route.rows.begin(row, route.key, now, prefetch)
    if fill is not None:  # Otherwise another worker has just begun to write it.
        fill.kind, fill.depth, fill.refresh = kind, 1, kind == REFRESH
        fill.reserved = int(route.size.bytes)
        route.account.reserve(fill.reserved)
        route.account.spend(prefetch)
    return fill


def settle(route: Route, fill: Fill, size: int, kept: bool) -> None:
    """Note the size of any row that was fetched, or -1 if none came."""
    if size >= 0:
        route.size.observe(size, kept)
    if fill.kind != ASKED:
        route.account.settle(fill.kind, fill.reserved, 0, size >= 0, max(size, 0))
        route.state.metrics.warmed += fill.kind == WARM and kept
