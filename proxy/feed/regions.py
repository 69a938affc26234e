"""Which region server vouches for each key, as regions move, split and merge.

A stretch is a range of keys that is in one state:

| State | Its rows are served | It ends when |
|---|---|---|
| Held by a server | Under that server's lease | The server closes it, or is lost |
| Closed | No | A server opens it, or nobody has for `PATIENCE` |
| Unclaimed | Under the cluster's lease, as `watch.py` keeps it | A server claims it |

Servers' messages come in no common order, so a claim waits while another server holds its keys.
Cached rows outlive a handover only if the new server opens the very files that the old one closed.
Then nothing was written in between, by a server that is not heard or by restoring a snapshot.
Nothing here does I/O or reads a clock.
"""

import itertools
import logging
import math
from bisect import bisect_left, bisect_right
from collections import Counter, OrderedDict, deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from operator import attrgetter

from palpatine.cache.ranges import END
from palpatine.cache.spans import CLOSED
from palpatine.cache.store import MAX_TABLES
from palpatine.config.names import escape

from ..core.changes import ACCESS_TABLES, Kind, Record
from .claims import Claim, Region, Server
from .coverage import CLUSTER, NOBODY
from .protocol import FeedError
from .stream import ChangeStream
from .watch import Sender, Watch

log = logging.getLogger(__name__)

# Past so many regions, each further one drops its table when it opens or closes.
MAX_REGIONS = 200_000
# Closed regions that are remembered, and for how many seconds.
MAX_CLOSED, PATIENCE = 20_000, 60.0
# Tables that are remembered although no server has them.
MAX_UNCLAIMED = MAX_TABLES
# A region that is made of more stretches than this takes the latest times of any of them.
_MAX_STRETCHES = 16
_start = attrgetter("start")


@dataclass(eq=False, slots=True)
class Stretch:
    start: bytes
    end: bytes
    claims: tuple[Claim, ...] = ()
    holder: Claim | None = None
    left: Claim | None = None  # by its last holder, while it is closed
    since: float = -math.inf  # as a span's
    floor: float = -math.inf


@dataclass
class Table:
    stretches: list[Stretch] = field(default_factory=lambda: [Stretch(b"", END)])
    schema: bytes | None = None


