"""The state that one serving process decides from: settings, tables, routes, cache and model.

Nothing here touches a socket or reads a clock, so the server and the simulator run the same code.
"""

from collections import OrderedDict
from collections.abc import Callable
from functools import partial
from typing import Any

from palpatine.cache.coherence import Rule, rule_for
from palpatine.cache.entry import Entry
from palpatine.cache.peers import Peers
from palpatine.cache.policies import POLICIES
from palpatine.cache.store import ALL_TABLES, MAX_TABLES, Cache, Weigh
from palpatine.config.names import is_table_name
from palpatine.config.settings import Settings
from palpatine.config.units import HostPort
from palpatine.mining import trees
from palpatine.mining.governor import Governor
from palpatine.mining.heuristics import HEURISTICS
from palpatine.mining.model import Model

from ..wire.codec import BINARY, Codec, WireError
from ..wire.methods import THRIFT1, Service
from ..wire.scans import ScanShape, any_shape_of
from ..wire.shapes import Shape
from .account import Allowance
from .caller import Identity
from .changes import Kind, Record
from .metrics import Metrics
from .outlet import Outlet
from .owners import Owners
from .ranges import RangeRoute
from .routes import NoRoom, RecentWrites, Route, Routes, TableState, codec_in, view_in
from .ttls import Ttls, note_ttl

# No reply that says that a row is absent is longer than its key by more than this.
_LONGEST_ABSENCE = 64
# With no room for a new table, so many others are looked at in turn. One gives way if it has no
# rows, or has not been read for so many seconds.
_PROBES, _DISUSED = 8, 600.0


