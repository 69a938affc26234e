"""The seeded comparison: whatever is read through the proxy is read direct too, and must match.

Writes go through the proxy alone. One call is made at a time, by any of several clients, so the
two sides can differ only where HBase changes by itself: as a cell expires, or a table is flushed.
There the gateway is asked before and after the proxy, and it must disagree with the proxy twice.
"""

import contextlib
import random
import time
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from palpatine.config.units import HostPort

from .. import LabError
from ..hbase.distributed import Operator
from ..hbase.idls import Idls
from .calls import LAPSE, Calls, Scan, Thrift1Calls, Thrift2Calls
from .line import Call, Line, failed
from .tables import KEYS, LARGE_KEYS, LARGE_VALUE, STATEFUL_FILTERS, Table, new_table, new_tables

# The clients share a small pool. A compaction or a failed write does not shut the cache for long.
SETTINGS = ("upstream.pool=2", "cache.write_quarantine=500ms", "mining.interval=500ms")
_DIALECTS = [(True, False)] * 6 + [(False, False), (True, True)]  # framed, compact
_SPLITS = [b"ab", b"b", b"p0:2", b"p1:1", b"p1:4", b"p2:3"]  # The operator takes keys as text.
_SHOWN = 20_000  # characters of a reply that differs
_META = b"hbase:meta"


class Difference(LabError):
    pass


