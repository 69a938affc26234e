"""Is the feed whole? It is when every live region server has been heard from lately, with no gap.

Each server also says which servers are live, so one that has never connected is missed too.
Nothing here does I/O or reads a clock.
"""

import math
from dataclasses import dataclass, field

from palpatine.cache.coherence import Lease
from palpatine.config.names import escape

from .protocol import Header

MAX_SENDERS = 10_000
# How fast two machines' clocks may run apart.
_DRIFT = 0.0005
_FORGET_AFTER = 600


@dataclass
class Sender:
    sequence: int
    offset: float  # the least that a message has taken, with the difference between the clocks
    heard: float
    through: float = -math.inf  # Its edits until then have all been applied.
    roster: frozenset[bytes] = field(default_factory=frozenset)
    listed: float = -math.inf  # when its roster was true


class Watch:
    def __init__(self, lease: Lease, timeout: float) -> None:
        self.lease, self.timeout = lease, timeout
        self.senders: dict[bytes, Sender] = {}
        self.missing: set[bytes] = set()
        self.problem: str | None = "no region server has connected yet"
        self.breaks = 0
        lease.revoke()

    def begin(self, header: Header, now: float) -> Sender:
        """Check a message's place in its sequence, before its records are applied."""
        sender = self.senders.get(header.sender)
        if sender is None or header.sequence != sender.sequence + 1:
            name = escape(header.sender)
            self.interrupt(f"{name} skipped messages" if sender else f"{name} has just connected")
            if len(self.senders) >= MAX_SENDERS:
                self.senders.clear()
            sender = self.senders[header.sender] = Sender(0, now - header.sent, now)
        drifted = sender.offset + _DRIFT * (now - sender.heard)
        sender.sequence, sender.heard = header.sequence, now
        sender.offset = min(drifted, now - header.sent)
        return sender

    def end(self, sender: Sender, header: Header) -> None:
        """Count a message as applied. One that was held up on its way proves less."""
        sender.through = header.sent + sender.offset
        if sender.roster and header.roster_age >= 0:
            sender.listed = sender.through - header.roster_age

    def left(self, name: bytes) -> None:
        if self.senders.pop(name, None):
            self.interrupt(f"{escape(name)} has disconnected")

    def interrupt(self, problem: str) -> None:
        self.breaks += self.problem is None
        self.problem = problem
        self.lease.revoke()

    def review(self, now: float) -> None:
        """Renew the lease, or revoke it."""
        oldest, senders = now - self.timeout, self.senders
        for name in [name for name, s in senders.items() if s.heard < now - _FORGET_AFTER]:
            del senders[name]
        listing = [sender for sender in senders.values() if sender.listed > oldest]
        live = frozenset[bytes]().union(*{sender.roster for sender in listing})
        self.missing = {n for n in live if n not in senders or senders[n].through <= oldest}
        if not live:
            self.interrupt(self.problem or "every region server is silent")
        elif self.missing:
            self.interrupt(f"no word from region server {escape(min(self.missing))}")
        elif self.problem is None and now >= self.lease.until:
            self.interrupt("the proxy itself was stalled")
        else:
            known = min(max(s.listed for s in listing), *(senders[name].through for name in live))
            self.lease.renew(now, known + self.timeout)
            self.problem = None
