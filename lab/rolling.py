"""A simulated rolling restart, too large to run: what proxies keep, and what the feed costs them.

The region servers are models that send what the jar sends, as often as it does. Each proxy is the
product's own feed, cache and routes on a simulated clock, and reads its messages as from Redis.
"""

import itertools
import random
import time
from collections import Counter, deque
from dataclasses import dataclass, field

from palpatine.config import loader
from palpatine.mining.items import prefix_of
from palpatine.proxy.core.changes import Kind, Record
from palpatine.proxy.core.engine import Engine
from palpatine.proxy.core.metrics import Metrics
from palpatine.proxy.core.outlet import Outlet
from palpatine.proxy.feed import protocol
from palpatine.proxy.feed.receiver import Receiver
from palpatine.proxy.feed.stream import ChangeStream
from palpatine.proxy.net import clock
from palpatine.proxy.wire.codec import BINARY
from palpatine.proxy.wire.views import View

_STEP = 0.2  # seconds, which is a heartbeat
_TABLES, _FILES, _LISTS_A_SECOND = 20, 5, 20
_SETTINGS = "redis=redis://simulated", "feed.required=on", "cache.max_age=1000h"
_KEY = b"stream:"


@dataclass(frozen=True)
class Plan:
    servers: int = 200
    regions: int = 20_000
    proxies: int = 20
    hot_rows: int = 20_000
    reads: int = 1000  # a second, through each proxy
    writes: int = 200  # a second, behind them all
    moves: int = 250  # a second
    notes: bool = True  # Otherwise the servers have the first release's jar.
    restarts: int | None = None  # of servers, if not all


@dataclass(eq=False)
class Region:
    table: bytes
    start: bytes
    end: bytes
    server: "Server | None" = None
    flushes: int = 0
    written: bool = False

    def note(self, kind: Kind) -> Record:
        items = [bytes([2 * (kind != Kind.SERVING)]) + bytes(8), self.start, self.end]
        for number in range(self.flushes, self.flushes + _FILES * (kind != Kind.SERVING)):
            items += (
                hash((id(self), number)).to_bytes(8, signed=True),
                self.start,
                self.start + b"~",
            )
        return protocol.note(Record(kind, self.table, items))


@dataclass(eq=False)
class Server:
    name: bytes
    regions: dict[Region, None] = field(default_factory=dict)
    outbox: list[Record] = field(default_factory=list)
    sequence: int = 0
    roster: Record | None = None  # the last that it sent
    lists_at: float = 0


class SimulatedProxy:
    def __init__(self) -> None:
        settings = loader.load(None, list(_SETTINGS))
        self.engine = engine = Engine(settings, Metrics(), Outlet())
        self.feed, self._checker = Receiver(settings, ChangeStream(engine)), protocol.Checker(_KEY)
        self._view = str(View("row", [], {}))

    def hear(self, messages: list[bytes]) -> None:
        for _ in self.feed.intake.take(messages, self._checker):
            pass
        for _ in range(2):
            self.feed.review()
        while self.engine.cache.sweep():
            pass

    def read(self, table: bytes, row: bytes, value: bytes, now: float) -> str:
        route = self.engine.routes(BINARY).find(prefix_of(table, self._view))
        assert route
        if entry := route.fresh(row, now):
            return "hit" if entry.body == value else "stale"
        if route.bypasses(row, now) or not (fill := route.rows.begin(row, route.key, now)):
            return "bypass"
        self.engine.cache.complete(fill, value)
        return "miss"


