"""A cached row, and the queue that eviction policies keep entries in."""

from typing import TYPE_CHECKING, cast

if TYPE_CHECKING:
    from .table import Shard, Table

# Bytes that an entry costs beside its key and body: the entry, two bytes objects, its numbers,
# and its share of a shard's dict and of a policy's history. `make soak` checks the total.
OVERHEAD = 480


class Entry:
    """One row under one shape."""

    __slots__ = (
        "behind",
        "body",
        "born",
        "expires",
        "home",
        "newer",
        "older",
        "queue",
        "row",
        "score",
        "shape",
        "size",
        "source",
        "table",
    )

    table: "Table"
    home: "Shard"
    row: bytes
    shape: str
    body: bytes
    size: int
    born: float  # when its fetch was sent
    expires: float  # when one of its cells does
    behind: int  # changes reported since, that a coherence mode lets it outlive
    source: str | None  # the predictor that asked for it, until its first use
    score: float  # the policy's own, or a prediction's place in line
    queue: "Queue"
    older: "Entry"
    newer: "Entry"


class Queue:
    """Entries from oldest to newest, linked through themselves so that nothing is ever resized."""

    __slots__ = ("_ends", "count", "size")

    def __init__(self) -> None:
        self._ends = Entry()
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
        entry.older = entry.newer = cast(Entry, None)
        self.size -= entry.size
        self.count -= 1

    def refresh(self, entry: Entry) -> None:
        """Make an entry the newest."""
        self.remove(entry)
        self.push(entry)

    @property
    def oldest(self) -> Entry:
        """The queue must not be empty."""
        return self._ends.newer
