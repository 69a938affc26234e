"""Keeping rows and tables out of the cache while a write whose outcome is unknown may yet land."""

import asyncio
from collections import OrderedDict
from collections.abc import Callable

from palpatine.cache.store import ALL_TABLES, MAX_TABLES
from palpatine.config.names import is_table_name

from ..core.changes import Kind, Record, table_changed
from ..core.engine import Engine
from ..net.clock import clock
from ..net.tasks import Sweep

# Past this many rows, whole tables are kept out instead, and past `MAX_TABLES` of those, all are.
MAX_ROWS = 100_000
_TICK, _RELEASED_A_TICK = 0.02, 2000


class Quarantine:
    def __init__(self, engine: Engine, apply: Callable[[Record], None]) -> None:
        self._engine, self._apply = engine, apply
        self.rows: OrderedDict[tuple[bytes, bytes], float] = OrderedDict()  # until when
        self._tables: dict[bytes, asyncio.TimerHandle] = {}
        self._sweep = Sweep(_TICK, self._release_rows)

    @property
    def empty(self) -> bool:
        return not (self.rows or self._tables)

    def add_rows(self, table: bytes, rows: list[bytes]) -> None:
        if not is_table_name(table):
            return
        new = [row for row in dict.fromkeys(rows) if (table, row) not in self.rows]
        if len(self.rows) + len(new) > MAX_ROWS:
            self.add_table(table)
            return
        self._apply(Record(Kind.HOLD_ROWS, table, new))
        until = clock() + self._seconds()
        for row in rows:
            self.rows[table, row] = until
            self.rows.move_to_end((table, row))
        self._sweep.start()

    def add_table(self, table: bytes) -> None:
        if table != ALL_TABLES and not is_table_name(table):
            return
        if table not in self._tables and len(self._tables) >= MAX_TABLES:
            table = ALL_TABLES
        if table in self._tables:
            self._tables[table].cancel()
        else:
            self._apply(Record(Kind.BLOCK, table, []))
        loop = asyncio.get_running_loop()
        self._tables[table] = loop.call_later(self._seconds(), self._release_table, table)

    def _seconds(self) -> float:
        return self._engine.settings.cache.write_quarantine

    def _release_rows(self) -> bool:
        now, over = clock(), dict[bytes, list[bytes]]()
        for _ in range(min(len(self.rows), _RELEASED_A_TICK)):
            if now < next(iter(self.rows.values())):
                break
            (table, row), _ = self.rows.popitem(last=False)
            over.setdefault(table, []).append(row)
        for table, rows in over.items():
            self._apply(Record(Kind.PURGE, table, rows))
            self._apply(Record(Kind.RELEASE_ROWS, table, rows))
        return bool(self.rows)

    def _release_table(self, table: bytes) -> None:
        del self._tables[table]
        self._apply(table_changed(table))
        self._apply(Record(Kind.UNBLOCK, table, []))
