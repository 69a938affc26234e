"""The calls that wait for a connection. They wait by table, and tables take turns.

A table's share shrinks as the pool fills, as a port's does in a switch's shared buffer (Choudhury
and Hahne's dynamic threshold). A table alone may take two thirds of the pool, and the last eighth
goes only to tables that hold nothing. So stalled tables leave room for the others.

Misses that are waiting anyway, for one table, shape and user, leave as one call. Nothing here reads
a clock or touches a socket.
"""

from collections import deque

from .concurrency import ConcurrencyLimit
from .exchange import MAX_MERGED_BYTES, MAX_MERGED_ROWS, Exchange

# A table may hold this many times the places that are free.
_SHARE = 3
_RESERVE = 8  # One place in this many is kept for tables that hold none.
# Calls that nobody waits for give their places back, up to this many times the pool.
MAX_ABANDONED = 4
# A client that has closed its side of the connection may still be listening for this long.
_GRACE = 0.1
STALLED = 3.0  # seconds that a call has been in flight
_SEARCHED = 128  # waiting misses, for those that can share a call
_AFTER_FAILED_MERGE = 1.0  # seconds for which a table's misses go alone
_IDLE_TABLES = 1024  # whose limits are remembered


class TableQueue:
    def __init__(self, table: bytes) -> None:
        self.table = table
        self.misses: deque[Exchange] = deque()  # those that can be merged
        self.others: deque[Exchange] = deque()
        self.places = 0  # of the pool, that it holds
        self.miss_calls = 0  # in flight
        self.demand = 0  # clients' misses, waiting or in flight
        self.late = 0  # reads in flight that have taken far longer than its others do
        self.limit = ConcurrencyLimit()
        self.merges_from = 0.0
        self.listed = False  # among those that wait for a turn

    def merges(self, now: float) -> bool:
        """A region that is slow, or a row that fails, would take its neighbours with it."""
        return not self.late and now >= self.merges_from


