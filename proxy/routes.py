"""A route holds all that is decided once for a table and a shape, so that a read need not."""

from typing import TYPE_CHECKING

from palpatine.cache.entry import Entry
from palpatine.cache.table import SHARDS, Fill, Table
from palpatine.config.names import is_table_name
from palpatine.mining.heuristics.base import Heuristic
from palpatine.mining.items import prefix_of, table_and_view

from .expiry import Expiry
from .wire.codec import REPLY, Codec
from .wire.shapes import Shape, shape_of

if TYPE_CHECKING:
    from .engine import Engine

# A table of routes that grows past this is emptied, and refills with those still in use.
MAX_ROUTES = 2048


class TableState:
    """What the proxy knows of a table, beside its cached rows."""

    def __init__(self, rows: Table, counts: list[int]) -> None:
        self.name = rows.name
        self.rows = rows
        self.counts = counts  # of reads, by outcome
        self.expiry = Expiry()


class Route:
    __slots__ = ("heuristic", "key", "max_age", "prefix", "routes", "rows", "shape", "state")

    def __init__(
        self,
        routes: "Routes",
        state: TableState,
        shape: Shape,
        max_age: float,
        heuristic: Heuristic | None,
    ) -> None:
        self.routes, self.state, self.shape = routes, state, shape
        self.max_age, self.heuristic = max_age, heuristic
        self.rows, self.key = state.rows, shape.key
        self.prefix = prefix_of(state.name, shape.text)

    def fresh(self, row: bytes, now: float) -> Entry | None:
        """Return the entry that may answer a read now."""
        rows = self.rows
        entry = rows.shards[hash(row) % SHARDS].get(row)
        # The common case of `Table.find` is spelled out, which spares each hit a call.
        if type(entry) is not Entry or entry.shape != self.key or rows.blocked:
            entry = rows.find(row, self.key)
        if entry is None or now - entry.born >= self.max_age or now >= entry.expires:
            return None
        return entry

    def joinable(self, row: bytes, now: float) -> Fill | None:
        """Return the fetch under way that may answer a read now."""
        fill = self.rows.pending(row, self.key)
        return fill if fill and now - fill.started < self.max_age else None


# A point read's route and method, and the parts of its reply's header around the sequence id.
Template = tuple[Route, bytes, bytes, bytes]


class Routes:
    """The routes of one protocol."""

    def __init__(self, engine: "Engine", codec: Codec) -> None:
        self.codec = codec
        self.templates: dict[bytes, Template] = {}
        self.row_gap = 0
        self._engine = engine
        self._by_prefix: dict[bytes, Route | None] = {}
        self.clear()

    def clear(self) -> None:
        self.templates.clear()
        self._by_prefix.clear()
        self.row_gap = self.codec.row_gaps[self._engine.service.number == 2]

    def find(self, prefix: bytes) -> Route | None:
        """Return None if such reads bypass the cache."""
        try:
            return self._by_prefix[prefix]
        except KeyError:
            if len(self._by_prefix) >= MAX_ROUTES:
                self.clear()
            route = self._by_prefix[prefix] = self._build(*table_and_view(prefix))
            return route

    def remember(self, template: bytes, route: Route, name: bytes) -> None:
        if len(self.templates) >= MAX_ROUTES:
            self.clear()
        self.templates[template] = (route, name, *self.codec.envelope(name, REPLY))

    def _build(self, table: bytes, view: str) -> Route | None:
        engine = self._engine
        settings, own = engine.settings, engine.settings.table(table)
        max_age = settings.cache.max_age if own.max_age is None else own.max_age
        if not (own.cache and max_age and settings.cache.size and is_table_name(table)):
            return None
        shape, state = shape_of(engine.service, self.codec, view), engine.table(table)
        if shape is None or state is None:
            return None
        return Route(self, state, shape, max_age, engine.heuristics.get(settings.heuristic(table)))
