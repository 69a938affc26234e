"""Choosing to fetch all the columns that a table's readers ask for, whichever one read names.

That pays where a row is read again with other columns than before. It fetches only columns that
clients have read by name, never a whole family or row, which may be vast. The table's account
says whether the bytes are worth it.
"""

from ..wire.views import Column, View
from .account import SizeEstimate

MAX_COLUMNS = 64
_REMEMBERED = 16384  # rows of all tables, each with how it was last read
_last: list[tuple[int, str] | None] = [None] * _REMEMBERED
_MEMORY = 32  # reads, over which the share below fades
_VARIED = 0.25  # the share of repeated reads that must differ


class Widening:
    """One table's state. Only plain reads of named columns are reported to it."""

    def __init__(self) -> None:
        self.view: str | None = None  # the union of the columns, while fetching it pays
        self.views = 0  # different ones that have been answered
        self._columns: set[Column] = set()
        self._union: str | None = None
        self.varied = 0.0  # the share of repeated reads that differ from the last
        self._sizes: list[SizeEstimate] = []  # of the reads that added columns

    def answered(self, columns: list[Column], size: SizeEstimate) -> None:
        """Note that HBase has these columns' families."""
        self.views += 1
        if len(self._columns) <= MAX_COLUMNS and not self._columns.issuperset(columns):
            self._columns.update(columns)
            self._sizes.append(size)
        fits = len(self._columns) <= MAX_COLUMNS
        self._union = str(View("row", sorted(self._columns), {})) if fits else None
        self._decide()

    def read(self, row: bytes, shape: str) -> None:
        key = hash(row) ^ hash(self)
        last, _last[key % _REMEMBERED] = _last[key % _REMEMBERED], (key, shape)
        if last is not None and last[0] == key:
            self.varied += ((last[1] != shape) - self.varied) / _MEMORY
            self._decide()

    def estimate(self) -> float:
        """The bytes of a wide row, from those of the reads that it is made of."""
        return sum([size.bytes for size in self._sizes])

    def _decide(self) -> None:
        varied = self.varied > (_VARIED if self.view is None else _VARIED / 2)
        self.view = self._union if varied else None
