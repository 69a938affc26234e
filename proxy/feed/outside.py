"""What the proxy does when it is told of a change that it did not make."""

import asyncio
from collections.abc import Callable
from functools import partial

from ..core.changes import ACCESS_TABLES, TTL_RANGE, Kind, Record, cell_ttl, lapse
from ..core.engine import Engine
from ..core.routes import TableState
from .coverage import Coverage

# Region servers learn of new rights through ZooKeeper, and answer by the old ones until then.
ACCESS_DELAY = 2.0


class Outside:
    def __init__(
        self,
        engine: Engine,
        reset: Callable[[TableState | None], None],
        quarantine: Callable[[TableState, bytes], None],
    ) -> None:
        """`reset` forgets a table's rows and description, or with None, every table's."""
        self.lease, self.coverage = engine.lease, Coverage(engine.cache)
        # A supervisor passes each on to its workers.
        self.on_report: Callable[[Record], None] = lambda record: None
        self.on_purge: Callable[[bytes | None, list[bytes] | None], None] = lambda table, rows: None
        self._engine, self._reset, self._quarantine = engine, reset, quarantine
        self._access: asyncio.TimerHandle | None = None  # while rights are changing

    def apply(self, record: Record) -> None:
        engine, (kind, name, items) = self._engine, record
        state = engine.tables.get(name)
        if name in ACCESS_TABLES and kind in (Kind.ROWS, Kind.UNSETTLED_ROWS, Kind.TABLE):
            self.access_changed()
        elif kind == Kind.ROWS:
            engine.metrics.invalidations["row"] += len(items)
            self.on_report(record)
            if state:
                rules = [rule for rule in engine.rules(state) if rule.max_behind]
                state.outdate(engine.cache, items, rules)
        elif kind == Kind.UNSETTLED_ROWS:
            self.on_report(record)
            if state := engine.table(name):
                for row in items:
                    self._quarantine(state, row)
        elif kind in (Kind.CELL_TTL, Kind.LAPSE) and all(len(i) == TTL_RANGE.size for i in items):
            self.on_report(record)
            if state := engine.table(name):
                note = state.expiry.note_lapse if kind == Kind.LAPSE else state.expiry.note_cell_ttl
                for least, most in map(TTL_RANGE.unpack, items):
                    note(least / 1000, most / 1000)
        elif kind == Kind.TABLE:
            self.purge(name)
        else:  # A kind that is not known may mean anything.
            self.purge(None)

    def purge(self, table: bytes | None, rows: list[bytes] | None = None) -> None:
        """Drop some rows, a table or everything, whatever the coherence mode."""
        self.on_purge(table, rows)
        state = self._engine.tables.get(table) if table else None
        scope = "all" if table is None else "table" if rows is None else "row"
        self._engine.metrics.invalidations[scope] += 1 if rows is None else len(rows)
        if rows is None and (state or table is None):
            self._reset(state)
        elif state:
            for row in rows or ():
                self._engine.cache.invalidate(state.rows, row)

    def count_range(self) -> None:
        self._engine.metrics.invalidations["range"] += 1

    def hold(self, table: bytes, rows: list[bytes]) -> Callable[[], None]:
        """Keep some rows, or with none a table, out of the cache until the result is called."""
        cache, state = self._engine.cache, self._engine.table(table)
        if state is None or not rows:
            scope = state.rows if state else None
            cache.block(scope)
            return partial(cache.unblock, scope)
        for row in rows:
            cache.hold(state.rows, row)

        def release() -> None:
            for row in rows:
                cache.release(state.rows, row)

        return release

    def access_changed(self) -> None:
        """Drop everything, and store nothing until every region server can know the new rights."""
        if self._access:
            self._access.cancel()
        else:
            self._engine.cache.block(None)
            self.purge(None)
        self._access = asyncio.get_running_loop().call_later(ACCESS_DELAY, self._access_settled)

    def _access_settled(self) -> None:
        self._access = None
        self._engine.cache.unblock(None)

    def cell_ttls(self) -> list[Record]:
        return [
            record(name, *span)
            for name, state in self._engine.tables.items()
            for record, spans in ((cell_ttl, state.expiry.cell_ttls), (lapse, state.expiry.lapses))
            for span in spans
        ]

    def distrust(self) -> None:
        """Free the tables that no mode will serve again, now that the cluster's lease has ended."""
        for state in self._engine.tables.values():
            if state.rows.spans.blank and all(r.needs_feed for r in self._engine.rules(state)):
                self._reset(state)
