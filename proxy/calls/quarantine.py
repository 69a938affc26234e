"""Keeping rows and tables out of the cache while a write whose outcome is unknown may yet land."""

import asyncio
from collections import OrderedDict

from ..core.changes import Kind, Record
from ..core.engine import Engine
from ..core.routes import TableState
from ..net.clock import clock
from ..net.tasks import Sweep
from .schemas import Schemas

# Past this many rows, whole tables are kept out instead.
MAX_ROWS = 100_000
_TICK, _RELEASED_A_TICK = 0.02, 2000


class Quarantine:
    def __init__(self, engine: Engine, schemas: Schemas) -> None:
        self._engine, self._schemas = engine, schemas
        self.rows: OrderedDict[tuple[TableState, bytes], float] = OrderedDict()  # until when
        self._tables: dict[TableState | None, asyncio.TimerHandle] = {}
        self._sweep = Sweep(_TICK, self._release_rows)

    @property
    def empty(self) -> bool:
        return not (self.rows or self._tables)

    def add_row(self, state: TableState, row: bytes) -> None:
        key = state, row
        if key not in self.rows and len(self.rows) >= MAX_ROWS:
            self.add_table(state)
            return
        if self.rows.pop(key, None) is None:
            self._engine.cache.hold(state.rows, row)
        self.rows[key] = clock() + self._seconds()
        self._sweep.start()

    def add_table(self, state: TableState | None) -> None:
        """None stands for every table."""
        if state in self._tables:
            self._tables[state].cancel()
        else:
            self._engine.cache.block(state.rows if state else None)
        loop = asyncio.get_running_loop()
        self._tables[state] = loop.call_later(self._seconds(), self._release_table, state)

    def changed(self, state: TableState | None) -> None:
        """Forget all about a table, and have other proxies do so."""
        self._schemas.reset(state)
        self._engine.announce(
            Record(Kind.TABLE, state.name, []) if state else Record(Kind.EVERYTHING, b"", [])
        )

    def _seconds(self) -> float:
        return self._engine.settings.cache.write_quarantine

    def _release_rows(self) -> bool:
        now = clock()
        for _ in range(min(len(self.rows), _RELEASED_A_TICK)):
            if now < next(iter(self.rows.values())):
                break
            (state, row), _ = self.rows.popitem(last=False)
            self._engine.cache.release(state.rows, row)
        return bool(self.rows)

    def _release_table(self, state: TableState | None) -> None:
        del self._tables[state]
        self.changed(state)
        self._engine.cache.unblock(state.rows if state else None)
