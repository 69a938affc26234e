"""The cache: every table's entries under one size, in two spaces.

What clients read lives in the main space, ordered by the eviction policy. Prefetched rows wait in
the prefetch space, oldest out first, and move to the main space on first use. The main space may
use whatever the prefetch space leaves.

In a full cache the two compete. The prefetch space's claim grows each time that a prefetch is used
just before it would have been evicted, and shrinks with each row that the main space lacked.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

from .census import Census, ShowsRow
from .coherence import Lease, Rule
from .entry import MAX_BEHIND, OVERHEAD, REFRESHED, Entry, Index, Queue
from .peers import Peers
from .policies.base import Policy
from .ranges import Chunk
from .spans import Span, Spans
from .table import Fill, Table

MAX_TABLES = 2**16
ALL_TABLES = b""  # in place of a name
# A read walks the entries of its row, so one row has at most this many.
MAX_SHAPES = 64
# Entries freed in one call, so that a flush or a smaller size never stalls the caller.
SWEEP = 500
# Miss rates tend to fall as about this power of a cache's size, which prices the main space's room.
_MISS_CURVE = 0.3
_TAIL = 0.25  # the share of the prefetch space that counts as about to be evicted
_CLAIM_STEP, _LEAST_CLAIM = 0.02, 0.1  # as shares of the prefetch space

Weigh = Callable[[bytes, bytes], int]  # takes a row and its body, for a cache that is not in bytes


class Cache:
    def __init__(
        self,
        capacity: int,
        prefetch_share: float,
        policy: Policy,
        weigh: Weigh | None = None,
        peers: Peers | None = None,
    ) -> None:
        self.policy = policy
        self.prefetched = Queue()
        self.size = self.count = 0  # of both spaces
        self.used = self.wasted = 0  # Each prefetch ends as one or the other.
        self.used_refreshes = self.wasted_refreshes = 0  # And so does each refresh.
        self.evicted = self.evicted_prefetches = 0
        self.tables: dict[bytes, Table] = {}
        self.lease = Lease()  # of the whole cluster
        self.spans: dict[bytes, Spans] = {}  # of those tables, and of any that a server has claimed
        self.peers = peers
        self._weigh = weigh
        self._turn = 0
        # Holds go by name, since a table may come or go while one lasts.
        self._blocks: dict[bytes, int] = {}
        self._holds: dict[bytes, dict[bytes, int]] = {}  # on rows of tables that it does not have
        self._used: list[Index] = []
        self._claim = 1.0
        self._flushed: list[Index] = []
        self._freeing = 1  # It picks buckets at random, which leaves no long run of empty ones.
        self.resize(capacity, prefetch_share)

    def resize(self, capacity: int, prefetch_share: float) -> None:
        self.capacity = capacity
        self.prefetch_capacity = int(capacity * prefetch_share)

    def table(self, name: bytes) -> Table | None:
        """Return None when `MAX_TABLES` others are in use."""
        if name not in self.tables and len(self.tables) < MAX_TABLES:
            blocked = self._blocks.get(name, 0) + self._blocks.get(ALL_TABLES, 0)
            holds = self._holds.pop(name, {})
            self.tables[name] = Table(name, self._spans_of(name), holds, blocked, self.peers)
        return self.tables.get(name)

    def forget(self, table: Table) -> None:
        self.flush(table)
        if table.holds:
            self._holds[table.name] = table.holds
        table.blocked = 1  # A read that is under way can no longer store in it.
        del self.tables[table.name]
        self._tidy_spans(table.name)

    def keep_census(self, table: Table, shows_row: ShowsRow | None) -> None:
        """Count a table's rows, or with None, stop. A census starts from an empty table."""
        if shows_row is None:
            table.shows_row = table.index.census = None
        elif table.shows_row is None:
            self.flush(table)
            table.shows_row, table.index.census = shows_row, Census(shows_row)

    def assign(self, name: bytes, span: Span) -> None:
        """Say who vouches for some of a table's keys."""
        self._spans_of(name).assign(span)
        if name in self.tables:
            self.tables[name].void_between(span.start, span.end)
        self._tidy_spans(name)

    def clear_spans(self) -> None:
        for name, spans in list(self.spans.items()):
            spans.clear()
            self._tidy_spans(name)

    def take_used(self) -> list[bytes]:
        """Return the tables that have answered a read or ended a fetch since the last call."""
        used, self._used = self._used, []
        for index in used:
            index.used = False
        return [index.name for index in used]

    def prefetch_slots(self) -> int:
        """About how many entries the prefetch space holds."""
        usual = self.size / self.count if self.size else 1.0
        return int(self.prefetch_capacity / usual)

    def use(self, entry: Entry) -> bool:
        """Note that an entry has answered a read. Say if that was the first use of a prefetch."""
        self._note_use(entry.index)
        if entry.reads == REFRESHED:
            entry.reads = 0
            self.used_refreshes += 1
        entry.reads += entry.reads < REFRESHED - 1
        if not entry.prefetched:
            self.policy.touch(entry)
            return False
        self.used += 1
        if self._turn - entry.score >= (1 - _TAIL) * (self._turn - self.prefetched.oldest().score):
            self._claim = min(self._claim + _CLAIM_STEP, 1.0)
        entry.prefetched = False
        self.prefetched.remove(entry)
        self._admit(entry)
        return True

    def renew(self, entry: Entry) -> None:
        """Note that an unused prefetch has been predicted again."""
        self.prefetched.refresh(entry)
        entry.score = self._turn

    def join(self, fill: Fill) -> None:
        """Note that a client waits for this fetch, which makes a prefetch a used one."""
        self.used += fill.prefetch
        fill.prefetch = False

    def complete(self, fill: Fill, body: bytes | None, expires: float = math.inf) -> None:
        """Give a token back, with the reply to store if there is one."""
        table, index = fill.table, fill.table.index
        if not fill.refresh:
            self._note_use(index)
        size = 0 if body is None else self._weight(fill.row, body)
        room = self.prefetch_capacity if fill.prefetch else self.capacity
        if not table.end(fill) or body is None or size > room:
            self.wasted += fill.prefetch
            self.wasted_refreshes += fill.refresh
            return
        old, shapes = index.first(fill.row), 1
        while old is not None and old.shape != fill.shape and shapes < MAX_SHAPES:
            old, shapes = index.following(old), shapes + 1
        if fill.refresh and old is not None and old.shape == fill.shape and not old.prefetched:
            self._replace(old, fill, body, size, expires)
            return
        self.wasted_refreshes += fill.refresh
        if old is not None:
            self.drop(old)
        self._store(
            table, Entry(fill.row, fill.shape, body, fill.started, expires), size, fill.prefetch
        )

    def store_chunk(self, table: Table, chunk: Chunk, prefetch: bool = False) -> bool:
        """The chunk must have just come from a token that is not void. Says whether it fits."""
        size = self._weight(chunk.row, b"") + chunk.content_size
        if size > (self.prefetch_capacity if prefetch else self.capacity):
            return False
        for old in table.ranges.displaced(chunk):
            self.drop(old)
        self._store(table, chunk, size, prefetch)
        table.ranges.link(chunk)
        return True

    def drop(self, entry: Entry) -> None:
        index = entry.index
        index.unlink(entry)
        if index.census is not None:
            index.census.remove(entry)
        if type(entry) is not Entry:
            self._unlink_chunk(entry)
        self.size -= entry.size
        self.count -= 1
        self.wasted_refreshes += entry.reads == REFRESHED
        index.unread_refreshes += entry.reads == REFRESHED
        if entry.prefetched:
            self.prefetched.remove(entry)
            self.wasted += 1
        else:
            self.policy.remove(entry)

    def invalidate(self, table: Table, row: bytes) -> None:
        table.void(row)
        for entry in table.entries(row):
            self.drop(entry)

    def outdate(self, table: Table, row: bytes, lenient: Sequence[Rule]) -> None:
        """Note a change made behind the proxy. An entry stays only if some rule would serve it."""
        table.void(row)
        for entry in table.entries(row):
            entry.behind += 1
            if table.index.census is not None:
                table.index.census.outdate(entry, row)
            if entry.behind == MAX_BEHIND or not _tolerated(entry, lenient):
                self.drop(entry)

    def hold(self, name: bytes, rows: list[bytes]) -> None:
        """Give out no token for these rows until `release`. The caller invalidates them."""
        self._count_holds(name, rows, 1)

    def release(self, name: bytes, rows: list[bytes]) -> None:
        self._count_holds(name, rows, -1)

    def block(self, name: bytes) -> None:
        """Serve and store nothing of one table, or of all, until `unblock`."""
        _count(self._blocks, name, 1)
        for each in self._scope(name):
            each.blocked += 1
            each.void_all()

    def unblock(self, name: bytes) -> None:
        _count(self._blocks, name, -1)
        for each in self._scope(name):
            each.blocked -= 1

    def flush(self, table: Table | None) -> None:
        """Forget one table's entries, or all. `sweep` frees their memory."""
        for each in self.tables.values() if table is None else [table]:
            if each.index.count:
                self._flushed.append(each.detach())
            each.void_all()

    def sweep(self, born_before: float = -math.inf) -> bool:
        """Free a little of what is flushed, over the size, or prefetched long ago and never used.

        Returns whether there is more to free.
        """
        for _ in range(SWEEP):
            if self._flushed:
                self._free_flushed()
            elif self.prefetched.count and self.prefetched.oldest().born < born_before:
                self.drop(self.prefetched.oldest())
            else:
                return not self._evict(0, 0)
        return True

    def _count_holds(self, name: bytes, rows: list[bytes], step: int) -> None:
        table = self.tables.get(name)
        holds = self._holds.pop(name, {}) if table is None else table.holds
        for row in rows:
            _count(holds, row, step)
        if table is None and holds:
            self._holds[name] = holds

    def _note_use(self, index: Index) -> None:
        if not index.used:
            index.used = True
            self._used.append(index)

    def _spans_of(self, name: bytes) -> Spans:
        if name not in self.spans:
            self.spans[name] = Spans(self.lease)
        return self.spans[name]

    def _tidy_spans(self, name: bytes) -> None:
        if name not in self.tables and self.spans[name].blank:
            del self.spans[name]

    def _weight(self, row: bytes, body: bytes) -> int:
        return OVERHEAD + len(row) + len(body) if self._weigh is None else self._weigh(row, body)

    def _store(self, table: Table, entry: Entry, size: int, prefetch: bool) -> None:
        self._evict(size, size if prefetch else 0)
        entry.size, entry.prefetched = size, prefetch
        table.index.link(entry)
        if table.index.census is not None:
            table.index.census.add(entry)
        self.size += size
        self.count += 1
        if prefetch:
            self._turn += 1
            entry.score = self._turn
            self.prefetched.push(entry)
        else:
            self._admit(entry)

    def _replace(self, entry: Entry, fill: Fill, body: bytes, size: int, expires: float) -> None:
        """The entry keeps the standing that it has earned with the policy."""
        census = entry.index.census
        if census is not None:
            census.remove(entry)
        entry.body, entry.born, entry.expires = body, fill.started, expires
        entry.behind, entry.reads = 0, REFRESHED
        if census is not None:
            census.add(entry)
        self.size += size - entry.size
        entry.queue.resize(entry, size)
        self._evict(0, 0)

    def _admit(self, entry: Entry) -> None:
        price = _MISS_CURVE * _TAIL * self.prefetched.size / max(self.capacity, 1)
        self._claim = max(self._claim - _CLAIM_STEP * price, _LEAST_CLAIM)
        self.policy.admit(entry)

    def _unlink_chunk(self, chunk: Any) -> None:
        table = self.tables.get(chunk.index.name)
        if table is not None and table.index is chunk.index:  # It is not flushed already.
            table.ranges.unlink(chunk)

    def _free_flushed(self) -> None:
        index = self._flushed[0]
        while index.count:
            entry = index.buckets[self._freeing % len(index.buckets)]
            if entry is not None:
                self.drop(entry)
                return
            self._freeing = self._freeing * 48271 % 2147483647
        del self._flushed[0]

    def _scope(self, name: bytes) -> list[Table]:
        if name == ALL_TABLES:
            return list(self.tables.values())
        return [self.tables[name]] if name in self.tables else []

    def _evict(self, size: int, prefetch_size: int) -> bool:
        """Make room, and say whether that is done. If it is not, `sweep` carries on."""
        waiting = self.prefetched
        for _ in range(SWEEP):
            over = self.size + size > self.capacity
            room = self.prefetch_capacity * (self._claim if over and not self._flushed else 1.0)
            if waiting.count and (
                waiting.size + prefetch_size > room or (over and waiting.size == self.size)
            ):
                self.drop(waiting.oldest())
                self.evicted_prefetches += 1
            elif not over:
                return True
            elif self._flushed:
                self._free_flushed()
            else:
                self.drop(self.policy.victim(self.capacity - waiting.size))
                self.evicted += 1
        return False


def _count(counts: dict[bytes, int], key: bytes, step: int) -> None:
    if count := counts.get(key, 0) + step:
        counts[key] = count
    else:
        del counts[key]


def _tolerated(entry: Entry, rules: Sequence[Rule]) -> bool:
    return any(rule.tolerates(entry) for rule in rules)
