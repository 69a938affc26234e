"""What answers one row of a read: an entry, a fetch under way, or a new fetch, and of which route.

An entry, a scan's chunk or a fetch of another route will do if it holds all the columns that are
asked for.
"""

from palpatine.cache.entry import Entry
from palpatine.cache.ranges import END
from palpatine.cache.table import Fill
from palpatine.mining.items import prefix_of

from ..wire.views import View
from .causes import COLD, COLUMNS, EXPIRED, FEED, FULL, WRITTEN
from .routes import MAX_ROUTES, Route

_NO_OPTIONS = str(View("range", [], {})).removeprefix("?")


class Lookup:
    """Each call of `cached` or `under_way` leaves its findings in the attributes."""

    def __init__(self) -> None:
        self.entry: Entry | None = None
        self.source: Route | None = None  # the route of that entry or fetch
        self.cause = COLD  # of a miss
        self.widens = True  # Otherwise a wider row has been seen not to help.

    def cached(self, route: Route, row: bytes, now: float) -> bytes | None:
        """Return the body of the reply, if the cache holds it."""
        if route.named and route.state.widening.views > 1:
            route.state.widening.read(row, route.key)
        entry = route.rows.find(row, route.key)
        if entry is not None and route.serves(entry, now):
            self.entry, self.source = entry, route
            return entry.body
        self.entry, self.widens = None, True
        self.cause = cause_of_miss(route, row, entry)
        return None if route.rows.blocked else self._narrowed(route, row, now)

    def under_way(self, route: Route, row: bytes, now: float) -> Fill | None:
        fill = route.rows.fills.get(row)
        while fill is not None:
            self.source = route if fill.shape == route.key else _wider(route, fill.shape)
            if self.source is not None and route.awaits(fill, now):
                return fill
            fill = fill.sibling
        return None

    def to_fetch(self, route: Route) -> Route:
        """The route by which to fetch a row that is missing."""
        view = route.state.widening.view
        if view is None or not route.named:
            return route
        return _wider(route, route.key[0] + view) or route

    def _narrowed(self, route: Route, row: bytes, now: float) -> bytes | None:
        rows = route.rows
        entry = rows.index.first(row)
        while entry is not None:
            if type(entry) is Entry and entry.shape != route.key:
                source = _wider(route, entry.shape)
                if source is None:
                    self.cause = COLUMNS if self.cause in (COLD, FULL) else self.cause
                elif not route.serves(entry, now):
                    self.cause = EXPIRED
                elif (body := narrow(route, source, entry.body)) is not None:
                    self.entry, self.source = entry, source
                    return body
                else:
                    self.widens = False
            entry = rows.index.following(entry)
        return self._scanned(route, row, now) if rows.ranges.chunks else None

    def _scanned(self, route: Route, row: bytes, now: float) -> bytes | None:
        """A plain scan with no options gives a row as a read of the same columns does."""
        for chunk in route.rows.ranges.chunks_over(row) if len(row) < len(END) else ():
            columns, _, options = chunk.shape.partition("?")
            source = _wider(route, columns) if options == _NO_OPTIONS else None
            if source is not None and route.serves(chunk, now):
                whole = source.shape.alone(chunk.item(row))
                if whole is not None and (body := narrow(route, source, whole)) is not None:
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
