"""A route holds all that is decided once for a table and a shape, so that a read need not."""

from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING

from palpatine.cache.coherence import Lease, Rule, rule_for
from palpatine.cache.entry import Entry
from palpatine.cache.ranges import Chunk
from palpatine.cache.table import SHARDS, Fill, Table
from palpatine.config.names import is_table_name
from palpatine.config.units import HostPort
from palpatine.mining.items import prefix_of, table_and_view

from ..wire.codec import CALL, REPLY, Codec, Matcher
from ..wire.message import Message
from ..wire.scans import ScanShape
from ..wire.shapes import Shape
from .cells import Sampler
from .expiry import Expiry

if TYPE_CHECKING:
    from .engine import Engine

# A table of routes that grows past this is emptied, and refills with those still in use.
MAX_ROUTES = 2048
_MAX_MATCHERS = 64
_LOOK_AHEAD = 64  # chunks


class TableState:
    """What the proxy knows of a table, beside its cached rows."""

    def __init__(self, rows: Table, counts: list[int]) -> None:
        self.name = rows.name
        self.rows = rows
        self.counts = counts  # of reads, by outcome
        self.expiry = Expiry()
        self.rules: list[Rule] = []  # of every port; see `Engine.rules`


class Route:
    __slots__ = (
        "heuristic",
        "key",
        "lease",
        "max_age",
        "prefix",
        "routes",
        "rows",
        "rule",
        "sampler",
        "shape",
        "state",
    )

    def __init__(self, routes: "Routes", state: TableState, shape: Shape, rule: Rule) -> None:
        engine = routes.engine
        self.routes, self.state, self.shape, self.rule = routes, state, shape, rule
        self.rows, self.key, self.max_age = state.rows, shape.key, rule.max_age
        self.lease = engine.lease if rule.needs_feed else Lease()
        self.heuristic = engine.heuristics.get(engine.settings.heuristic(state.name))
        self.prefix = prefix_of(state.name, shape.text)
        self.sampler = Sampler()

    def fresh(self, row: bytes, now: float) -> Entry | None:
        """Return the entry that may answer a read now."""
        rows, lease = self.rows, self.lease
        entry = rows.shards[hash(row) % SHARDS].get(row)
        # The common case of `Table.find` is spelled out, which spares each hit a call.
        if type(entry) is not Entry or entry.shape != self.key or rows.blocked:
            entry = rows.find(row, self.key)
        if (
            entry is None
            or now - entry.born >= self.max_age
            or now >= entry.expires
            or now >= lease.until
            or entry.born < lease.since
            or (entry.behind and not self.rule.tolerates(entry))
        ):
            return None
        return entry

    def shut(self, now: float) -> bool:
        """Whether every read must go to HBase for now."""
        return bool(self.rows.blocked) or now >= self.lease.until

    def confirm(self) -> None:
        """Note that HBase has such a table, which earns it a label in the metrics."""
        self.state.counts = self.routes.engine.metrics.reads_of(self.state.name, confirmed=True)

    def joinable(self, row: bytes, now: float) -> Fill | None:
        """Return the fetch under way that may answer a read now."""
        fill = self.rows.pending(row, self.key)
        if fill and now - fill.started < self.max_age and fill.started >= self.lease.since:
            return fill
        return None


class RangeRoute(Route):
    """Its rows are ranges, as `ScanShape` spells them."""

    shape: ScanShape
    goes_on = 1.0  # the share of its scans that want a second batch

    def fresh(self, row: bytes, now: float) -> Entry | None:
        return self.chunk_at(self.shape.bounds(row)[0], now)

    def chunk_at(self, key: bytes, now: float) -> Chunk | None:
        chunk = next(self.rows.ranges.within(self.key, key, key + b"\0"), None)
        return chunk if chunk and super().fresh(chunk.row, now) else None

    def next_cached(self, start: bytes, stop: bytes, now: float) -> bytes:
        """Return where the gap that begins at `start` ends."""
        for chunk in islice(self.rows.ranges.within(self.key, start, stop), _LOOK_AHEAD):
            if chunk.row > start and super().fresh(chunk.row, now):
                return chunk.row
        return stop


# A point read's route and method, and the parts of its reply's header around the sequence id.
Template = tuple[Route, bytes, bytes, bytes]


class Routes:
    """The routes of one protocol on one port."""

    def __init__(self, engine: "Engine", codec: Codec, port: HostPort | None) -> None:
        self.codec, self._port = codec, port
        self.templates: dict[bytes, Template] = {}
        self.forwards: dict[bytes, tuple[bytes, bytes]] = {}  # templates that bypass: table, method
        self.usual: tuple[Matcher, Route, bytes] | None = None  # with how its reply starts
        self._matchers: dict[tuple[bytes, int], Matcher | None] = {}
        self.row_gap = 0
        self.engine = engine
        self._by_prefix: dict[bytes, Route | None] = {}
        self.clear()

    def __iter__(self) -> Iterator[Route]:
        return filter(None, self._by_prefix.values())

    def clear(self) -> None:
        self.templates.clear()
        self.forwards.clear()
        self._matchers.clear()
        self.usual = None
        self._by_prefix.clear()
        self.row_gap = self.codec.row_gaps[self.engine.service.number == 2]

    def find(self, prefix: bytes) -> Route | None:
        """Return None if such reads bypass the cache."""
        try:
            return self._by_prefix[prefix]
        except KeyError:
            if len(self._by_prefix) >= MAX_ROUTES:
                self.clear()
            route = self._by_prefix[prefix] = self._build(*table_and_view(prefix))
            return route

    def remember(self, call: Message, table: bytes, route: Route | None) -> None:
        """Learn the template of a point read, so that the next like it need not be parsed."""
        if len(self.templates) + len(self.forwards) >= MAX_ROUTES:
            self.clear()
        whole = self.codec.header(call.name, CALL, call.sequence) + call.body
        template = self.codec.carve(whole, self.row_gap)[0]
        if route:
            self.templates[template] = (route, call.name, *self.codec.envelope(call.name, REPLY))
        else:
            self.forwards[template] = table, call.name

    def favour(self, call: bytes, template: bytes, row_length: int) -> None:
        """Take a sampled hit as the usual read."""
        key = template, row_length
        if key not in self._matchers and len(self._matchers) < _MAX_MATCHERS:
            self._matchers[key] = self.codec.matcher(call, self.row_gap)
        if (matcher := self._matchers.get(key)) and (known := self.templates.get(template)):
            self.usual = matcher, known[0], known[2]

    def _build(self, table: bytes, view: str) -> Route | None:
        engine, settings = self.engine, self.engine.settings
        rule = rule_for(settings.coherence(table, self._port), settings.max_age(table))
        cached = settings.table(table).cache and rule.max_age and engine.cache.capacity
        if not (cached and is_table_name(table)):
            return None
        shape, state = engine.shape_of(engine.service, self.codec, view), engine.table(table)
        kind = RangeRoute if isinstance(shape, ScanShape) else Route
        return kind(self, state, shape, rule) if shape and state else None
