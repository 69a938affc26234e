"""The proxy's side of strict mode, with one region server.

The proxy asks for a lease, and counts it from when it asked, so it ends here before it ends there.
While it lasts, the server announces each write to a strict table, and waits until the proxy holds
the rows out of its cache. A proxy that is slow to hear an answer only probes until it is quick
again, so it does not keep writers waiting time after time.
"""

import math
from collections.abc import Callable

from ..core.changes import Kind, Record
from .claims import Server
from .outside import Outside
from .protocol import APPLIED, ASK, PROBE, SURRENDER, FeedError

# The share of a lease that is used, in case this host's clock runs slower than the server's.
_SHARE = 0.98
_RENEW_AFTER, _SLOW = 0.15, 0.5
# A server has a hold for each call that it is serving.
MAX_HOLDS = 10_000


class Lessee:
    def __init__(self, outside: Outside, reply: Callable[[int, int], None]) -> None:
        self._outside, self._reply = outside, reply
        self._holds: dict[int, Callable[[], None]] = {}  # by number: how to release each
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
                release()
        else:
            if record.kind == Kind.HOLD and number not in self._holds:
                self._holds[number] = self._outside.hold(record.table, record.items[1:])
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
            self._holds.popitem()[1]()
