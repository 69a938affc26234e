"""A route holds all that is decided once for a table and a shape, so that a read need not."""

from collections.abc import Callable
from typing import Any

from palpatine.cache.coherence import Rule
from palpatine.cache.entry import Entry
from palpatine.cache.store import Cache
from palpatine.cache.table import Fill, Table
from palpatine.config.settings import Settings
from palpatine.mining.heuristics.base import Heuristic
from palpatine.mining.items import prefix_of, table_and_view

from ..wire.codec import CODECS, Codec
from ..wire.projection import projection_of
from ..wire.shapes import Shape
from .account import Allowance, SpeculationAccount
from .caller import Identity
from .directory import Directory
from .expiry import Expiry
from .metrics import Metrics
from .statistics import ShapeStatistics
from .widening import Widening

# One `Routes` keeps this many routes, and a few more for each table. So it does templates.
MAX_ROUTES, _ROUTES_PER_TABLE = 2048, 4
_MAX_TEMPLATE = 10_000
_WRITES_REMEMBERED = 2**16  # of all tables
_SHAPES_REMEMBERED = 64  # of each
_CODECS_BY_LETTER = {name[0]: codec for name, codec in CODECS.items()}


def codec_in(key: str) -> Codec | None:
    return _CODECS_BY_LETTER.get(key[:1].lower())


def view_in(key: str) -> str:
    """A route's key is a letter for the protocol, a view, and any account after a zero byte."""
    return key[1:].partition("\0")[0]


def account_in(key: str) -> str:
    return key.partition("\0")[2]


class NoRoom(Exception):
    """The cache has as many tables as it can."""


class RecentWrites:
    """They only explain misses, so each may take the place of another."""

    def __init__(self) -> None:
        self._hashes = [0] * _WRITES_REMEMBERED

    def add(self, key: int) -> None:
        self._hashes[key % _WRITES_REMEMBERED] = key

    def has(self, key: int) -> bool:
        return self._hashes[key % _WRITES_REMEMBERED] == key


class TableState:
    """What the proxy knows and has learned of a table. It lasts until its room is needed."""

    def __init__(
        self, rows: Table, metrics: Metrics, allowance: Allowance, written: RecentWrites, now: float
    ) -> None:
        self.name = rows.name
        self.rows = rows
        self.counts = metrics.reads_of(rows.name)  # by outcome
        self.causes = metrics.causes_of(rows.name)
        self.expiry = Expiry()
        self.rules: list[Rule] = []  # of every port; see `Engine.rules`
        self.widening = Widening()
        self.missed: bytes | None = None  # the prefix of its last missed row
        self.account = SpeculationAccount(allowance, metrics.speculation_of(rows.name))
        self.used = now  # to within a tick
        self.inquiry: Any = None  # the latest request for its description, which `Schemas` owns
        self.metrics, self._confirmed, self._written = metrics, False, written
        self._statistics: dict[int, ShapeStatistics] = {}  # by hash of a route's key, oldest first

    def statistics(self, key: str) -> ShapeStatistics:
        found = self._statistics.pop(hash(key), None)
        self._statistics[hash(key)] = found = found or ShapeStatistics()
        if len(self._statistics) > _SHAPES_REMEMBERED:
            del self._statistics[next(iter(self._statistics))]
        return found

    def note_write(self, row: bytes) -> None:
        self._written.add(hash(row) ^ self.rows.index.seed)

    def was_written(self, row: bytes) -> bool:
        return self._written.has(hash(row) ^ self.rows.index.seed)

    def confirm(self) -> None:
        """Note that HBase has such a table, which earns it a label in the metrics."""
        if not self._confirmed:
            self.counts, self._confirmed = self.metrics.reads_of(self.name, True), True
            self.causes = self.metrics.causes_of(self.name)
            self.account.counts = self.metrics.speculation_of(self.name)


