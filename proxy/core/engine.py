"""What the proxy decides about a read: is it a hit, and what should be fetched next.

Nothing here touches a socket or reads a clock, so the server and the simulator run the same code.
"""

import random
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from palpatine.cache.coherence import Lease, Rule, rule_for
from palpatine.cache.entry import Entry
from palpatine.cache.policies import POLICIES
from palpatine.cache.store import Cache, Weigh, weigh_bytes
from palpatine.cache.table import Fill
from palpatine.config.settings import Settings
from palpatine.config.units import HostPort
from palpatine.mining import trees
from palpatine.mining.eviction import ADVISERS
from palpatine.mining.governor import REWRITTEN, Governor
from palpatine.mining.heuristics import HEURISTICS
from palpatine.mining.heuristics.base import Stream
from palpatine.mining.items import ALL_STREAMS, CELLS, PAUSE, Prediction, prefix_of
from palpatine.mining.model import Model
from palpatine.mining.traces import Access

from ..feed.protocol import Record
from ..wire.codec import Codec
from ..wire.methods import THRIFT1, Service
from ..wire.scans import any_shape_of
from ..wire.shapes import Shape
from .advice import Advice
from .cells import short_cells
from .metrics import HIT, JOINED, MISS, PREFETCH_HIT, Metrics
from .pace import Pace
from .routes import Route, Routes, TableState

Batch = list[tuple[Route, Fill]]  # rows of one table, for one call

# Among almost nothing but plain hits there is no gain in predicting, and little to learn. So after
# a calm spell the engine dozes: hits pass unobserved, each time for twice as long. One hit in each
# nap of a doze is timed, and may be audited.
_CALM, _FIRST_DOZE, _LAST_DOZE, _NAP = 512, 8192, 2**18, 255
# Any other read has its own connection's next reads observed. More than one a nap soon ends a doze.
# In a hurry (see `pace.py`), a doze needs no calm spell and nothing ends it.
_ALERT, _MAX_UNREST = 32, 16
# Stream numbers and items that the log holds before it is handed on.
_LOG_BATCH = 4096
_MAX_DECODED = 32 * 1024
# Predictions in a row that may each be found in the reply to the last.
MAX_CHAIN = 4
_REREAD_VIEWS = 4


