"""The write path. A write is sent once, and its rows are held until nothing more can come of it.

If its outcome is unknown, or the gateway may not have applied it yet, the rows go into quarantine.
"""

from time import time

from palpatine.cache.store import ALL_TABLES
from palpatine.mining.heuristics.base import Prediction
from palpatine.mining.traces import Access

from ..core.changes import ACCESS_TABLES, Kind, Record, spans_record
from ..core.predictor import Predictor
from ..core.routes import Routes
from ..feed.stream import ChangeStream
from ..net.clock import clock
from ..net.tasks import drive, spawn
from ..upstream.errors import UpstreamError
from ..upstream.exchange import CLIENT, Exchange, Outcome
from ..upstream.gateways import Gateways
from ..wire.codec import Steps
from ..wire.lapses import marker_times
from ..wire.message import Message
from ..wire.methods import RowWrite
from ..wire.scanner import NO_MARKS
from ..wire.writes import is_settled, row_targets
from .request import Request
from .table_writes import TableWrites

_ROWS_PER_BREATH = 512
_HOLD_ROWS, _RELEASE_ROWS = int(Kind.HOLD_ROWS), int(Kind.RELEASE_ROWS)
_ROWS, _UNSETTLED_ROWS = int(Kind.ROWS), int(Kind.UNSETTLED_ROWS)


class Writes:
    def __init__(
        self, changes: ChangeStream, gateways: Gateways, predictor: Predictor, tables: TableWrites
    ) -> None:
        self.engine, self.changes = changes.engine, changes
        self.gateways, self.predictor, self.tables = gateways, predictor, tables
        self.seconds = self.engine.metrics.call_seconds["write"]
        self.configure()

    def configure(self) -> None:
        self.taps = self.engine.settings.taps

    def serve(self, request: Request, method: RowWrite, routes: Routes) -> None:
        drive(Write(self, request, method.deferred, routes).begin())


class Write(Exchange):
    def __init__(self, writes: Writes, request: Request, deferred: bool, routes: Routes) -> None:
        self.load(request.call, CLIENT, False, request.caller.identity, None, request.caller)
        self._writes, self._request, self._deferred, self._routes = (
            writes,
            request,
            deferred,
            routes,
        )
        self._written: list[tuple[bytes, list[bytes]]] = []  # a table, and some of its rows
        self._rereads: list[Prediction] = []

    def begin(self) -> Steps[None]:
        writes, call, engine = self._writes, self.message, self._writes.engine
        targets = yield from row_targets(call)
        if targets.cell_ttls:
            yield from self._note_ttls(targets.cell_ttls)
        rights = not targets.rows.keys().isdisjoint(ACCESS_TABLES)
        if call.marked or rights:  # too much to follow by row
            one = call.marked != NO_MARKS and len(targets.rows) == 1 and not rights
            table = next(iter(targets.rows)) if one else ALL_TABLES
            if rights and not self._deferred:
                work = writes.tables.change_rights(call, self._request.caller, False)
            else:
                work = writes.tables.write(call, self._request.caller, table, self._deferred)
            spawn(self._request.follow(work, writes.seconds))
            return
        for name, rows in targets.rows.items():
            if (state := engine.tables.get(name)) is not None:
                self._rereads += writes.predictor.rereads(state, rows)
            for at in range(0, len(rows), _ROWS_PER_BREATH):
                self._written.append((name, rows[at : at + _ROWS_PER_BREATH]))
        count = 0
        for name, rows in self._written:
            writes.changes.apply(Record(_HOLD_ROWS, name, rows))
            if (count := count + len(rows)) >= _ROWS_PER_BREATH:
                count = 0
                yield
        writes.gateways.send(self)

    def _note_ttls(self, ttls: list[tuple[bytes, float]]) -> Steps[None]:
        """Learn from the write's `_ttl` attributes, before it is sent."""
        changes, engine, sent = self._writes.changes, self._writes.engine, time()
        landed = sent + engine.settings.upstream.timeout + engine.settings.cache.write_quarantine
        markers = yield from marker_times(engine.service, self.message, (sent, landed))
        for name, seconds in dict.fromkeys(ttls):
            changes.apply(spans_record(Kind.CELL_TTL, name, [(seconds, seconds)]))
            if markers is not None:
                lapse = markers[0] + seconds, markers[1] + seconds
                changes.apply(spans_record(Kind.LAPSE, name, [lapse]))

    def answered(self, reply: Message) -> None:
        settled = is_settled(reply) and (not self._deferred or reply.unknown_method)
        drive(self._conclude(reply, settled))

    def failed(self, error: UpstreamError) -> None:
        drive(self._conclude(error, not error.sent))

    def _conclude(self, outcome: Outcome, settled: bool) -> Steps[None]:
        """The reply waits for the release, or another worker could find the rows still held."""
        writes, engine, caller = self._writes, self._writes.engine, self._request.caller
        written, self._written, count = self._written, [], 0
        for name, rows in written:
            writes.changes.apply(Record(_ROWS if settled else _UNSETTLED_ROWS, name, rows))
            writes.changes.apply(Record(_RELEASE_ROWS, name, rows))
            if writes.taps:
                for row in rows:
                    engine.outlet.tap(Access(clock(), str(caller.number), True, name, row))
            if (count := count + len(rows)) >= _ROWS_PER_BREATH:
                count = 0
                yield
        self._request.finish(outcome, writes.seconds)
        if settled and self._rereads:
            writes.predictor.prefetch(caller, self._routes, self._rereads, clock())
