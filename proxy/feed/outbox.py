"""What this proxy has yet to tell the others."""

from ..core.changes import Kind, Record

# Past this, rows give way to their tables, and past so many tables, to everything.
MAX_BYTES, MAX_TABLES = 4 * 2**20, 1000
_OVERHEAD = 64


class Outbox:
    def __init__(self) -> None:
        self._records: list[Record] = []
        self._bytes = 0
        self._tables: set[bytes] = set()

    def add(self, record: Record) -> None:
        size = sum(map(len, record.items)) + _OVERHEAD * (1 + len(record.items))
        if self._bytes + size <= MAX_BYTES and max(map(len, record.items), default=0) < 2**15:
            self._records.append(record)
            self._bytes += size
        else:
            self._tables.add(record.table if len(self._tables) < MAX_TABLES else b"")

    def take(self) -> list[Record]:
        records, self._records, self._bytes = self._records, [], 0
        records += (Record(Kind.TABLE if t else Kind.EVERYTHING, t, []) for t in self._tables)
        self._tables.clear()
        return records
