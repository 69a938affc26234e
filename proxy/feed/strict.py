"""The proxy's side of strict mode, with one region server.

The proxy asks for a lease, and counts it from when it asked, so it ends here before it ends there.
While it lasts, the server announces each write to a strict table, and waits until the proxy holds
the rows out of its cache. A proxy that is slow to hear an answer only probes until it is quick
again, so it does not keep writers waiting time after time.
"""

import math
from collections.abc import Callable

from palpatine.cache.store import ALL_TABLES

from ..core.changes import ACCESS_TABLES, Kind, Record
from .claims import Server
from .protocol import APPLIED, ASK, PROBE, SURRENDER, FeedError
from .stream import FEED, ChangeStream

# The share of a lease that is used, in case this host's clock runs slower than the server's.
_SHARE = 0.98
_RENEW_AFTER, _SLOW = 0.15, 0.5
# A server has a hold for each call that it is serving.
MAX_HOLDS = 10_000


class Lessee:
    def __init__(self, changes: ChangeStream, reply: Callable[[int, int], None]) -> None:
        self._changes, self._reply = changes, reply
        self._holds: dict[int, Record] = {}  # by number: what releases each
        self._applied = self._acknowledged = 0
        self._asked = -math.inf
        self._asking: Server | None = None  # until it answers
        self._slow = False

    def hear(self, record: Record, now: float) -> None:
        if not record.items or len(self._holds) > MAX_HOLDS:
            raise FeedError("a record of strict mode is malformed, or one too many")
        number = int.from_bytes(record.items[0])
        if record.kind == Kind.GRANT:
            if server := self._asking:
                server.granted = max(server.granted, self._asked + _SHARE * number / 1000)
                self._asking, self._slow = None, now - self._asked > _SLOW
        elif record.kind == Kind.RELEASE:
            if release := self._holds.pop(number, None):
                self._changes.apply(release, FEED)
        else:
            if record.kind == Kind.HOLD and number not in self._holds:
                self._holds[number] = self._hold(record.table, record.items[1:])
            self._applied = max(self._applied, number)

    def acknowledge(self) -> None:
        if self._applied != self._acknowledged:
            self._acknowledged = self._applied
            self._reply(APPLIED, self._applied)

    def review(self, server: Server | None, now: float) -> None:
        if server and server.strict and not self._asking and now >= self._asked + _RENEW_AFTER:
            self._asking, self._asked = server, now
            self._reply(PROBE if self._slow else ASK, 0)

    def surrender(self) -> None:
        """Spare writers the wait for a lease that will not be used."""
        if self._asked > -math.inf:
            self._reply(SURRENDER, 0)

    def release_all(self) -> None:
        while self._holds:
            self._changes.apply(self._holds.popitem()[1], FEED)

    def _hold(self, table: bytes, rows: list[bytes]) -> Record:
        """With no rows it holds the table. A table of rights stands for all."""
        if table in ACCESS_TABLES:
            table, rows = ALL_TABLES, []
        self._changes.apply(Record(Kind.HOLD_ROWS if rows else Kind.BLOCK, table, rows), FEED)
        return Record(Kind.RELEASE_ROWS if rows else Kind.UNBLOCK, table, rows)