class Engine:
    def __init__(
        self,
        settings: Settings,
        metrics: Metrics,
        outlet: Outlet,
        *,
        peers: Peers | None = None,
        model: Model | None = None,
        epoch: float = 0.0,
        weigh: Weigh | None = None,
        shape_of: Callable[[Service, Codec, str], Shape | None] = any_shape_of,
    ) -> None:
        """`epoch` turns the times that it is given into seconds since 1970."""
        self.metrics, self.outlet, self.epoch = metrics, outlet, epoch
        self.service: Service = THRIFT1
        self.model = model or Model()
        self.governor, self.allowance = Governor(settings.prefetch), Allowance()
        self.cache = Cache(0, 0, POLICIES[settings.cache.policy](), weigh, peers)
        self.lease = self.cache.lease
        self.tables: OrderedDict[bytes, TableState] = OrderedDict()
        self.ttls = Ttls()
        self.turned_away: bytes | None = None  # the last table that there was no room for
        self._written, self._now = RecentWrites(), 0.0
        self.log: list[Any] = []  # see `Learner.add`
        self._shape_of = shape_of
        self._routes: dict[tuple[Codec, HostPort | None], Routes] = {}
        self.owners = Owners(self._new_routes)
        self._no_routes = Routes(BINARY, self.cache, settings, lambda *_: None)
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        self.settings = settings
        self.cache.resize(
            settings.cache.size * (settings.mode == "serve"), settings.cache.prefetch_share
        )
        self.governor.configure(settings.prefetch)
        self.allowance.budget = settings.prefetch.budget
        listed = trees.build(trees.listed_patterns(settings.mining.sequences))
        self.heuristics = {
            name: HEURISTICS[name][0](self.model, settings.prefetch, listed, self.governor.sources)
            for name in settings.heuristics
        }
        for state in self.tables.values():
            state.rules = []
        self.reroute()

    def routes(
        self, codec: Codec, port: HostPort | None = None, identity: Identity | None = None
    ) -> Routes:
        if identity is not None and identity.account:
            return self.owners.routes(identity, codec, port) if identity.cached else self._no_routes
        if (codec, port) not in self._routes:
            self._routes[codec, port] = self._new_routes(codec, port)
        return self._routes[codec, port]

    def _new_routes(self, codec: Codec, port: HostPort | None) -> Routes:
        return Routes(codec, self.cache, self.settings, partial(self._build, port))

    def _all_routes(self) -> list[Routes]:
        return [*self._routes.values(), *self.owners.live.values(), self._no_routes]

    @property
    def codecs(self) -> list[Codec]:
        """The protocols in use."""
        return list(dict.fromkeys(codec for codec, _ in self._routes))

    def prefixes(self, table: bytes) -> list[bytes]:
        """The ways in which a table has been read lately."""
        return [prefix for routes in self._all_routes() for prefix in routes.prefixes(table)]

    def reroute(self) -> None:
        for routes in self._all_routes():
            routes.settings = self.settings
            routes.clear()

    def rules(self, state: TableState) -> list[Rule]:
        """The rules that a table is read under, on any port."""
        if not state.rules:
            settings, name = self.settings, state.name
            modes = {settings.coherence(name, port) for port in (None, *settings.ports)}
            state.rules = [rule_for(mode, settings.max_age(name)) for mode in modes]
        return state.rules

    def lenient_rules(self, state: TableState) -> list[Rule]:
        """Those that may serve a row which has been changed behind the proxy."""
        return [rule for rule in self.rules(state) if rule.max_behind]

    def table(self, name: bytes) -> TableState | None:
        """Return None when the cache has as many tables as it can."""
        if name not in self.tables:
            if len(self.tables) >= MAX_TABLES:
                self._make_room()
            if (rows := self.cache.table(name)) is None:
                self.turned_away = name
                return None
            state = self.tables[name] = TableState(
                rows, self.metrics, self.allowance, self._written, self._now
            )
            self.ttls.recall(name, state.expiry)
        return self.tables[name]

    def in_use(self, now: float) -> list[TableState]:
        """Return the tables that have been read since the last call. Upkeep is only for those."""
        used = [state for name in self.cache.take_used() if (state := self.tables.get(name))]
        self._now = now
        for state in used:
            state.used = now
        return used

    def note_ttl(self, record: Record) -> None:
        self.ttls.note(record)
        if state := self.tables.get(record.table):
            note_ttl(state.expiry, record)

    def reset(self, name: bytes) -> None:
        """Drop one table's rows and description, or every table's."""
        for state in self.tables.values() if name == ALL_TABLES else [self.tables.get(name)]:
            if state:
                self.cache.flush(state.rows)
                state.expiry.describe(None)
                state.inquiry = None

    def distrust(self) -> None:
        """Free the tables that no mode will serve again, now that the cluster's lease has ended."""
        for state in self.tables.values():
            if state.rows.spans.blank and all(rule.needs_feed for rule in self.rules(state)):
                self.reset(state.name)

    def announce(self, record: Record) -> None:
        """Tell other proxies of a change made through this one, if the feed has such a record."""
        wanted = self.outlet.announces and record.kind < Kind.HOLD_ROWS
        if wanted and (record.kind == Kind.EVERYTHING or is_table_name(record.table)):
            self.outlet.announce(record)

    def forget(self, state: TableState) -> None:
        self.cache.forget(state.rows)
        state.account.close()
        del self.tables[state.name]
        for routes in self._all_routes():
            routes.forget(state.name)

    def _make_room(self) -> None:
        for _ in range(_PROBES):
            state = next(iter(self.tables.values()))
            if state.rows.idle or self._now - state.used > _DISUSED:
                self.forget(state)
                return
            self.tables.move_to_end(state.name)

    def _shows_row(self, entry: Entry) -> bool:
        if len(entry.body) > len(entry.row) + _LONGEST_ABSENCE:
            return True
        codec = codec_in(entry.shape)
        shape = self._shape_of(self.service, codec, view_in(entry.shape)) if codec else None
        try:
            return shape is not None and shape.cells(entry.body) != []
        except WireError:
            return False

    def _build(
        self, port: HostPort | None, routes: Routes, table: bytes, view: str
    ) -> Route | None:
        settings = self.settings
        rule = rule_for(settings.coherence(table, port), settings.max_age(table))
        if routes.identity is not None:  # No mode lets a right outlive max_age.
            age = min(rule.max_age, settings.max_age(table))
            rule = Rule(age, rule.needs_feed, rule.max_behind, rule.max_stale, rule.strict)
        elif settings.kerberos.keytab or settings.upstream.headers_file:
            return None  # The gateway wants credentials, so it must be the one to refuse.
        cached = settings.table(table).cache and rule.max_age and self.cache.capacity
        # HBase's own tables change unseen, and hbase:meta is not in byte order.
        if not (cached and is_table_name(table)) or table.startswith(b"hbase:"):
            return None
        if (shape := self._shape_of(self.service, routes.codec, view)) is None:
            return None
        if (state := self.table(table)) is None:
            raise NoRoom
        counted = any(each.max_stale < 1 for each in self.rules(state))
        self.cache.keep_census(state.rows, self._shows_row if counted else None)
        kind = RangeRoute if isinstance(shape, ScanShape) else Route
        heuristic = self.heuristics.get(settings.heuristic(table))
        return kind(routes, state, shape, rule, heuristic)
