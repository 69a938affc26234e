"""What this proxy has yet to tell the others."""

from palpatine.cache.store import ALL_TABLES, MAX_TABLES

from ..core.changes import Kind, Record, table_changed

# Past this, rows give way to their tables, and past `MAX_TABLES`, to everything.
MAX_BYTES = 4 * 2**20
_OVERHEAD = 64


class Outbox:
    def __init__(self) -> None:
        self._records: list[Record] = []
        self._bytes = 0
        self._tables: set[bytes] = set()
        self.owes_ttls = False  # Some proxy may have missed a cell TTL or a lapse.

    def add(self, record: Record) -> None:
        size = sum(map(len, record.items)) + _OVERHEAD * (1 + len(record.items))
        if self._bytes + size <= MAX_BYTES and max(map(len, record.items), default=0) < 2**15:
            self._records.append(record)
            self._bytes += size
        elif record.kind in (Kind.CELL_TTL, Kind.LAPSE):
            self.owes_ttls = True
        else:
            self._tables.add(record.table if len(self._tables) < MAX_TABLES else ALL_TABLES)

    def take(self) -> list[Record]:
        records, self._records, self._bytes = self._records, [], 0
        records += map(table_changed, self._tables)
        self._tables.clear()
        return records