class Route:
    def __init__(
        self,
        routes: "Routes",
        state: TableState,
        shape: Shape,
        rule: Rule,
        heuristic: Heuristic | None,
    ) -> None:
        self.routes, self.state, self.shape, self.rule = routes, state, shape, rule
        self.cache, self.settings = routes.cache, routes.settings
        self.rows, self.key, self.max_age = state.rows, shape.key, rule.max_age
        self.heuristic = heuristic
        self.prefix = prefix_of(state.name, shape.text)
        self.hazardous = bool(shape.hazards)
        self.max_row = routes.settings.cache.max_row
        self.projection = projection_of(shape)
        if routes.identity is not None:
            # The capital keeps its entries from being cut down for others. Nor are they for their
            # owner: HBase leaves a forbidden column out of a wide read, but refuses it alone.
            self.key = f"{shape.key[0].upper()}{shape.text}\0{routes.identity.account}"
            self.projection = None
        self.statistics = state.statistics(self.key)
        self.sampler, self.size = self.statistics.sampler, self.statistics.size
        self.account = state.account
        self.wider: dict[str, Route | None] = {}  # by shape: those whose rows hold this one's
        # Whether it reads named columns, and more of them may be fetched with each row.
        columns, predicts = shape.view.columns, heuristic is not None and heuristic.rereads
        named = len(columns) > 0 and None not in [qualifier for _, qualifier in columns]
        self.named = named and predicts and self.projection is not None
        self.widening: Widening | None = None  # the one that has heard of its columns

    def serves(self, entry: Entry, now: float) -> bool:
        """Whether an entry is young enough, and nothing that matters has changed since."""
        return (
            now - entry.born < self.max_age
            and now < entry.expires
            and self.rows.spans.vouch_for(entry, self.rule, now)
            and (not entry.behind or self.rule.tolerates(entry))
        )

    def fresh(self, row: bytes, now: float) -> Entry | None:
        """Return the entry that may answer a read now."""
        entry = self.rows.find(row, self.key)
        return entry if entry is not None and self.serves(entry, now) else None

    def shut(self, now: float) -> bool:
        """Whether every read must go to HBase for now."""
        return self.rows.blocked > 0 or self.rows.spans.shut(self.rule, now)

    def bypasses(self, row: bytes, now: float) -> bool:
        """Whether a read of this row must."""
        return self.rows.blocked > 0 or not self.rows.spans.at(row).vouches(self.rule, now, now)

    def awaits(self, fill: Fill, now: float) -> bool:
        """Whether a fetch under way is recent enough to answer a read now."""
        young = now - fill.started < self.max_age
        return young and self.rows.spans.at(fill.row).vouches(self.rule, fill.started, now)

    def joinable(self, row: bytes, now: float) -> Fill | None:
        fill = self.rows.pending(row, self.key)
        return fill if fill is not None and self.awaits(fill, now) else None


class Routes:
    """The routes of one protocol on one port, for one account or for callers with none."""

    def __init__(
        self,
        codec: Codec,
        cache: Cache,
        settings: Settings,
        build: Callable[["Routes", bytes, str], Route | None],
    ) -> None:
        self.codec, self.cache, self.settings = codec, cache, settings
        # By a read's bytes without its row: its route, or if it bypasses, its table and the cause.
        self._templates: Directory[Route | tuple[bytes, str]] = Directory()
        self.templates = self._templates.entries
        self.identity: Identity | None = None  # as whom they fetch
        self._build = build
        self._routes: Directory[Route | None] = Directory()
        self._by_prefix = self._routes.entries
        self._turned_away: bytes | None = None  # the table that `find` has just had no room for

    def prefixes(self, table: bytes) -> list[bytes]:
        return [prefix for prefix in self._routes.tables.get(table, []) if self._by_prefix[prefix]]

    def clear(self) -> None:
        self._templates.clear()
        self._routes.clear()

    def forget(self, table: bytes) -> None:
        self._templates.forget(table)
        self._routes.forget(table)

    def find(self, prefix: bytes) -> Route | None:
        """Return None if such reads bypass the cache."""
        if prefix not in self._by_prefix:
            table, view = table_and_view(prefix)
            try:
                route, self._turned_away = self._build(self, table, view), None
            except NoRoom:  # That is not remembered, since there may be room next time.
                self._turned_away = table
                return None
            self._routes.put(table, prefix, route, self._room())
        return self._by_prefix[prefix]

    def remember(self, template: bytes, route: Route | tuple[bytes, str]) -> None:
        table = route.state.name if isinstance(route, Route) else route[0]
        if len(template) <= _MAX_TEMPLATE and table != self._turned_away:
            self._templates.put(table, template, route, self._room())

    def _room(self) -> int:
        return MAX_ROUTES + _ROUTES_PER_TABLE * min(
            len(self._routes.tables), len(self.cache.tables)
        )

    def keys_for(self, items: list[tuple[bytes, bytes]]) -> list[tuple[Route, bytes]] | None:
        """Turn each template into its route, if all of them are known."""
        keys = []
        for template, row in items:
            route = self.templates.get(template)
            if not isinstance(route, Route):
                return None
            keys.append((route, row))
        return keys