class FairQueue:
    """`add` each exchange, and `release` each one that was allowed to go."""

    def __init__(self, size: int) -> None:
        self.size = self.free = size
        self.calls = 0  # ever sent
        self.in_flight: dict[Exchange, TableQueue] = {}
        self._reserve = max(size // _RESERVE, 1)
        self._abandoned = 0
        self._tables: dict[bytes, TableQueue] = {}
        self._most_tables = _IDLE_TABLES
        self._turns: deque[TableQueue] = deque()

    @property
    def busy(self) -> bool:
        return bool(self.in_flight or self._turns)

    def room(self, table: bytes) -> int:
        """How many calls for a table could go now. None should while one of its reads is late."""
        queue = self._tables.get(table)
        if queue is not None and (queue.late or queue.others):
            return 0
        places = 0 if queue is None else queue.places
        spare = (_SHARE * (self.free - self._reserve) - places + _SHARE) // (_SHARE + 1)
        return max(spare, int(not places and self.free > 0))

    def add(self, exchange: Exchange, now: float) -> bool:
        """Say whether it may go at once."""
        queue = self._tables.get(exchange.table)
        if queue is None:
            queue = self._open(exchange.table)
        miss = exchange.group is not None
        waiting = queue.misses if miss else queue.others
        queue.demand += miss
        if not waiting and self._has_place(queue) and not (miss and self._limited(queue, now)):
            self._start(queue, exchange)
            return True
        waiting.append(exchange)
        if not queue.listed:
            queue.listed = True
            self._turns.append(queue)
        return False

    def next(self, now: float) -> Exchange | None:
        """Return a call that may go now, from the table whose turn it is."""
        turns = self._turns
        for _ in range(len(turns) if self.free else 0):
            queue = turns.popleft()
            exchange = self._take(queue, now) if self._has_place(queue) else None
            if queue.misses or queue.others:
                turns.append(queue)
            else:
                queue.listed = False
            if exchange is not None:
                self._start(queue, exchange)
                return exchange
        return None

    def release(self, exchange: Exchange, succeeded: bool, now: float) -> None:
        queue, members = self.in_flight.pop(exchange), exchange.members
        if succeeded and not exchange.abandoned:
            if members is None:
                self._time(queue, exchange, 1, now)
            else:
                for member in members:
                    self._time(queue, member, len(members), now)
        elif not succeeded and members is not None:
            queue.merges_from = now + _AFTER_FAILED_MERGE
        queue.late -= exchange.late
        if exchange.abandoned:
            self._abandoned -= 1
        else:
            self._vacate(queue, exchange)

    def review(self, now: float) -> list[Exchange]:
        """Take back the places of calls that nobody waits for. Return those newly late."""
        late = []
        for exchange, queue in self.in_flight.items():
            age, latency = now - exchange.sent, exchange.latency
            if not exchange.late and latency is not None and age > latency.patience():
                exchange.late = True
                queue.late += 1
                late.append(exchange)
            spare = not exchange.abandoned and self._abandoned < MAX_ABANDONED * self.size
            if spare and age > _GRACE and not exchange.wanted():
                exchange.abandoned = True
                self._abandoned += 1
                self._vacate(queue, exchange)
        return late

    def turn_away(self, now: float) -> list[Exchange]:
        """Remove and return the waiting calls that are past their deadlines, or not wanted."""
        refused: list[Exchange] = []
        for queue in self._turns:
            before = len(queue.misses)
            queue.misses = _sift(queue.misses, refused, now)
            queue.others = _sift(queue.others, refused, now)
            queue.demand -= before - len(queue.misses)
        return refused

    def stalled(self, now: float) -> dict[bytes, int]:
        """Count the calls of each table that has kept one waiting. Table operations may be slow."""
        calls: dict[bytes, int] = {}
        for exchange in self.in_flight:
            if exchange.table and not exchange.timeout and now - exchange.sent >= STALLED:
                queue = self._tables[exchange.table]
                waiting = len(queue.misses) + len(queue.others)
                calls[exchange.table] = calls.get(exchange.table, waiting) + 1
        return calls

    def _open(self, table: bytes) -> TableQueue:
        if len(self._tables) >= self._most_tables:
            self._tables = {each.table: each for each in (*self._turns, *self.in_flight.values())}
            self._most_tables = 2 * len(self._tables) + _IDLE_TABLES
        queue = self._tables[table] = TableQueue(table)
        return queue

    def _has_place(self, queue: TableQueue) -> bool:
        if not queue.places:
            return self.free > 0
        return queue.places < _SHARE * (self.free - self._reserve)

    def _limited(self, queue: TableQueue, now: float) -> bool:
        return queue.miss_calls >= queue.limit.calls and queue.merges(now)

    def _take(self, queue: TableQueue, now: float) -> Exchange | None:
        misses, others = queue.misses, queue.others
        ready = len(misses) > 0 and not self._limited(queue, now)
        if others and not (ready and misses[0].queued < others[0].queued):
            return others.popleft()
        if not ready:
            return None
        first = misses.popleft()
        return _merge(first, misses) if misses and queue.merges(now) else first

    def _start(self, queue: TableQueue, exchange: Exchange) -> None:
        self.free -= 1
        queue.places += 1
        queue.miss_calls += exchange.group is not None
        self.in_flight[exchange] = queue

    def _vacate(self, queue: TableQueue, exchange: Exchange) -> None:
        self.free += 1
        queue.places -= 1
        if exchange.group is not None:
            queue.miss_calls -= 1
            queue.demand -= 1 if exchange.members is None else len(exchange.members)

    def _time(self, queue: TableQueue, exchange: Exchange, merged: int, now: float) -> None:
        latency, seconds = exchange.latency, now - exchange.queued
        if latency is not None and exchange.caller is not None:
            latency.observe(seconds, merged, max(queue.demand, queue.places), now)
            queue.limit.observe(exchange.queued, now, queue.demand, latency)


def _merge(first: Exchange, waiting: deque[Exchange]) -> Exchange:
    members, passed, rows, size = [first], [], first.rows, first.size
    for _ in range(min(len(waiting), _SEARCHED)):
        other = waiting.popleft()
        fits = rows + other.rows <= MAX_MERGED_ROWS and size + other.size <= MAX_MERGED_BYTES
        if fits and other.group == first.group:
            members.append(other)
            rows, size = rows + other.rows, size + other.size
        else:
            passed.append(other)
    waiting.extendleft(reversed(passed))
    return first if len(members) == 1 else first.merge(members)


def _sift(waiting: deque[Exchange], refused: list[Exchange], now: float) -> deque[Exchange]:
    """A client need not wait for the reply to a write, so one is kept unless it has stalled."""
    kept: deque[Exchange] = deque()
    for exchange in waiting:
        waited = now - exchange.queued > (_GRACE if exchange.repeatable else STALLED)
        if now >= exchange.deadline or (waited and not exchange.wanted()):
            refused.append(exchange)
        else:
            kept.append(exchange)
    return kept
