"""Counting one table's cached rows, and those of them that are out of date, for `diff`.

A row counts once, however many shapes and scans hold it. An absence is no row, so it adds nothing
to the total. One that has become untrue does count as out of date.
"""

from collections.abc import Callable, Iterable

from .entry import Entry
from .ranges import Chunk

ShowsRow = Callable[[Entry], bool]  # Otherwise the entry says that there is no such row.


class Census:
    def __init__(self, shows_row: ShowsRow) -> None:
        self._shows_row = shows_row
        self.rows: dict[bytes, int] = {}  # with how many entries hold each
        self.stale: dict[bytes, int] = {}  # with how many entries have missed a change to each
        self._missed: dict[Entry, set[bytes]] = {}

    def add(self, entry: Entry) -> None:
        _count(self.rows, self._rows_in(entry), 1)

    def remove(self, entry: Entry) -> None:
        _count(self.rows, self._rows_in(entry), -1)
        _count(self.stale, self._missed.pop(entry, ()), -1)

    def outdate(self, entry: Entry, row: bytes) -> None:
        missed = self._missed.setdefault(entry, set())
        if row not in missed:
            missed.add(row)
            _count(self.stale, [row], 1)

    def within(self, share: float) -> bool:
        """Whether no more than this share of the rows is out of date."""
        return len(self.stale) <= share * len(self.rows)

    def _rows_in(self, entry: Entry) -> list[bytes]:
        if isinstance(entry, Chunk):
            return entry.keys
        return [entry.row] if self._shows_row(entry) else []


def _count(counts: dict[bytes, int], rows: Iterable[bytes], step: int) -> None:
    for row in rows:
        if count := counts.get(row, 0) + step:
            counts[row] = count
        else:
            del counts[row]