class Regions:
    def __init__(
        self, watch: Watch, changes: ChangeStream, strict: Callable[[bytes], bool]
    ) -> None:
        """`strict` says whether this proxy reads a table in that mode."""
        self.servers: dict[Sender, Server] = {}
        self.openings: Counter[str] = Counter()  # by whether cached rows were kept or dropped
        self._watch, self._changes, self._strict = watch, changes, strict
        self._tables: dict[bytes, Table] = {}
        self._unclaimed: OrderedDict[bytes, None] = OrderedDict()
        self._numbers = itertools.count(CLUSTER + 1)
        self._count = 0  # of claims
        self._waiting: set[Claim] = set()  # for some of their keys
        self._closed: deque[tuple[float, Claim]] = deque()  # with when to give each up
        # No row is served unless changes to these tables of rights are heard.
        self._guards: dict[bytes, tuple[float, float]] = {}  # since and until when
        self._warned: set[bytes] = set()

    def hear(self, sender: Sender, record: Record, now: float) -> None:
        """Apply a note. One of an unknown kind is passed over. Raises FeedError."""
        if self._watch.senders.get(sender.name) is not sender:
            return
        if record.kind == Kind.GUARD and record.table in ACCESS_TABLES:
            self._guards.setdefault(record.table, (now, -math.inf))
        elif record.kind == Kind.RANGE:
            if len(record.items) != 2 or record.items[0] >= (record.items[1] or END):
                raise FeedError("a note of a range is malformed")
            self._doubt((record.table, record.items[0], record.items[1] or END), now)
        elif Kind.OPENED <= record.kind <= Kind.SERVING:
            if sender not in self.servers:
                self.servers[sender] = Server(sender, next(self._numbers))
            self._hear_of(Claim.read(self.servers[sender], record), record.kind, now)

    def lose(self, sender: Sender, now: float) -> None:
        """Give up a server that may have made edits which will never be heard of."""
        if server := self.servers.pop(sender, None):
            for claim in list(server.claims.values()):
                self._withdraw(claim, None, now)

    def abandon(self, table: bytes, now: float) -> None:
        """Stop waiting for a table's closed regions: a server that sends no notes may have them."""
        for _, claim in self._closed:
            if claim.region[0] == table:
                self._give_up(claim, now)

    def reconsider(self) -> None:
        """Take in a change to the modes."""
        for server in self.servers.values():
            for claim in server.claims.values():
                self._weigh(claim)

    def review(self, now: float) -> None:
        """Renew the servers' leases."""
        for server in self.servers.values():
            server.until = self._watch.vouched(server.sender)
        while self._closed and (self._closed[0][0] <= now or len(self._closed) > MAX_CLOSED):
            self._give_up(self._closed.popleft()[1], now)
        for claim in list(self._waiting):
            self._advance(claim, now)
        since, until = -math.inf, math.inf
        for table in self._guards:
            guard = self._guards[table] = self._guarded(table)
            since, until = max(since, guard[0]), min(until, guard[1])
        self._changes.coverage.renew(
            [(s.number, since, min(s.until, until), s.granted) for s in self.servers.values()]
        )

    def counts(self, now: float) -> dict[str, int]:
        """Regions, by whether their server is heard."""
        heard = sum(len(s.claims) for s in self.servers.values() if now < s.until)
        return {"heard": heard, "silent": self._count - heard}

    def _hear_of(self, told: Claim, kind: int, now: float) -> None:
        claim = told.server.claims.get(told.region)
        if claim and kind == Kind.OPENED:  # It has closed unheard.
            self._withdraw(claim, None, now)
            claim = None
        if claim is None and self._count >= MAX_REGIONS:
            if kind != Kind.SERVING:
                self.abandon(told.region[0], now)
                self._purge(told.region[0])
            return
        if claim is None:
            claim = replace(told, opened=kind == Kind.OPENED)
            claim.files = claim.files if claim.opened else None
            self._enter(claim, now)
        if kind == Kind.CLOSED:
            self._withdraw(claim, told, now)
            if told.files is None:  # If it had been given up for dead, it answered from the past.
                self._doubt(told.region, now)

    def _enter(self, claim: Claim, now: float) -> None:
        claim.server.claims[claim.region] = claim
        self._count += 1
        self._weigh(claim)
        self._unclaimed.pop(claim.region[0], None)
        self._waiting.add(claim)
        for stretch in self._cut(claim.region):
            stretch.claims += (claim,)
        self._advance(claim, now)

    def _withdraw(self, claim: Claim, closed: Claim | None, now: float) -> None:
        del claim.server.claims[claim.region]
        claim.server.strict -= claim.wanted
        self._count -= 1
        self._waiting.discard(claim)
        name, heirs = claim.region[0], dict[Claim, None]()
        for stretch in self._cut(claim.region):
            stretch.claims = tuple(each for each in stretch.claims if each is not claim)
            if stretch.holder is claim:
                stretch.holder, stretch.left = None, closed
                stretch.since = stretch.since if closed else now
                heirs |= dict.fromkeys(stretch.claims)
                self._publish(name, stretch)
        if closed:
            self._closed.append((now + PATIENCE, closed))
        for heir in heirs:
            self._advance(heir, now)
        self._tidy(claim.region)

    def _advance(self, claim: Claim, now: float) -> None:
        """Give a claim those of its keys that nobody holds, or whose holder has fallen silent."""
        waits, taken, kept = False, False, True
        for stretch in self._cut(claim.region):
            holder = stretch.holder
            if holder is None or holder.server.until <= now < claim.server.until:
                kept &= self._take(stretch, claim, now)
                taken = True
                self._waiting |= {holder} if holder else set()
            waits |= stretch.holder is not claim
        if taken and claim.opened:
            self.openings["kept" if kept else "dropped"] += 1
        if not waits:
            self._waiting.discard(claim)
            claim.files = None
        if taken:
            self._tidy(claim.region)

    def _take(self, stretch: Stretch, claim: Claim, now: float) -> bool:
        """Say whether the stretch's cached rows stay."""
        name, left, cluster = claim.region[0], stretch.left, self._changes.lease
        table, kept = self._tables[name], False
        if left and claim.continues(left, stretch.start, stretch.end):
            kept = True
        elif claim.opened or left or stretch.holder:
            stretch.since = stretch.floor = now
        elif now < cluster.until:  # It has been heard all along, with every other server.
            stretch.since, kept = max(stretch.since, cluster.since), True
        else:
            stretch.since = now
        if claim.schema != table.schema and not (kept and table.schema is None):
            self._purge(name)  # Its TTLs may have changed.
        table.schema, stretch.holder, stretch.left = claim.schema, claim, None
        self._publish(name, stretch)
        return kept

    def _give_up(self, closed: Claim, now: float) -> None:
        for stretch in self._cut(closed.region):
            if stretch.left is closed:
                stretch.left, stretch.since, stretch.floor = None, now, now
                self._publish(closed.region[0], stretch)
        self._tidy(closed.region)

    def _doubt(self, region: Region, now: float) -> None:
        self._changes.engine.metrics.invalidations["range"] += 1
        for stretch in self._cut(region):
            stretch.since = stretch.floor = now
            self._publish(region[0], stretch)
        self._tidy(region)

    def _purge(self, table: bytes) -> None:
        self._changes.report(Record(Kind.PURGE, table, []))

    def _guarded(self, name: bytes) -> tuple[float, float]:
        """Since and until when a table of rights is heard. While it is closed, nothing changes."""
        since, until = self._guards[name][0], math.inf
        cluster = self._changes.lease
        for stretch in self._tables.get(name, Table()).stretches:
            since = max(since, stretch.since)
            if stretch.holder:
                until = min(until, stretch.holder.server.until)
            elif stretch.left or cluster.since == math.inf:
                until = min(until, self._guards[name][1] if stretch.left else -math.inf)
            else:
                since, until = max(since, cluster.since), min(until, cluster.until)
        return since, until

    def _weigh(self, claim: Claim) -> None:
        name = claim.region[0]
        wanted = self._strict(name)
        claim.server.strict += (wanted and claim.strict) - claim.wanted
        claim.wanted = wanted and claim.strict
        if wanted and not claim.strict and name not in self._warned and name not in ACCESS_TABLES:
            self._warned = {name, *itertools.islice(self._warned, 1000)}
            cure = "alter '%s', CONFIGURATION => {'palpatine.strict' => 'true'}"
            log.warning(f"strict reads bypass the cache until HBase is told: {cure}", escape(name))

    def _cut(self, region: Region) -> list[Stretch]:
        """Return stretches that cover just these keys."""
        name, start, end = region
        if name not in self._tables:
            self._tables[name] = Table()
        stretches = self._tables[name].stretches
        for key in start, end:
            at = bisect_right(stretches, key, key=_start)
            if (whole := stretches[at - 1]).start < key < whole.end:
                stretches.insert(at, replace(whole, start=key))
                whole.end = key
        first = bisect_left(stretches, start, key=_start)
        return stretches[first : bisect_left(stretches, end, first, key=_start)]

    def _tidy(self, region: Region) -> None:
        """Join the neighbours that need not be told apart, and forget tables that have gone."""
        name, start, end = region
        stretches = self._tables[name].stretches
        first = max(bisect_left(stretches, start, key=_start) - 1, 0)
        last = min(bisect_left(stretches, end, first, key=_start), len(stretches) - 1)
        many = last - first > _MAX_STRETCHES
        for at in range(last, first, -1):
            one, other = stretches[at - 1 : at + 1]
            alike = (one.claims, one.holder, one.left) == (other.claims, other.holder, other.left)
            equal = (one.since, one.floor) == (other.since, other.floor)
            if alike and (equal or many or not (one.claims or one.left)):
                one.end, one.since = other.end, max(one.since, other.since)
                one.floor = max(one.floor, other.floor)
                del stretches[at]
                self._publish(name, one)
        self._unclaimed.pop(name, None)
        if len(stretches) == 1 and not (stretches[0].claims or stretches[0].left):
            self._unclaimed[name] = None
        if len(self._unclaimed) > MAX_UNCLAIMED:
            oldest = next(iter(self._unclaimed))
            del self._unclaimed[oldest], self._tables[oldest]
            self._purge(oldest)

    def _publish(self, name: bytes, stretch: Stretch) -> None:
        holder, floor = stretch.holder, CLOSED if stretch.left else stretch.floor
        number = holder.server.number if holder else NOBODY if stretch.left else CLUSTER
        strict = holder is not None and holder.strict
        self._changes.coverage.assign(
            name, stretch.start, stretch.end, number, stretch.since, floor, strict
        )
