"""One table's rows, the fetches under way for them, and the writes that hold them out.

The rules that make each row linearizable:

1. A fetch takes a token (`Fill`) before it is sent. Only a token that is not void may store its
   reply, or be joined by another read.
2. A write holds its rows from before it is sent until nothing more can come of it. A hold drops
   the row's entries and voids its tokens, and no token is given out while it lasts.

So a stored reply was fetched wholly between writes, and is gone before the next one starts.
"""

from typing import Any

from .census import Census, ShowsRow
from .entry import Entry, Index
from .peers import Peers
from .ranges import RangeFill, Ranges
from .spans import Spans

ASKED = -1  # A client wants the row.


class Fill:
    """It is void until its table gives it out."""

    def __init__(self, table: "Table", row: bytes, shape: str, now: float) -> None:
        self.table, self.row, self.shape = table, row, shape
        self.started = now
        self.prefetch = False  # until a client joins it
        self.refresh = False  # It is for an entry that is about to age out.
        self.depth = 0  # the predictions in a row that led to it
        self.kind = ASKED  # or a kind of speculation, as the caller numbers them
        self.reserved = 0  # bytes that the caller has set aside for it
        self.void = True
        self.waiter: Any = None  # who waits for it; the caller's own
        self.sibling: Fill | None = None  # for the same row in another shape


class Table:
    def __init__(
        self, name: bytes, spans: Spans, holds: dict[bytes, int], blocked: int, peers: Peers | None
    ) -> None:
        self.name, self.spans = name, spans
        self.index = Index(name)
        self.ranges = Ranges()
        self._peers = peers
        self.fills: dict[bytes, Fill] = {}
        self.holds = holds
        self.blocked = blocked  # holds on the whole table
        self.shows_row: ShowsRow | None = None  # while it keeps a census

    @property
    def idle(self) -> bool:
        busy = self.fills or self.ranges.tokens or self.holds
        return not (self.index.count or self.blocked or busy)

    def find(self, row: bytes, shape: str) -> Entry | None:
        """Return the stored entry, however old."""
        entry = None if self.blocked else self.index.first(row)
        while entry is not None and entry.shape != shape:
            entry = self.index.following(entry)
        return entry

    def entries(self, row: bytes) -> list[Entry]:
        """Return all that a write to the row would make untrue."""
        entries: list[Entry] = []
        entry = self.index.first(row)
        while entry is not None:
            entries.append(entry)
            entry = self.index.following(entry)
        if self.ranges.count:
            entries += [chunk for chunk in self.ranges.covering(row) if chunk.row != row]
        return entries

    def detach(self) -> Index:
        """Empty the table at once, and return what it held for the cache to free at leisure."""
        full, self.index = self.index, Index(self.name)
        self.index.census = None if self.shows_row is None else Census(self.shows_row)
        full.census = None
        self.ranges.clear()
        return full

    def held(self, row: bytes) -> bool:
        if self.blocked or row in self.holds:
            return True
        if self.spans.closed and self.spans.closes(row, row + b"\0"):
            return True
        return self._peers is not None and self._peers.writing(self.name, row)

    def begin_range(self, shape: str, start: bytes, end: bytes, now: float) -> RangeFill:
        """Take a token, which is good for as long as it is in `ranges.tokens`."""
        token = RangeFill(shape, start, end, now)
        shut = self.blocked or self.spans.closes(start, end)
        if not (shut or (self._peers and self._peers.writing(self.name, None))):
            self.ranges.begin(token, self.holds)
        return token

    def begin(self, row: bytes, shape: str, now: float, prefetch: bool = False) -> Fill | None:
        """Take a token, unless a write holds the row. It replaces an earlier one."""
        if self.held(row):
            return None
        earlier = self.pending(row, shape)
        if earlier is not None:
            self.end(earlier)
        fill = Fill(self, row, shape, now)
        fill.void, fill.prefetch, fill.depth = False, prefetch, int(prefetch)
        fill.sibling = self.fills.get(row)
        self.fills[row] = fill
        return fill

    def pending(self, row: bytes, shape: str) -> Fill | None:
        """Return the token of a fetch that a read may join."""
        fill = self.fills.get(row)
        while fill is not None and fill.shape != shape:
            fill = fill.sibling
        return fill

    def end(self, fill: Fill) -> bool:
        """Give a token back, and say whether it was still good."""
        if fill.void:
            return False
        before = self.fills[fill.row]
        if before is not fill:
            while before.sibling is not None and before.sibling is not fill:
                before = before.sibling
            before.sibling = fill.sibling
        elif fill.sibling is not None:
            self.fills[fill.row] = fill.sibling
        else:
            del self.fills[fill.row]
        fill.void, fill.sibling = True, None
        return True

    def void(self, row: bytes) -> None:
        if self.ranges.tokens:
            self.ranges.note_write(row)
        while row in self.fills:
            self.end(self.fills[row])

    def void_between(self, start: bytes, end: bytes) -> None:
        for token in [each for each in self.ranges.tokens if each.start < end and start < each.end]:
            del self.ranges.tokens[token]
        for row in [row for row in self.fills if start <= row < end]:
            self.void(row)

    def void_all(self) -> None:
        self.ranges.tokens.clear()
        if self.fills:
            for row in list(self.fills):
                self.void(row)
