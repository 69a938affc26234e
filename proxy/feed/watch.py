"""Is the feed healthy? It is when every live region server has been heard from lately, with no gap.

Each server also says which servers are live, so one that has never connected is missed too.
A server that goes may take an unsent edit with it, so its going always breaks the feed.
On Redis, proxies send as well. With no coprocessor, each must be heard until it says that it is
leaving or has been silent for `peer_timeout`. A proxy must always hear its own messages come back.
That health is the lease of the whole cluster, which covers the keys that no server has claimed.
Nothing here does I/O or reads a clock.
"""

import math
from collections.abc import Callable

from palpatine.cache.coherence import Lease
from palpatine.config.names import escape

from .protocol import PEER, Header

MAX_SENDERS = 10_000
# How fast two machines' clocks may run apart.
_DRIFT = 0.0005
_FORGET_AFTER = 600


class Sender:
    """One unbroken sequence of messages."""

    def __init__(self, name: bytes, offset: float, heard: float) -> None:
        self.name, self.sequence, self.heard = name, 0, heard
        self.offset = offset  # the least that a message has taken, with the clocks' difference
        self.through = -math.inf  # Its edits until then have all been applied.
        self.roster: frozenset[bytes] = frozenset()
        self.listed = -math.inf  # when its roster was true
        self.gone = False  # The feed has been broken for it, and it has not been heard since.


class Watch:
    def __init__(self, lease: Lease, timeout: float) -> None:
        self.lease, self.timeout = lease, timeout
        self.needs_servers = True  # It stays so once one has been heard.
        self.own: bytes | None = None  # this proxy's name on Redis
        self.peer_timeout = 0.0
        self._not_before = -math.inf
        self.senders: dict[bytes, Sender] = {}
        self.missing: set[bytes] = set()
        self.problem: str | None = "nothing has been heard yet"
        self.breaks = 0
        self.arrivals = 0  # of proxies that are new, or have been away
        self.lost: Callable[[Sender], None] = lambda sender: None  # It may have edits unsent.
        self._roster: frozenset[bytes] = frozenset()  # Those that are equal are kept as one.
        lease.revoke()

    def begin(self, header: Header, now: float) -> Sender:
        """Check a message's place in its sequence, before its records are applied."""
        sender = self.senders.get(header.sender)
        if sender is None or header.sequence != sender.sequence + 1:
            name, peer = escape(header.sender), header.sender.startswith(PEER)
            self.needs_servers = self.needs_servers or not peer
            if sender or header.sequence or not peer:  # A new proxy has missed nothing.
                self.interrupt(f"{name} skipped messages" if sender else f"{name} has connected")
            self.arrivals += peer
            self.forget(header.sender)
            if len(self.senders) >= MAX_SENDERS:
                for other in list(self.senders):
                    self.forget(other)
                self.interrupt(f"there are more than {MAX_SENDERS} senders")
            sender = Sender(header.sender, now - header.sent, now)
            self.senders[header.sender] = sender
        drifted = sender.offset + _DRIFT * (now - sender.heard)
        sender.sequence, sender.heard, sender.gone = header.sequence, now, False
        sender.offset = min(drifted, now - header.sent)
        return sender

    def end(self, sender: Sender, header: Header) -> None:
        """Count a message as applied. One that was held up on its way proves less."""
        sender.through = header.sent + sender.offset
        if sender.roster and header.roster_age >= 0:
            sender.listed = sender.through - header.roster_age

    def lists(self, sender: Sender, roster: frozenset[bytes]) -> None:
        for name in sender.roster - roster:
            self.interrupt(f"region server {escape(name)} has gone")
            if name in self.senders:  # It may still be running. It is missing until that is clear.
                self.senders[name].through = -math.inf
                self.lost(self.senders[name])
        if roster != self._roster:
            self._roster = roster
        sender.roster = self._roster

    def vouched(self, sender: Sender) -> float:
        """Until when a server's word on its own regions holds.

        They cannot have been given to another while ZooKeeper listed it.
        """
        if sender.name not in sender.roster:
            return -math.inf
        return min(sender.through, sender.listed) + self.timeout

    def forget(self, name: bytes) -> bool:
        """Say whether there was such a sender."""
        sender = self.senders.pop(name, None)
        if sender is not None:
            self.lost(sender)
        return sender is not None

    def left(self, name: bytes) -> None:
        if self.forget(name):
            self.interrupt(f"{escape(name)} has disconnected")

    def interrupt(self, problem: str, until: float = -math.inf) -> None:
        self._not_before = max(self._not_before, until)
        self.breaks += self.problem is None
        self.problem = problem
        self.lease.revoke()

    def review(self, now: float) -> None:
        """Renew the lease, or revoke it."""
        oldest, senders = now - self.timeout, self.senders
        for name, sender in list(senders.items()):
            patience = self.timeout + self.peer_timeout if name.startswith(PEER) else _FORGET_AFTER
            if sender.heard < now - patience:
                self.forget(name)
            elif self.problem and sender.heard <= oldest and not name.startswith(PEER):
                sender.gone = True
        present = {name: sender for name, sender in senders.items() if not sender.gone}
        listing = [sender for sender in present.values() if sender.listed > oldest]
        servers = {name for roster in {sender.roster for sender in listing} for name in roster}
        # A server that is heard may have edits, whether or not it is listed.
        needed = {name for name in present if not (self.needs_servers and name.startswith(PEER))}
        needed |= servers | ({self.own} if self.own else set())
        self.missing = {n for n in needed if n not in present or present[n].through <= oldest}
        if now < self._not_before:
            return
        if self.own in self.missing:
            self.interrupt(self.problem or "this proxy's messages do not come back from Redis")
        elif self.needs_servers and not servers:
            self.interrupt("no region server is heard")
        elif self.missing:
            kind = "region server " if self.needs_servers else ""
            self.interrupt(f"no word from {kind}{escape(min(self.missing))}")
        elif self.problem is None and now >= self.lease.until:
            self.interrupt("the proxy itself was stalled")
        else:
            listed = max((sender.listed for sender in listing), default=math.inf)
            known = min([listed] + [senders[name].through for name in needed])
            self.lease.renew(now, known + self.timeout)
            self.problem = None
