"""The write path. A write is sent once, and its rows are held until nothing more can come of it.

If its outcome is unknown, or the gateway may not have applied it yet, the rows go into quarantine.
"""

from palpatine.mining.heuristics.base import Prediction
from palpatine.mining.traces import Access

from ..core.changes import ACCESS_TABLES, Kind, Record
from ..core.engine import Engine
from ..core.predictor import Predictor
from ..core.routes import Routes, TableState
from ..net.clock import clock
from ..net.tasks import drive, spawn
from ..upstream.errors import UpstreamError
from ..upstream.exchange import CLIENT, Exchange, Outcome
from ..upstream.gateways import Gateways
from ..wire.codec import Steps
from ..wire.message import Message
from ..wire.methods import RowWrite
from ..wire.scanner import NO_MARKS
from ..wire.writes import is_settled, row_targets
from .quarantine import Quarantine
from .request import Request
from .schemas import note_ttls
from .table_writes import TableWrites

_ROWS_PER_BREATH = 512


class Writes:
    def __init__(
        self,
        engine: Engine,
        gateways: Gateways,
        predictor: Predictor,
        quarantine: Quarantine,
        tables: TableWrites,
    ) -> None:
        self.engine, self.gateways, self.predictor = engine, gateways, predictor
        self.cache, self.quarantine, self.tables = engine.cache, quarantine, tables
        self.seconds = engine.metrics.call_seconds["write"]
        self.configure()

    def configure(self) -> None:
        self.taps = self.engine.settings.taps

    def serve(self, request: Request, method: RowWrite, routes: Routes) -> None:
        drive(Write(self, request, method.deferred, routes).begin())


class Write(Exchange):
    def __init__(self, writes: Writes, request: Request, deferred: bool, routes: Routes) -> None:
        self.load(request.call, CLIENT, False, request.caller.identity)
        self._writes, self._request, self._deferred, self._routes = (
            writes,
            request,
            deferred,
            routes,
        )
        self._written: list[tuple[TableState, list[bytes]]] = []
        self._rereads: list[Prediction] = []

    def begin(self) -> Steps[None]:
        writes, call, engine = self._writes, self.message, self._writes.engine
        targets = yield from row_targets(call)
        for name, rows in targets.rows.items():
            if (state := engine.table(name)) is not None:
                self._written.append((state, rows))
        if targets.cell_ttls:
            yield from note_ttls(engine, call, targets.cell_ttls)
        if call.marked or len(self._written) < len(targets.rows):  # too much to follow by row
            one = call.marked != NO_MARKS and len(self._written) == len(targets.rows) == 1
            scope = self._written[0][0] if one else None
            if targets.rows.keys().isdisjoint(ACCESS_TABLES) or self._deferred:
                work = writes.tables.write(call, self._request.caller, scope, self._deferred)
            else:
                work = writes.tables.change_rights(call, self._request.caller, False)
            spawn(self._request.follow(work, writes.seconds))
            return
        for state, rows in self._written:
            self._rereads += writes.predictor.rereads(state, rows)
            state.pins += 1
        count = 0
        for state, rows in self._written:
            for row in rows:
                writes.cache.hold(state.rows, row)
                state.note_write(row)
                count += 1
                if not count % _ROWS_PER_BREATH:
                    yield
        writes.gateways.send(self)

    def answered(self, reply: Message) -> None:
        settled = is_settled(reply) and (not self._deferred or reply.unknown_method)
        drive(self._conclude(reply, settled))

    def failed(self, error: UpstreamError) -> None:
        drive(self._conclude(error, not error.sent))

    def _conclude(self, outcome: Outcome, settled: bool) -> Steps[None]:
        """The reply waits for the release, or another worker could find the rows still held."""
        writes, engine, caller = self._writes, self._writes.engine, self._request.caller
        written, self._written, count = self._written, [], 0
        for state, rows in written:
            if engine.outlet.announces:
                kind = Kind.ROWS if settled else Kind.UNSETTLED_ROWS
                engine.announce(Record(kind, state.name, rows))
            for row in rows:
                if not settled:
                    writes.quarantine.add_row(state, row)
                writes.cache.release(state.rows, row)
                if writes.taps:
                    engine.outlet.tap(Access(clock(), str(caller.number), True, state.name, row))
                count += 1
                if not count % _ROWS_PER_BREATH:
                    yield
            state.pins -= 1
        self._request.finish(outcome, writes.seconds)
        if settled and self._rereads:
            writes.predictor.prefetch(caller, self._routes, self._rereads, clock())
