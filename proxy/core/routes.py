"""A route holds all that is decided once for a table and a shape, so that a read need not."""

from collections.abc import Callable, Iterator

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
from .caller import Identity
from .expiry import Expiry
from .metrics import Metrics
from .statistics import ShapeStatistics
from .widening import Widening

# A table of routes or templates that grows past this is emptied, and refills with those in use.
MAX_ROUTES = 2048
_MAX_TEMPLATE = 10_000
_WRITES_REMEMBERED = 1024
_SHAPES_REMEMBERED = 256  # for each table
_CODECS_BY_LETTER = {name[0]: codec for name, codec in CODECS.items()}


def codec_in(key: str) -> Codec | None:
    return _CODECS_BY_LETTER.get(key[:1].lower())


def view_in(key: str) -> str:
    """A route's key is a letter for the protocol, a view, and any account after a zero byte."""
    return key[1:].partition("\0")[0]


def account_in(key: str) -> str:
    return key.partition("\0")[2]


class TableState:
    """What the proxy knows of a table, beside its cached rows."""

    def __init__(self, rows: Table, metrics: Metrics) -> None:
        self.name = rows.name
        self.rows = rows
        self.counts = metrics.reads_of(rows.name)  # by outcome
        self.causes = metrics.causes_of(rows.name)
        self.expiry = Expiry()
        self.rules: list[Rule] = []  # of every port; see `Engine.rules`
        self.widening = Widening()
        self.pins = 0  # writes that refer to it, so that it must not be forgotten
        self._metrics, self._confirmed = metrics, False
        self._written: set[int] = set()
        self._statistics: dict[str, ShapeStatistics] = {}  # by route key, oldest first

    def statistics(self, key: str) -> ShapeStatistics:
        found = self._statistics.pop(key, None)
        self._statistics[key] = found = found or ShapeStatistics()
        if len(self._statistics) > _SHAPES_REMEMBERED:
            del self._statistics[next(iter(self._statistics))]
        return found

    def note_write(self, row: bytes) -> None:
        """Remember it for a while, to explain a miss."""
        if len(self._written) >= _WRITES_REMEMBERED:
            self._written.clear()
        self._written.add(hash(row))

    def outdate(self, cache: Cache, rows: list[bytes], lenient: list[Rule]) -> None:
        """Note changes that were made behind the proxy."""
        for row in rows:
            cache.outdate(self.rows, row, lenient)
            self.note_write(row)

    def was_written(self, row: bytes) -> bool:
        return len(self._written) > 0 and hash(row) in self._written

    def confirm(self) -> None:
        """Note that HBase has such a table, which earns it a label in the metrics."""
        if not self._confirmed:
            self.counts, self._confirmed = self._metrics.reads_of(self.name, True), True
            self.causes = self._metrics.causes_of(self.name)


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
        self.sampler = self.statistics.sampler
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
        self.templates: dict[bytes, Route | tuple[bytes, str]] = {}
        self.identity: Identity | None = None  # as whom they fetch
        self._build = build
        self._by_prefix: dict[bytes, Route | None] = {}

    def __iter__(self) -> Iterator[Route]:
        return filter(None, self._by_prefix.values())

    def clear(self) -> None:
        self.templates.clear()
        self._by_prefix.clear()

    def find(self, prefix: bytes) -> Route | None:
        """Return None if such reads bypass the cache."""
        if prefix not in self._by_prefix:
            if len(self._by_prefix) >= MAX_ROUTES:
                self.clear()
            self._by_prefix[prefix] = self._build(self, *table_and_view(prefix))
        return self._by_prefix[prefix]

    def remember(self, template: bytes, route: Route | tuple[bytes, str]) -> None:
        if len(self.templates) >= MAX_ROUTES:
            self.templates.clear()
        if len(template) <= _MAX_TEMPLATE:
            self.templates[template] = route

    def keys_for(self, items: list[tuple[bytes, bytes]]) -> list[tuple[Route, bytes]] | None:
        """Turn each template into its route, if all of them are known."""
        keys = []
        for template, row in items:
            route = self.templates.get(template)
            if not isinstance(route, Route):
                return None
            keys.append((route, row))
        return keys
