"""A table whose cached rows are counted, with writers behind proxies and readers through them."""

import contextlib
import itertools
import re
import threading
import time

from thriftpy2.thrift import TException

from palpatine.lab.processes import Proxy, wait_for
from palpatine.lab.sockets import Relay
from tests.support import await_feed, background, connect

PARTS = "abcdef"  # Each is the first letter of some rows, and at first a region.
TIMEOUT = 2  # the default feed.timeout


def still(part):
    """Rows that nobody writes. The last few do not exist."""
    return [f"{part}{number}-still".encode() for number in range(10)]


class Watched:
    """A proxy, and the still rows that it asks HBase for."""

    def __init__(self, hbase, *settings, **options):
        self._relay, self._fetched = Relay(hbase.gateway.address), set()
        self._relay.tap = lambda data: self._fetched.update(re.findall(rb"(\w)\d-still", data))
        quiet = "cache.max_age=1h", "cache.audit=0", "prefetch.heuristic=off"
        self.proxy = Proxy(hbase.folder, self._relay.address, *quiet, *settings, **options)

    def __enter__(self):
        self.connection = connect(self.proxy.wait(), timeout=120_000)  # so, always one worker
        return self

    def __exit__(self, *error):
        self.proxy.kill()
        self._relay.stop()
        assert "Traceback" not in self.proxy.log, self.proxy.log

    def fetches(self, parts=PARTS):
        """Read some parts, and return those that did not come from the cache."""
        self._fetched.clear()
        for part in parts:
            assert len(self.table.rows(still(part))) == 7
        return "".join(sorted(part.decode() for part in self._fetched))

    def warm(self, parts=PARTS):
        wait_for(lambda: not self.fetches(parts), "every row to be a hit", 30)


class Traffic:
    def __init__(self, hbase, table, watched):
        self.hbase, self.name = hbase, table
        self.watched, self.reads, self.stale = watched, 0, []
        self._stop, self._running = threading.Event(), []
        self._acknowledged = {part: [] for part in PARTS}  # when each value was

    def __enter__(self):
        self.hbase.operator("create", self.name, *PARTS[1:])
        with connect(self.hbase.gateway).table(self.name).batch() as batch:
            for row in (row for part in PARTS for row in still(part)[:7]):
                batch.put(row, {b"f:v": b"still"})
        for watched in self.watched:
            await_feed(watched.proxy)
            watched.table = watched.connection.table(self.name)
            watched.warm()
        self._running = [background(self._write, PARTS[n::2]) for n in range(2)]
        self._running += [background(self._read, watched.proxy) for watched in self.watched]
        return self

    def __exit__(self, *error):
        self.stop()
        assert self.stale == []
        assert error[0] or self.reads > 0

    def stop(self):
        """Stop the writers and readers."""
        self._stop.set()
        for each in self._running:
            each.result(120)

    def operate(self, action, *words):
        return self.hbase.operator(action, self.name, *words)

    def parts_on(self, port):
        regions = self.hbase.operator.regions(self.name)
        return "".join(start or "a" for start, at in regions.items() if at == port)

    def lost(self, silent=0):
        """Once all but so many regions are heard, the parts that each proxy has to fetch."""
        with contextlib.closing(connect(self.hbase.gateway)) as connection:
            tables = [name.decode() for name in connection.tables()]  # Other tests' count too.

        def heard():
            time.sleep(0.3)
            regions = sum(len(self.hbase.operator.regions(name)) for name in tables) - silent
            return all(
                w.proxy.metric("feed_regions", state="heard") >= regions for w in self.watched
            )

        wait_for(heard, "every region to be heard", 60)
        time.sleep(0.3)  # A proxy renews leases ten times a second.
        return [watched.fetches() for watched in self.watched]

    def _write(self, parts):
        table = connect(self.hbase.gateway, timeout=120_000).table(self.name)
        for part in itertools.cycle(parts):
            if self._stop.wait(0.1):
                return
            with contextlib.suppress(TException):
                times = self._acknowledged[part]
                table.put(f"{part}5-busy".encode(), {b"f:v": (len(times) + 1).to_bytes(8)})
                times.append(time.monotonic())

    def _read(self, proxy):
        table = connect(proxy, timeout=120_000).table(self.name)
        for part in itertools.cycle(PARTS):
            if self._stop.wait(0.04):
                return
            due = time.monotonic() - TIMEOUT
            least = sum(when < due for when in self._acknowledged[part])
            with contextlib.suppress(TException):
                value = int.from_bytes(table.row(f"{part}5-busy".encode()).get(b"f:v", b""))
                self.reads += 1
                self.stale += [(part, value, least)] * (value < least)
