"""The cache: every table's entries under one size, in two spaces.

What clients read lives in the main space, ordered by the eviction policy. Predictions wait in the
prefetch space, oldest out first, and move to the main space on first use. The main space may use
whatever the prefetch space leaves.

In a full cache the two compete. The prefetch space's claim grows each time that a prefetch is used
just before it would have been evicted, and shrinks with each row that the main space lacked.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence

from .coherence import Rule
from .entry import OVERHEAD, Entry, Queue
from .policies.base import Policy
from .ranges import Chunk
from .table import Fill, Peers, Shard, Table

MAX_TABLES = 2048
# Entries freed in one call, so that a flush or a smaller size never stalls the caller.
SWEEP = 500
# Miss rates tend to fall as about this power of a cache's size, which prices the main space's room.
_MISS_CURVE = 0.3
_TAIL = 0.25  # the share of the prefetch space that counts as about to be evicted
_CLAIM_STEP, _LEAST_CLAIM = 0.02, 0.1  # as shares of the prefetch space

Weigh = Callable[[bytes, str, bytes], int]
Judge = Callable[[str, bool], None]


def weigh_bytes(row: bytes, shape: str, body: bytes) -> int:
    return OVERHEAD + len(row) + len(shape) + len(body)


class Cache:
    def __init__(
        self,
        capacity: int,
        prefetch_share: float,
        policy: Policy,
        judge: Judge,
        weigh: Weigh = weigh_bytes,
    ) -> None:
        """`judge(source, used)` hears once how each prefetch ended."""
        self.policy = policy
        self.prefetched = Queue()
        self.size = self.count = 0  # of both spaces
        self.evictions: Counter[str] = Counter()
        self.tables: dict[bytes, Table] = {}
        self.peers: Peers | None = None  # Set it before any table is made.
        self._judge, self._weigh = judge, weigh
        self._blocked = self._predicted = 0
        self._claim = 1.0
        self._flushed: list[tuple[Shard, list[bytes]]] = []
        self.resize(capacity, prefetch_share)

    def resize(self, capacity: int, prefetch_share: float) -> None:
        self.capacity = capacity
        self.prefetch_capacity = int(capacity * prefetch_share)

    def table(self, name: bytes) -> Table | None:
        """Return None when `MAX_TABLES` others are in use."""
        if name not in self.tables and len(self.tables) < MAX_TABLES:
            self.tables[name] = Table(name, self._blocked, self.peers)
        return self.tables.get(name)

    def forget(self, table: Table) -> None:
        """Drop an idle table."""
        assert table.idle
        table.blocked = 1  # A read that is under way can no longer store in it.
        del self.tables[table.name]

    def prefetch_slots(self) -> int:
        """About how many entries the prefetch space holds."""
        return (
            self.prefetch_capacity * self.count // self.size
            if self.size
            else self.prefetch_capacity
        )

    def promote(self, entry: Entry) -> None:
        """Note the first use of a prefetched entry."""
        assert entry.source is not None
        self._judge(entry.source, True)
        oldest = self._predicted - self.prefetched.oldest.score
        if self._predicted - entry.score >= (1 - _TAIL) * oldest:
            self._claim = min(self._claim + _CLAIM_STEP, 1)
        entry.source = None
        self.prefetched.remove(entry)
        self._admit(entry)

    def renew(self, entry: Entry) -> None:
        """Note that an unused prefetch has been predicted again."""
        self.prefetched.refresh(entry)
        entry.score = self._predicted

    def join(self, fill: Fill) -> None:
        """Note that a client waits for this fetch, which makes a prefetch a used one."""
        if fill.source is not None:
            self._judge(fill.source, True)
            fill.source = None

    def complete(self, fill: Fill, body: bytes | None, expires: float = math.inf) -> None:
        """Give a token back, with the reply to store if there is one."""
        table, source = fill.table, fill.source
        size = 0 if body is None else self._weigh(fill.row, fill.shape, body)
        room = self.capacity if source is None else self.prefetch_capacity
        if not table.end(fill) or body is None or size > room:
            if source is not None:
                self._judge(source, False)
            return
        if old := table.find(fill.row, fill.shape):
            self.drop(old)
        entry = Entry()
        entry.row, entry.shape, entry.body = fill.row, fill.shape, body
        entry.born, entry.expires = fill.started, expires
        self._store(table, entry, size, source)

    def store_chunk(self, table: Table, chunk: Chunk, source: str | None = None) -> bool:
        """The chunk must have just come from a token that is not void. Says whether it fits."""
        chunk.body = b""
        size = self._weigh(chunk.row, chunk.shape, b"") + chunk.content_size
        if size > (self.capacity if source is None else self.prefetch_capacity):
            return False
        for old in list(table.ranges.within(chunk.shape, chunk.row, chunk.end)):
            self.drop(old)
        self._store(table, chunk, size, source)
        return True

    def drop(self, entry: Entry) -> None:
        entry.table.unlink(entry)
        self.size -= entry.size
        self.count -= 1
        if entry.source is None:
            self.policy.remove(entry)
        else:
            self.prefetched.remove(entry)
            self._judge(entry.source, False)

    def invalidate(self, table: Table, row: bytes) -> None:
        table.void(row)
        for entry in table.entries(row):
            self.drop(entry)

    def outdate(self, table: Table, row: bytes, lenient: Sequence[Rule]) -> None:
        """Note a change made behind the proxy. An entry stays only if some rule would serve it."""
        table.void(row)
        for entry in table.entries(row):
            table.stale += not entry.behind
            entry.behind += 1
            if not any(rule.tolerates(entry) for rule in lenient):
                self.drop(entry)

    def hold(self, table: Table, row: bytes) -> None:
        """Keep a row out of the cache until `release`."""
        table.holds[row] = table.holds.get(row, 0) + 1
        self.invalidate(table, row)
        if self.peers:
            self.peers.count(table.name, row, 1)

    def release(self, table: Table, row: bytes) -> None:
        table.holds[row] -= 1
        if not table.holds[row]:
            del table.holds[row]
        if self.peers:
            self.peers.count(table.name, row, -1)

    def block(self, table: Table | None) -> None:
        """Serve and store nothing of one table, or of all, until `unblock`."""
        self._blocked += table is None
        for each in self._scope(table):
            each.blocked += 1
            each.void_all()
        if self.peers:
            self.peers.count(table.name if table else None, None, 1)

    def unblock(self, table: Table | None) -> None:
        self._blocked -= table is None
        for each in self._scope(table):
            each.blocked -= 1
        if self.peers:
            self.peers.count(table.name if table else None, None, -1)

    def flush(self, table: Table | None) -> None:
        """Forget one table's entries, or all. `sweep` frees their memory."""
        for each in self._scope(table):
            if each.count or each.fills or each.ranges.tokens:
                self._flushed += [(shard, []) for shard in each.detach()]

    def sweep(self, born_before: float = -math.inf) -> bool:
        """Free a little of what is flushed, over the size, or predicted long ago and never used.

        Returns whether there is more to free.
        """
        for _ in range(SWEEP):
            if self._flushed:
                self._free_flushed()
            elif self.prefetched.count and self.prefetched.oldest.born < born_before:
                self.drop(self.prefetched.oldest)
            else:
                return not self._evict(0, 0)
        return True

    def _store(self, table: Table, entry: Entry, size: int, source: str | None) -> None:
        self._evict(size, size if source is not None else 0)
        entry.table, entry.size, entry.behind, entry.source = table, size, 0, source
        table.link(entry)
        self.size += size
        self.count += 1
        if source is None:
            self._admit(entry)
        else:
            entry.score = self._predicted = self._predicted + 1
            self.prefetched.push(entry)

    def _admit(self, entry: Entry) -> None:
        price = _MISS_CURVE * _TAIL * self.prefetched.size / (self.capacity or 1)
        self._claim = max(self._claim - _CLAIM_STEP * price, _LEAST_CLAIM)
        self.policy.admit(entry)

    def _free_flushed(self) -> None:
        shard, rows = self._flushed[-1]
        if not shard:
            self._flushed.pop()
            return
        if not rows:
            rows += shard
        found = shard.get(rows.pop())
        for entry in list(found.values()) if isinstance(found, dict) else [found] if found else []:
            self.drop(entry)

    def _scope(self, table: Table | None) -> list[Table]:
        return list(self.tables.values()) if table is None else [table]

    def _evict(self, size: int, prediction_size: int) -> bool:
        """Make room, and say whether that is done. If it is not, `sweep` carries on."""
        predictions = self.prefetched
        for _ in range(SWEEP):
            over = self.size + size > self.capacity
            room = self.prefetch_capacity * (self._claim if over and not self._flushed else 1)
            if predictions.count and (
                predictions.size + prediction_size > room
                or (over and predictions.size == self.size)
            ):
                self.drop(predictions.oldest)
                self.evictions["prefetch"] += 1
            elif not over:
                return True
            elif self._flushed:
                self._free_flushed()
            else:
                self.drop(self.policy.victim(self.capacity - predictions.size))
                self.evictions["main"] += 1
        return False
