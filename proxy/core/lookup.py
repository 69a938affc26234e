"""What answers one row of a read: an entry, a fetch under way, or a new fetch, and of which route.

An entry, a scan's chunk or a fetch of another route will do if it holds all the columns that are
asked for.
"""

from palpatine.cache.entry import Entry
from palpatine.cache.ranges import END
from palpatine.cache.table import Fill
from palpatine.mining.items import prefix_of

from ..wire.message import SMALL
from ..wire.views import View
from .causes import COLD, COLUMNS, EXPIRED, FEED, FULL, WRITTEN
from .routes import MAX_ROUTES, Route
from .speculation import keeps

_NO_OPTIONS = str(View("range", [], {})).removeprefix("?")

# About the least that HBase takes for a call, and for each row in it.
_CALL_SECONDS, _ROW_SECONDS = 3e-4, 3e-5
_FORGETTING = 0.9999  # Wide rows that were too large are tried again one day.


class Lookup:
    """Each call of `cached` or `under_way` leaves its findings in the attributes."""

    def __init__(self) -> None:
        self.entry: Entry | None = None
        self.source: Route | None = None  # the route of that entry or fetch
        self.cause = COLD  # of a miss
        self.widens = True  # Otherwise a wider row has been seen not to help.

    def cached(self, route: Route, row: bytes, rows: int, now: float) -> bytes | None:
        """Return the body of the reply, if the cache holds it. The call asks for `rows`."""
        if route.named and route.state.widening.views > 1:
            route.state.widening.read(row, route.key)
        entry = route.rows.find(row, route.key)
        if entry is not None and route.serves(entry, now):
            self.entry, self.source = entry, route
            return entry.body
        self.entry, self.widens = None, True
        self.cause = cause_of_miss(route, row, entry)
        return None if route.rows.blocked else self._narrowed(route, row, rows, now)

    def under_way(self, route: Route, row: bytes, rows: int, now: float) -> Fill | None:
        fill = route.rows.fills.get(row)
        while fill is not None:
            source = self.source = route if fill.shape == route.key else _wider(route, fill.shape)
            if source is not None and route.awaits(fill, now):
                size = source.size.bytes if source.size.known else 0.0
                if source is route or _worth_cutting(route, size, rows):
                    return fill
            fill = fill.sibling
        return None

    def to_fetch(self, route: Route, rows: int, now: float) -> Route:
        """The route by which to fetch so many rows that are missing."""
        widening = route.state.widening
        if widening.view is None or not (route.named and route.size.known):
            return route
        wide = _wider(route, route.key[0] + widening.view)
        if wide is None or wide is route:
            return route
        size = wide.size.bytes if wide.size.known else widening.estimate()
        pays = route.account.widens(widening.varied, size - route.size.bytes, rows, now)
        if pays and keeps(wide) and _worth_cutting(route, size, rows):
            return wide
        wide.size.bytes *= _FORGETTING
        return route

    def _narrowed(self, route: Route, row: bytes, count: int, now: float) -> bytes | None:
        rows = route.rows
        entry = rows.index.first(row)
        while entry is not None:
            if type(entry) is Entry and entry.shape != route.key:
                source = _wider(route, entry.shape)
                if source is None:
                    self.cause = COLUMNS if self.cause in (COLD, FULL) else self.cause
                elif not route.serves(entry, now):
                    self.cause = EXPIRED
                elif not _worth_cutting(route, len(entry.body), count):
                    self.cause, self.widens = COLUMNS, False
                elif (body := narrow(route, source, entry.body)) is not None:
                    self.entry, self.source = entry, source
                    return body
                else:
                    self.widens = False
            entry = rows.index.following(entry)
        return self._scanned(route, row, count, now) if rows.ranges.chunks else None

    def _scanned(self, route: Route, row: bytes, count: int, now: float) -> bytes | None:
        """A plain scan with no options gives a row as a read of the same columns does."""
        for chunk in route.rows.ranges.chunks_over(row) if len(row) < len(END) else ():
            columns, _, options = chunk.shape.partition("?")
            source = _wider(route, columns) if options == _NO_OPTIONS else None
            if source is not None and route.serves(chunk, now):
                whole = source.shape.alone(chunk.item(row))
                if whole is None or (
                    source is not route and not _worth_cutting(route, len(whole), count)
                ):
                    continue
                if (body := narrow(route, source, whole)) is not None:
                    self.entry, self.source = chunk, source
                    return body
        return None


def cause_of_miss(route: Route, row: bytes, entry: Entry | None) -> str:
    """`entry` is the one that is stored, and may not answer."""
    if entry is not None:
        heard = route.rows.spans.at(row).vouches(route.rule, entry.born, entry.born)
        return EXPIRED if heard else FEED
    if route.state.was_written(row):
        return WRITTEN
    return FULL if 10 * route.cache.size > 9 * route.cache.capacity else COLD


def narrow(route: Route, source: Route, body: bytes) -> bytes | None:
    """Turn a body of the source into one of the route, which must be the same or narrower."""
    if source is route:
        return body
    if route.projection is None or source.projection is None:
        return None
    return route.projection.cut(body, source.projection.families)


def _worth_cutting(route: Route, size: float, rows: int) -> bool:
    """Whether a body of this size is cut sooner than HBase answers, for each row of a call."""
    asking = _ROW_SECONDS + max(route.account.latency.quickest, _CALL_SECONDS) / rows
    return (
        size <= SMALL
        and route.projection is not None
        and route.projection.cost(int(size)) <= asking
    )


def _wider(route: Route, shape: str) -> Route | None:
    """Return the route of that shape, if it reads rows that hold all of this route's columns."""
    if route.projection is None or shape[0] != route.key[0]:
        return None
    if shape not in route.wider:
        if len(route.wider) >= MAX_ROUTES // 16:
            route.wider.clear()
        other = route.routes.find(prefix_of(route.state.name, shape[1:]))
        route.wider[shape] = None
        if other is not None and other.projection is not None and other.shape.view.form == "row":
            route.wider[shape] = (
                other if route.projection.within(other.projection.families) else None
            )
    return route.wider[shape]
