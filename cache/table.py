"""One table's rows, the fetches under way for them, and the writes that hold them out.

The rules that make each row linearizable:

1. A fetch takes a token (`Fill`) before it is sent. Only a token that is not void may store its
   reply, or be joined by another read.
2. A write holds its rows from before it is sent until nothing more can come of it. A hold drops
   the row's entries and voids its tokens, and no token is given out while it lasts.

So a stored reply was fetched wholly between writes, and is gone before the next one starts.
"""

from typing import Any, Protocol

from .entry import Entry
from .ranges import Chunk, RangeFill, Ranges

SHARDS = 64
# Most rows are read under one shape, and those are spared a dict.
Shard = dict[bytes, Entry | dict[str, Entry]]


class Peers(Protocol):
    """Other processes that serve the same clients."""

    def writing(self, table: bytes, row: bytes | None) -> bool:
        """Whether one is writing this row, or with None, any row of the table."""

    def count(self, table: bytes | None, row: bytes | None, step: int) -> None:
        """Tell them that a write to a row, a table or everything begins (1) or is over (-1)."""


class Fill:
    __slots__ = ("depth", "row", "shape", "source", "started", "table", "void", "waiter")

    def __init__(self, table: "Table", row: bytes, shape: str, now: float, source: str | None):
        self.table, self.row, self.shape = table, row, shape
        self.started = now
        self.source = source  # the predictor that asked for it, until a client joins
        self.depth = int(source is not None)  # the predictions in a row that led to it
        self.void = False
        self.waiter: Any = None  # what joined reads wait on; the caller's own

    @classmethod
    def voided(cls, table: "Table", row: bytes, shape: str, now: float) -> "Fill":
        """A token for a held row, which is fetched with others but must not be stored."""
        fill = cls(table, row, shape, now, None)
        fill.void = True
        return fill


class Table:
    def __init__(self, name: bytes, blocked: int = 0, peers: Peers | None = None) -> None:
        self.name = name
        self.ranges = Ranges()
        self._peers = peers
        self.shards: list[Shard] = [{} for _ in range(SHARDS)]
        self.fills: dict[bytes, dict[str, Fill]] = {}
        self.holds: dict[bytes, int] = {}
        self.blocked = blocked  # holds on the whole table
        self.count = 0  # entries
        self.stale = 0  # entries that are behind

    @property
    def idle(self) -> bool:
        return not (self.count or self.fills or self.ranges.tokens or self.holds or self.blocked)

    def find(self, row: bytes, shape: str) -> Entry | None:
        """Return the stored entry, however old."""
        found = self.shards[hash(row) % SHARDS].get(row)
        if found is None or self.blocked:
            return None
        if isinstance(found, dict):
            return found.get(shape)
        return found if found.shape == shape else None

    def entries(self, row: bytes) -> list[Entry]:
        """Return all that a write to the row would make untrue."""
        found = self.shards[hash(row) % SHARDS].get(row)
        entries = list(found.values()) if isinstance(found, dict) else [found] if found else []
        if self.ranges.chunks:
            entries += [chunk for chunk in self.ranges.covering(row) if chunk.row != row]
        return entries

    def link(self, entry: Entry) -> None:
        entry.home = shard = self.shards[hash(entry.row) % SHARDS]
        found = shard.setdefault(entry.row, entry)
        if isinstance(found, dict):
            found[entry.shape] = entry
        elif found is not entry:
            shard[entry.row] = {found.shape: found, entry.shape: entry}
        self.count += 1
        if isinstance(entry, Chunk):
            self.ranges.link(entry)

    def unlink(self, entry: Entry) -> None:
        found = entry.home[entry.row]
        if isinstance(found, dict) and len(found) > 1:
            del found[entry.shape]
        else:
            del entry.home[entry.row]
        if entry.home is self.shards[hash(entry.row) % SHARDS]:  # not flushed already
            self.count -= 1
            self.stale -= bool(entry.behind)
            if isinstance(entry, Chunk):
                self.ranges.unlink(entry)

    def detach(self) -> list[Shard]:
        """Empty the table at once, and return what it held for the cache to free at leisure."""
        full = [shard for shard in self.shards if shard]
        self.shards = [{} for _ in range(SHARDS)]
        self.count = self.stale = 0
        self.ranges.chunks.clear()
        self.void_all()
        return full

    def held(self, row: bytes) -> bool:
        if self.blocked or row in self.holds:
            return True
        return self._peers is not None and self._peers.writing(self.name, row)

    def begin_range(self, shape: str, start: bytes, end: bytes, now: float) -> RangeFill:
        """Take a token, which is good for as long as it is in `ranges.tokens`."""
        token = RangeFill(shape, start, end, now)
        if not (self.blocked or (self._peers and self._peers.writing(self.name, None))):
            self.ranges.begin(token, self.holds)
        return token

    def begin(self, row: bytes, shape: str, now: float, source: str | None = None) -> Fill | None:
        """Take a token, unless a write holds the row. It replaces an earlier one."""
        if self.held(row):
            return None
        fills = self.fills.setdefault(row, {})
        if shape in fills:
            fills[shape].void = True
        fill = fills[shape] = Fill(self, row, shape, now, source)
        return fill

    def pending(self, row: bytes, shape: str) -> Fill | None:
        """Return the token of a fetch that a read may join."""
        fills = self.fills.get(row)
        return fills.get(shape) if fills else None

    def end(self, fill: Fill) -> bool:
        """Give a token back, and say whether it was still good."""
        if fill.void:
            return False
        fill.void = True
        fills = self.fills[fill.row]
        del fills[fill.shape]
        if not fills:
            del self.fills[fill.row]
        return True

    def void(self, row: bytes) -> None:
        if self.ranges.tokens:
            self.ranges.note_write(row)
        if row in self.fills:
            for fill in self.fills.pop(row).values():
                fill.void = True

    def void_all(self) -> None:
        self.ranges.tokens.clear()
        for row in list(self.fills):
            self.void(row)