class Simulation:
    def __init__(self, plan: Plan) -> None:
        self.plan, self.now = plan, 0.0
        self.counts: Counter[str] = Counter()
        self._random, self._starts = random.Random(1), itertools.count(1_700_000_000_000)
        self._servers = [self._server(number) for number in range(plan.servers)]
        self._list()
        each = plan.regions // _TABLES
        edges = [b"", *(b"key-%012d" % number for number in range(1, each)), b""]
        regions = [
            Region(b"table%d" % table, edges[at], edges[at + 1])
            for table in range(_TABLES)
            for at in range(each)
        ]
        for region, server in zip(regions, itertools.cycle(self._servers)):
            region.server, server.regions[region] = server, None
        self._rows = [
            (region, region.start + b"-%d" % number)
            for number, region in zip(range(plan.hot_rows), itertools.cycle(regions))
        ]
        self._values = [0] * plan.hot_rows
        self._proxies = [SimulatedProxy() for _ in range(plan.proxies)]

    def run(self) -> dict[str, Counter[str]]:
        """Return what was counted while the cluster was steady, and while it was restarted."""
        clock.simulate(lambda: self.now)
        try:
            self._idle(3)
            for proxy in self._proxies:
                for (region, row), value in zip(self._rows, self._values, strict=True):
                    proxy.read(region.table, row, b"%d" % value, self.now)
            self._idle(2 * self.plan.hot_rows / self.plan.reads)
            steady = self.counts = Counter()
            self._idle(20)
            self.counts = Counter()
            for number in range(self.plan.restarts or self.plan.servers):
                self._restart(number)
        finally:
            clock.simulate(None)
        return {"steady": steady, "restart": self.counts}

    def _server(self, number: int) -> Server:
        name = b"server-%03d.example.org,16020,%d" % (number, next(self._starts))
        return Server(name)

    def _list(self) -> None:
        self._roster = Record(Kind.ROSTER, b"", [server.name for server in self._servers])

    def _restart(self, number: int) -> None:
        """As graceful_stop.sh does: its regions go to the others, and then come back."""
        old = self._servers[0]
        regions = list(old.regions)
        self._move([(region, self._random.choice(self._servers[1:])) for region in regions])
        del self._servers[0]
        self._list()
        self._idle(_STEP)
        self._servers.append(new := self._server(number))
        self._list()
        self._idle(_STEP)
        self._move([(region, new) for region in regions])

    def _move(self, moves: list[tuple[Region, Server]]) -> None:
        waiting, opening = deque(moves), list[tuple[Region, Server]]()
        while waiting or opening:
            for region, server in opening:
                region.server, server.regions[region] = server, None
                self._tell(server, region, Kind.OPENED)
            count = min(round(self.plan.moves * _STEP), len(waiting))
            opening = [waiting.popleft() for _ in range(count)]
            for region, _ in opening:
                assert region.server
                del region.server.regions[region]
                region.flushes, region.written = region.flushes + region.written, False
                self._tell(region.server, region, Kind.CLOSED)
                region.server = None
            self.counts["moves"] += len(opening)
            self._step()

    def _tell(self, server: Server, region: Region, kind: Kind) -> None:
        server.outbox.append(Record(Kind.TABLE, region.table, [b""] * self.plan.notes))
        server.outbox += [region.note(kind)] if self.plan.notes else []

    def _idle(self, seconds: float) -> None:
        for _ in range(round(seconds / _STEP)):
            self._step()

    def _step(self) -> None:
        messages, plan = [], self.plan
        self.now += _STEP / 2
        for at in self._random.choices(range(plan.hot_rows), k=round(plan.writes * _STEP)):
            region, row = self._rows[at]
            if server := region.server:
                self._values[at] += 1
                region.written = True
                server.outbox.append(Record(Kind.ROWS, region.table, [row]))
                messages.append(self._message(server))
        messages += map(self._message, self._random.sample(self._servers, len(self._servers)))
        started = time.process_time_ns()
        for proxy in self._proxies:
            proxy.hear(messages)
        self.counts["feed_ns"] += (time.process_time_ns() - started) // plan.proxies
        self.counts.update(messages=len(messages), bytes=sum(map(len, messages)))
        self.counts["milliseconds"] += round(1000 * _STEP)
        self.now += _STEP / 2
        for proxy in self._proxies:
            for at in self._random.choices(range(plan.hot_rows), k=round(plan.reads * _STEP)):
                (region, row), value = self._rows[at], b"%d" % self._values[at]
                self.counts[proxy.read(region.table, row, value, self.now)] += 1

    def _message(self, server: Server) -> bytes:
        records, server.outbox = server.outbox, []
        if lists := self.now >= server.lists_at:
            turns = (len(self._servers) - 1) // _LISTS_A_SECOND if self.plan.notes else 0
            server.lists_at = self.now + 1 + turns
            records += [region.note(Kind.SERVING) for region in server.regions if self.plan.notes]
        if lists or server.roster is not self._roster:
            server.roster = self._roster
            records.insert(0, self._roster)
        message = protocol.encode(
            protocol.Header(server.name, server.sequence, self.now, 0.1), records
        )
        server.sequence += 1
        return message + protocol.sign(_KEY, message)


def hit_rate(counts: Counter[str]) -> float:
    return counts["hit"] / sum(counts[name] for name in ("hit", "miss", "bypass", "stale"))
