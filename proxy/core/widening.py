"""Choosing to fetch all the columns that a table's readers ask for, whichever one read names.

That pays where a row is read again with other columns than before. It fetches only columns that
clients have read by name, never a whole family or row, which may be vast.
"""

from ..wire.views import Column, View

MAX_COLUMNS = 64
_REMEMBERED = 4096  # rows, each with how it was last read
_MEMORY = 32  # reads, over which the figures below fade
_VARIED = 0.25  # the share of repeated reads that must differ
# A wide row may have this many bytes, or this many times those of the rows that are asked for.
_CHEAP, _DEARER = 4096, 3


class Widening:
    """One table's state. Only plain reads of named columns are reported to it."""

    def __init__(self) -> None:
        self.view: str | None = None  # the union of the columns, while fetching it pays
        self.views = 0  # different ones that have been answered
        self._columns: set[Column] = set()
        self._union: str | None = None
        self._last: list[tuple[int, str] | None] = []
        self._varied = self._wide_size = self._size = 0.0

    def answered(self, columns: list[Column]) -> None:
        """Note that HBase has these columns' families."""
        self.views += 1
        if len(self._columns) <= MAX_COLUMNS:
            self._columns.update(columns)
        fits = len(self._columns) <= MAX_COLUMNS
        self._union = str(View("row", sorted(self._columns), {})) if fits else None
        self._decide()

    def read(self, row: bytes, shape: str) -> None:
        if not self._last:
            self._last = [None] * _REMEMBERED
        key = hash(row)
        last, self._last[key % _REMEMBERED] = self._last[key % _REMEMBERED], (key, shape)
        if last is not None and last[0] == key:
            self._varied += ((last[1] != shape) - self._varied) / _MEMORY
            self._decide()

    def fetched(self, size: int, wide: bool) -> None:
        if wide:
            self._wide_size += (size - self._wide_size) / _MEMORY
        else:
            self._size += (size - self._size) / _MEMORY
            self._wide_size *= 0.9999  # so that it is tried again one day

    def _decide(self) -> None:
        varied = self._varied > (_VARIED if self.view is None else _VARIED / 2)
        cheap = self._wide_size <= max(_CHEAP, _DEARER * self._size)
        self.view = self._union if varied and cheap else None