class Comparison:
    def __init__(
        self, idls: Idls, service: int, gateways: dict[int, HostPort], proxy: HostPort, seed: int
    ) -> None:
        """`gateways` has one of each service, since only Thrift2 can create a split table."""
        self.operations = 0  # calls through the proxy
        self._random = generator = random.Random(seed)
        self._calls: Calls = (
            Thrift1Calls(idls.one, idls.one.Hbase, generator)
            if service == 1
            else Thrift2Calls(idls.two, idls.two.THBaseService, generator)
        )
        self._idl2, self._admin = idls.two, gateways[2]
        self._direct = Line(gateways[service], self._calls.service)
        self._clients = [Line(proxy, self._calls.service, *dialect) for dialect in _DIALECTS]
        self._tables, self._large = new_tables(), new_table(b"large", [b"d", b"r"])
        self._recent: deque[Callable[[], object]] = deque(maxlen=300)
        self._later: deque[tuple[float, Call]] = deque()  # reads, and when to repeat each
        self.steps: dict[Callable[[Table], object], float] = {  # and how often each is taken
            self.read: 25,
            self.read_again: 45,
            self.write: 7,
            self.read_fleeting: 0.8,
            self.scan: 6,
            self.scan_slowly: 0.7,
            self.scan_large: 0.1,
            self.page: 0.7,
            self.scan_meta: 0.3,
            self.send_incomplete: 0.2,
            self.create_table: 0.01,
        }

    def run(self, operations: int) -> None:
        """Raises Difference."""
        choose, weights = self._random.choices, [table.weight for table in self._tables]
        steps, shares = list(self.steps), list(self.steps.values())
        with self._connected(), self._created(*self._tables, self._large):
            two = self._idl2
            for row in LARGE_KEYS:  # The proxy has not read the table yet.
                cell = two.TColumnValue(b"f", b"large", LARGE_VALUE, 1)
                self._administer("put", self._large.name, two.TPut(row, [cell]))
            while self.operations < operations:
                choose(steps, shares)[0](choose(self._tables, weights)[0])
                while self._later and self._later[0][0] < time.monotonic():
                    self._read_everywhere(self._later.popleft()[1])

    def run_splits(self, operator: Operator, rounds: int) -> None:
        """Repeat scans with stateful filters after a split, and after a merge.

        Thrift has no call for either, so the proxy must hear the feed. Raises Difference.
        """
        with self._connected():
            for _ in range(rounds):
                old, new = self._random.sample(_SPLITS, 2)
                # HBase merges no region that has just been split, so each has a table of its own.
                for action, *keys in ("split", new), ("merge", b"!", old):
                    with self._created(table := new_table(action.encode(), [old])):
                        scans = [
                            Scan(table.name, None, None, None, None, text, reverse, variant=10)
                            for text in STATEFUL_FILTERS
                            for reverse in (False, True)
                        ]
                        for scan in scans * 3:
                            self._scan(table, scan, 100, more=[])
                        operator(action, table.name.decode(), *(key.decode() for key in keys))
                        for scan in scans * 3:
                            self._scan(table, scan, 100, more=[])

    def read(self, table: Table) -> None:
        """Read one row in a few ways, so that narrower reads follow wider ones."""
        row = self._random.choice(KEYS)
        for _ in range(self._random.choice([1, 1, 3])):
            self._remember(partial(self._compare, self._calls.read(table, row), table.steady))

    def read_again(self, _: Table) -> None:
        if self._recent:
            back = int(len(self._recent) * self._random.random() ** 3)
            self._recent[-1 - back]()

    def write(self, table: Table) -> None:
        put = self._calls.put
        make = put if table.aged else self._random.choice([put, put, self._calls.write])
        self._change(make(table, self._random.choice(KEYS)))

    def read_fleeting(self, _: Table) -> None:
        """Read a row now, and again once a lapse or a flush has changed the answer."""
        table = self._random.choice([each for each in self._tables if each.lapses or each.flushes])
        writes, read = self._calls.fleeting(table, self._random.choice(KEYS))
        for write in writes:
            self._change(write)
        self._later.append((time.monotonic() + LAPSE, read))
        self._read_everywhere(read)
        if table.flushes:
            self._change(self._calls.flush(table))

    def scan(self, table: Table) -> None:
        scan = self._calls.scan(table)
        first = self._random.choice([1, 2, 3, 100, 100])
        self._remember(partial(self._scan, table, scan, first))

    def scan_slowly(self, table: Table) -> None:
        """Cache a range, and then read it a few rows at a time."""
        scan = self._calls.scan(table)._replace(stop=None, caching=1, before=None, variant=10)
        self._scan(table, scan, 100)
        self._scan(table, scan, 1, more=[1, 2, 1, 5, 5, 5, 100])

    def scan_large(self, _: Table) -> None:
        """Cache regions that are larger than one load, and read them again between writes."""
        pick, table = self._random.choice, self._large
        text, reverse = pick([(None, None)] * 3 + [(b"ColumnPrefixFilter('')", None), (None, True)])
        caching = pick([None, 1000, 10])
        scan = Scan(table.name, None, None, None, caching, text, reverse, variant=10)
        client = self._client()  # With several workers, the one that has cached them.
        self._scan(table, scan, 100, more=[], client=client)
        more = self._random.choices([0, 1, 5, 10], k=8)
        self._scan(table, scan, pick([1, 10, 30]), [*more, 100], client=client)

    def page(self, table: Table) -> None:
        """Start each scan after the last one's end."""
        pick = self._random.choice
        size, gap, text = pick([2, 3]), pick([b"\0", b"\0", b""]), pick([None, b"PageFilter(3)"])
        scan = Scan(table.name, pick(KEYS[:8]), None, None, pick([1, 1000]), text, variant=10)
        for _ in range(8):
            if not (rows := self._scan(table, scan, size, decode=True)):
                break
            scan = scan._replace(start=rows[-1].row + gap)
            if self._random.random() < 0.15:
                self.write(table)

    def scan_meta(self, table: Table) -> None:
        """Its keys are not in byte order."""
        scan = Scan(_META, table.name + b",,", table.name + b".,,", variant=10)
        for _ in range(2):
            self._settle(partial(self._whole, scan, 100))

    def create_table(self, table: Table) -> None:
        other = Table(table.name + b"_new", 0, {})
        for call in self._calls.create(other.name):
            self.scan_meta(other)
            self._change(call)

    def send_incomplete(self, table: Table) -> None:
        """The gateway may leave the rest of it unread, so neither connection is used again."""
        self._compare(self._calls.incomplete(table), True, client := self._client())
        client.reconnect()
        self._direct.reconnect()
        self.write(table)

    @contextlib.contextmanager
    def _connected(self) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            for line in self._direct, *self._clients:
                stack.callback(line.close)
            try:
                yield
            except OSError as error:
                raise Difference(f"operation {self.operations}: {error!r}") from None

    @contextlib.contextmanager
    def _created(self, *tables: Table) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            for table in tables:
                self._administer(*table.create(self._idl2))
                for method in "deleteTable", "disableTable":
                    stack.callback(
                        self._administer, method, self._idl2.TTableName(None, table.name)
                    )
            for table in tables:
                for row in KEYS[::2] + KEYS[-15:]:
                    self._change(self._calls.put(table, row))
            yield

    def _administer(self, *call: Any) -> None:
        with contextlib.closing(Line(self._admin, self._idl2.THBaseService)) as line:
            if isinstance(error := line.ask(*call), Exception):
                raise LabError(f"{call[0]} failed: {error}")

    def _read_everywhere(self, call: Call) -> None:
        """Each client may have another worker."""
        for client in self._clients:
            self._compare(call, False, client)

    def _remember(self, step: Callable[[], object]) -> None:
        self._recent.append(step)
        step()

    def _client(self) -> Line:
        return self._random.choice(self._clients)

    def _change(self, call: Call) -> None:
        self.operations += 1
        if isinstance(error := self._client().ask(*call), Exception):
            raise self._difference(call, None, error)

    def _compare(
        self, call: Call, steady: bool, client: Line | None = None, twin: Call | None = None
    ) -> bytes:
        """Return the proxy's reply. `twin` is the gateway's call, if that is another."""
        direct, client = self._direct, client or self._client()
        self.operations += 1
        direct.send(twin or call)
        direct.wait()
        client.send(call)
        if direct.replies(reply := client.reply()):
            return reply
        got, expected = _gist(direct.meaning(reply)), _gist(direct.meaning(direct.reply()))
        refused = isinstance(got, str) and got == expected
        if not refused and (steady or _gist(direct.ask(*call)) == expected):
            raise self._difference(call, expected, got)
        return reply

    def _scan(
        self,
        table: Table,
        scan: Scan,
        first: int,
        more: list[int] | None = None,
        decode: bool = False,
        client: Line | None = None,
    ) -> list[Any]:
        """Read two scanners in step, with writes in between. Return the first rows, if asked.

        `first` and `more` are the rows that each fetch asks for. `client` opens the scanner.
        """
        if not table.steady:
            rows = self._settle(partial(self._whole, scan, first))
            return rows if isinstance(rows, list) else []
        calls, chance, opening = self._calls, self._random.random, self._calls.open(scan)
        self.operations += 1
        ours, theirs = (client or self._client()).ask(*opening), self._direct.ask(*opening)
        if isinstance(ours, Exception) or isinstance(theirs, Exception):
            if _gist(ours) != _gist(theirs):
                raise self._difference(opening, theirs, ours)
            return []
        if more is None:
            fetches = self._random.choice([0, 0, 0, 1, 2, 6])
            more = self._random.choices([0, 1, 2, 5, 100], k=fetches)
        replies, history = list[bytes](), [opening]
        try:
            for count in first, *more:
                while chance() < (0.3 if replies else 0.02):
                    history.append(calls.put(table, self._random.choice(KEYS)))
                    self._change(history[-1])
                history.append(fetch := (calls.fetch, ours, count))
                replies.append(self._compare(fetch, True, twin=(calls.fetch, theirs, count)))
                if failed(replies[-1]):
                    break
        except Difference as difference:
            raise Difference(f"{difference}\n  after: {history}") from None
        self._compare((calls.close, ours), True, twin=(calls.close, theirs))
        rows = self._direct.meaning(replies[0]) if decode else []
        return rows if isinstance(rows, list) else []

    def _whole(self, scan: Scan, count: int, line: Line) -> tuple[Call, Any]:
        calls, opening = self._calls, self._calls.open(scan)
        if line is not self._direct:
            self.operations += 3
        rows = scanner = line.ask(*opening)
        if not isinstance(scanner, Exception):
            rows = line.ask(calls.fetch, scanner, count)
            line.ask(calls.close, scanner)
        return opening, _gist(rows)

    def _settle(self, read: Callable[[Line], tuple[Call, Any]]) -> Any:
        (call, expected), (_, got) = read(self._direct), read(self._client())
        if got != expected and read(self._direct)[1] == expected:
            raise self._difference(call, expected, got)
        return got

    def _difference(self, call: Call, expected: object, got: object) -> Difference:
        where = f"operation {self.operations}: {call}"
        return Difference(
            f"{where}\n  direct:  {expected!s:.{_SHOWN}}\n  through: {got!s:.{_SHOWN}}"
        )


def _gist(meaning: Any) -> Any:
    """An exception's text holds times and a stack trace, so only its type is compared."""
    return type(meaning).__name__ if isinstance(meaning, Exception) else meaning