class Engine:
    def __init__(
        self,
        settings: Settings,
        metrics: Metrics,
        weigh: Weigh = weigh_bytes,
        real: "Engine | None" = None,
    ) -> None:
        """An engine that only observes shares the model and the log of a `real` one."""
        self.metrics = metrics
        self.service: Service = THRIFT1
        self.model: Model = real.model if real else Model()
        self.epoch = 0.0  # What turns the times that it is given into seconds since 1970.
        self.lease = Lease()
        self.governor = Governor(settings.prefetch)
        self.cache = Cache(0, 0, POLICIES[settings.cache.policy](), self._judge, weigh)
        self.tables: dict[bytes, TableState] = {}
        self.log: list[Any] = real.log if real else []  # see `Learner.add`
        # The shell's part: send these prefetches, say how many calls it has room for, take the log.
        self.send: Callable[[Batch, Stream], None] = lambda batch, stream: None
        self.room: Callable[[], int] = lambda: 0
        self.log_full: Callable[[], None] = self.log.clear
        self.audit: Callable[[Route, Entry], None] = lambda route, entry: None
        self.tap: Callable[[Access], None] | None = None  # hears of every access
        # With other workers: hear of their writes. With other proxies too: tell them of ours.
        self.catch_up: Callable[[], None] | None = None
        self.announce: Callable[[Record], None] | None = None
        self.shape_of: Callable[[Service, Codec, str], Shape | None] = any_shape_of
        self._routes: dict[tuple[Codec, HostPort | None], Routes] = {}
        self.dozing = 0  # plain hits that the caller may leave unobserved
        self._calm, self._unrest, self._doze = 0, 0, _FIRST_DOZE
        self.pace = Pace()
        adviser = ADVISERS.get(settings.cache.policy)
        self.advice = Advice(self, adviser[0]) if adviser else None
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        self.settings = settings
        self._session_gap = settings.mining.session_gap
        self.cache.resize(
            settings.cache.size * (settings.mode == "serve"), settings.cache.prefetch_share
        )
        self.governor.settings = settings.prefetch
        listed = trees.build(trees.listed_patterns(settings.mining.sequences))
        self.heuristics = {
            name: HEURISTICS[name][0](self.model, settings.prefetch, listed)
            for name in settings.heuristics
        }
        for state in self.tables.values():
            state.rules = []
        self._until_audit, self.dozing, self._doze_left = self._audit_gap(), 0, 0
        self.reroute()

    def routes(self, codec: Codec, port: HostPort | None = None) -> Routes:
        if (codec, port) not in self._routes:
            self._routes[codec, port] = Routes(self, codec, port)
        return self._routes[codec, port]

    @property
    def codecs(self) -> list[Codec]:
        """The protocols in use."""
        return list(dict.fromkeys(codec for codec, _ in self._routes))

    def prefixes(self, table: bytes) -> list[bytes]:
        """The ways in which a table has been read lately."""
        return [
            r.prefix for routes in self._routes.values() for r in routes if r.state.name == table
        ]

    def reroute(self) -> None:
        for routes in self._routes.values():
            routes.clear()

    def rules(self, state: TableState) -> list[Rule]:
        """The rules that a table is read under, on any port."""
        if not state.rules:
            settings, name = self.settings, state.name
            modes = {settings.coherence(name, port) for port in (None, *settings.ports)}
            state.rules = [rule_for(mode, settings.max_age(name)) for mode in modes]
        return state.rules

    def table(self, name: bytes) -> TableState | None:
        """Return None when the cache has as many tables as it can."""
        if name not in self.tables and (rows := self.cache.table(name)):
            self.tables[name] = TableState(rows, self.metrics.reads_of(name))
        return self.tables.get(name)

    def forget(self, state: TableState) -> None:
        self.cache.forget(state.rows)
        del self.tables[state.name]
        self.reroute()

    def use(self, route: Route, entry: Entry) -> int:
        """Count a read that an entry has answered, and return its outcome."""
        self._until_audit -= 1
        if self._until_audit <= 0:
            self._until_audit = self._audit_gap()
            self.audit(route, entry)
        if entry.source is None:
            self.cache.policy.touch(entry)
            route.state.counts[HIT] += 1
            return HIT
        self.cache.promote(entry)
        route.state.counts[PREFETCH_HIT] += 1
        return PREFETCH_HIT

    def observe(self, stream: Stream, route: Route, row: bytes, outcome: int, now: float) -> None:
        """Learn from a read, and prefetch what should follow it."""
        if outcome != HIT:
            stream.alert = _ALERT
            self._stir(now)
        elif stream.alert and self.dozing:
            stream.alert -= 1
        elif self.dozing:
            self.dozing -= 1
            self._until_audit += 1  # This hit went through `use` after all.
            return
        elif self._drowsy(now):
            return
        if route.heuristic is None and self.advice is None:
            return
        log, item = self.log, route.prefix + row
        if now - stream.last_read > self._session_gap:
            stream.contexts = []
            log += stream.number, PAUSE
        stream.last_read = now
        log += stream.number, item
        if len(log) >= _LOG_BATCH:
            self.log_full()
        if self.advice:
            self.advice.read(route.routes, item, now)
        if route.heuristic is None:
            return
        stream.reads += 1
        stream.item = item
        if outcome != HIT:
            self.governor.needed(item, stream, outcome >= MISS, outcome == JOINED)
        if predictions := route.heuristic.predict(stream, route.prefix, row):
            self.prefetch(stream, route.routes, predictions, now)

    def replied(
        self, stream: Stream, route: Route, row: bytes, body: bytes, now: float, depth: int = 0
    ) -> None:
        """Look in a reply for later keys. `depth` counts the predictions that led to it."""
        heuristic = route.heuristic
        if heuristic is None or len(body) > _MAX_DECODED or not self.settings.prefetch.cell_values:
            return
        sample = heuristic.samples_cells and not depth and route.sampler.takes(now)
        follow = depth < MAX_CHAIN and heuristic.reads_cells(route.prefix)
        if not (sample or follow):
            return
        cells = short_cells(route.shape, body)
        if sample and cells:
            self.log += CELLS, (route.prefix + row, cells)
        if follow and (predictions := heuristic.follow(route.prefix, row, cells)):
            self.prefetch(stream, route.routes, predictions, now, depth + 1)

    def rereads(self, state: TableState, rows: Sequence[bytes]) -> list[Prediction]:
        """Before a write: the reads to make after it, should that prove to pay for this table."""
        heuristic = self.heuristics.get(self.settings.heuristic(state.name))
        if heuristic is None or not heuristic.rereads or len(rows) > self.settings.prefetch.batch:
            return []
        source = f"{REWRITTEN} {state.name.decode(errors='replace')}"
        return [
            Prediction(prefix_of(state.name, entry.shape[1:]), row, 2, source, 0)
            for row in rows
            for entry in state.rows.entries(row)[:_REREAD_VIEWS]
            if entry.source is None and type(entry) is Entry
        ]

    def prefetch(
        self,
        stream: Stream,
        routes: Routes,
        predictions: Iterable[Prediction],
        now: float,
        depth: int = 1,
    ) -> None:
        """Take tokens for the predictions that are worth it, and send them.

        The next read goes alone, so that it comes back soonest. The rest go in a call a table.
        """
        cache, governor, size = self.cache, self.governor, self.settings.prefetch.batch
        batches: list[Batch] = []
        filling: dict[bytes, Batch] = {}
        prefix, route, room, left = b"", None, None, 0
        for prediction in predictions:
            if prediction.prefix != prefix:
                route = routes.find(prefix := prediction.prefix)
            if route is None or route.heuristic is None:
                continue
            row = prediction.row
            entry = route.fresh(row, now)
            if entry is not None:
                if entry.source is not None:
                    cache.renew(entry)
                continue
            rows = route.rows
            if rows.pending(row, route.key) or route.shut(now) or not 0 < len(row) < 2**15:
                continue
            if room is None:
                room, left = self.room(), cache.prefetch_slots()
            shareable = prediction.level > 1 or len(batches) >= room // 2
            batch = filling.get(route.prefix) if shareable else None
            if not left or (batch is None and len(batches) >= room):
                governor.withheld["busy"] += 1
            elif not rows.held(row) and governor.admit(prediction, stream, now):
                fill = rows.begin(row, route.key, now, prediction.source)
                if fill is None:  # Another worker has just begun to write it.
                    continue
                fill.depth = depth
                left -= 1
                if batch is None:
                    batches.append(batch := [])
                    if shareable and route.shape.batches:
                        filling[route.prefix] = batch
                batch.append((route, fill))
                if len(batch) >= size:
                    filling.pop(route.prefix, None)
        for batch in batches:
            self.metrics.prefetches["issued"] += len(batch)
            self.send(batch, stream)

    def _stir(self, now: float) -> None:
        self._calm, self._unrest = max(self._calm - _NAP, 0), self._unrest + 1
        if self._unrest > _MAX_UNREST and now >= self.pace.hurried_until:
            self._until_audit += self.dozing
            self._unrest = self.dozing = self._doze_left = 0
            self._doze = _FIRST_DOZE

    def _drowsy(self, now: float) -> bool:
        """Note a plain hit, and say whether it passes unobserved."""
        if self._doze_left <= 0:
            self._calm += 1
            if (self._calm < _CALM and now >= self.pace.hurried_until) or self.tap:
                return False
            self._calm, self._doze_left = 0, self._doze
            self._doze = min(2 * self._doze, _LAST_DOZE)
            self.log += ALL_STREAMS, PAUSE
        self.dozing = min(_NAP, self._until_audit - 1)
        self._until_audit -= self.dozing
        self._doze_left -= self.dozing + 1
        self._unrest = max(self._unrest - 1, 0)
        return True

    def _audit_gap(self) -> int:
        """Hits until the next audit. It varies, so that no rhythm of reads escapes the sample."""
        share = self.settings.cache.audit
        return round(1 + random.uniform(0, 2) * (1 / share - 1)) if share else 2**62

    def _judge(self, source: str, used: bool) -> None:
        self.metrics.prefetches["used" if used else "wasted"] += 1
        if used:
            self.governor.used(source)
