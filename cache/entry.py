"""A cached row, and the two structures that it is linked into.

Both link entries through themselves. So an entry costs no node or slot elsewhere, and no table is
ever resized in one go.
"""

from typing import Any
from zlib import crc32

# Bytes that a compiled entry costs beside its key and body: the entry (128), the headers of two
# bytes objects, its bucket, and its share of a policy's history. `make soak` checks the total.
OVERHEAD = 240
MAX_BEHIND = 2**16 - 1
REFRESHED = 255  # in place of an entry's reads, from a refresh until the next one
_NOWHERE: Any = None  # where the links of an entry lead while it is not stored


class Entry:
    """One row under one shape."""

    __slots__ = (
        *("behind", "body", "born", "chain", "expires", "index", "newer", "older"),
        *("prefetched", "queue", "reads", "row", "score", "shape", "size"),
    )

    def __init__(self, row: bytes, shape: str, body: bytes, born: float, expires: float) -> None:
        self.row, self.shape, self.body = row, shape, body
        self.born = born  # when its fetch was sent
        self.expires = expires  # when one of its cells does
        self.size = 0
        self.behind = 0  # changes reported since, that a coherence mode lets it outlive
        self.prefetched = False  # until its first use
        self.reads = 0  # that it has answered, up to one less than REFRESHED
        self.score = 0.0  # the policy's own, or a prefetch's place in line
        self.index: Index = _NOWHERE
        self.queue: Queue = _NOWHERE
        self.older: Entry = _NOWHERE
        self.newer: Entry = _NOWHERE
        self.chain: Entry | None = None  # the next in its bucket


class Queue:
    """Entries from oldest to newest."""

    def __init__(self) -> None:
        self._ends = Entry(b"", "", b"", 0, 0)
        self._ends.older = self._ends.newer = self._ends
        self.size = self.count = 0

    def push(self, entry: Entry) -> None:
        ends = self._ends
        entry.queue, entry.older, entry.newer = self, ends.older, ends
        ends.older.newer = entry
        ends.older = entry
        self.size += entry.size
        self.count += 1

    def remove(self, entry: Entry) -> None:
        entry.older.newer, entry.newer.older = entry.newer, entry.older
        entry.older = entry.newer = _NOWHERE
        self.size -= entry.size
        self.count -= 1

    def refresh(self, entry: Entry) -> None:
        """Make an entry the newest."""
        self.remove(entry)
        self.push(entry)

    def resize(self, entry: Entry, size: int) -> None:
        self.size += size - entry.size
        entry.size = size

    def oldest(self) -> Entry:
        """The queue must not be empty."""
        return self._ends.newer


class Index:
    """One table's entries by row. It grows and shrinks a bucket at a time (linear hashing)."""

    def __init__(self, name: bytes) -> None:
        self.name, self.seed = name, crc32(name)
        self.buckets: list[Entry | None] = [None]
        self.count = 0
        self.used = False  # since `Cache.take_used`
        self.census: Any = None  # a `Census`, if the table is read under `diff`
        self.unread_refreshes = 0  # that were dropped, and have not been paid for
        self._mask = 0  # covers every bucket's number

    def first(self, row: bytes) -> Entry | None:
        """Return one of the row's entries. `following` gives the rest."""
        return _seek(self.buckets[self._place(row)], row)

    def following(self, entry: Entry) -> Entry | None:
        return _seek(entry.chain, entry.row)

    def link(self, entry: Entry) -> None:
        entry.index = self
        self._insert(entry)
        self.count += 1
        size = len(self.buckets)
        if self.count > size:
            self.buckets.append(None)
            self._mask |= size
            self._spread(size & (self._mask >> 1))

    def unlink(self, entry: Entry) -> None:
        place = self._place(entry.row)
        before = self.buckets[place]
        if before is entry:
            self.buckets[place] = entry.chain
        while before is not None and before is not entry:
            if before.chain is entry:
                before.chain = entry.chain
                break
            before = before.chain
        entry.chain = None
        self.count -= 1
        while len(self.buckets) > 4 * self.count + 1:
            last = self.buckets[-1]
            del self.buckets[-1]
            if len(self.buckets) - 1 <= self._mask >> 1:
                self._mask >>= 1
            self._reinsert(last)

    def _place(self, row: bytes) -> int:
        place = hash(row) & self._mask
        return place if place < len(self.buckets) else place & (self._mask >> 1)

    def _insert(self, entry: Entry) -> None:
        place = self._place(entry.row)
        entry.chain = self.buckets[place]
        self.buckets[place] = entry

    def _spread(self, place: int) -> None:
        entry = self.buckets[place]
        self.buckets[place] = None
        self._reinsert(entry)

    def _reinsert(self, entry: Entry | None) -> None:
        while entry is not None:
            rest = entry.chain
            self._insert(entry)
            entry = rest


def _seek(entry: Entry | None, row: bytes) -> Entry | None:
    while entry is not None and entry.row != row:
        entry = entry.chain
    return entry
