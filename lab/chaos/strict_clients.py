"""Clients that read and write the same rows through proxies and behind them.

Rows come in groups that are busy for a while, so each history stays short, and each group has a row
in every part of the table. A row has one writer, because HBase's own client may apply a put twice
when a server dies, and that alone is not linearizable if another write comes between.
"""

import contextlib
import itertools
import random
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import happybase
from thriftpy2.thrift import TException

from palpatine.config.units import HostPort

from .. import LabError
from ..hbase.distributed import Operator
from .clients import COLUMN, value_in
from .history import NEVER, Operation

LETTERS, LOADED = "abcdefgh", "z"
_OPERATIONS_PER_GROUP = 1500
Tables = list[Any]  # the gateway's, and then each proxy's


class StrictClients:
    def __init__(self, table: str, addresses: Sequence[HostPort]) -> None:
        """The first address is a gateway's, and the others are proxies'."""
        self.history: list[Operation] = []
        self.failures = self.loads = 0
        self.stop = threading.Event()
        self._table, self._addresses = table, addresses
        self._values = itertools.count(1)
        self._loading: str | None = None  # the row

    def write(self, letters: str, seed: int) -> None:
        generator = random.Random(seed)

        def step(tables: Tables) -> None:
            rows = generator.sample(self._rows(letters), generator.choice([1, 1, 1, 2]))
            way = tables[0] if generator.random() < 0.8 else generator.choice(tables[1:])
            with self._writing(rows) as value, way.batch(transaction=True) as batch:
                for row in rows:
                    batch.put(row.encode(), {COLUMN: value.to_bytes(8)})
            self._read(generator.choice(tables[1:]), rows)
            time.sleep(0.01)

        self._repeat(step)

    def read(self, seed: int) -> None:
        """What HBase has shown, no proxy may then fail to show."""
        generator = random.Random(seed)

        def step(tables: Tables) -> None:
            rows = [*self._rows(LETTERS), self._loading or self._rows(LOADED)[0]]
            rows = generator.sample(rows, generator.choice([1, 3, len(rows)]))
            if generator.random() < 0.4:
                self._read(tables[0], rows)
            for table in generator.sample(tables[1:], len(tables) - 1):
                if len(rows) == 1 and generator.random() < 0.2:
                    self._scan(table, rows[0])
                else:
                    self._read(table, rows)

        self._repeat(step)

    def load(self, operator: Operator) -> None:
        self._loading = row = self._rows(LOADED)[0]
        with contextlib.suppress(LabError), self._writing([row]) as value:
            operator("load", self._table, row, value)
            self.loads += 1
        self._loading = None

    def doubt(self, moment: int) -> None:
        """Take the writes that were under way at a moment as of unknown outcome."""
        for at, each in enumerate(self.history):
            if each.kind == "w" and each.start <= moment <= each.end:
                self.history[at] = each._replace(end=NEVER)

    def read_back(self) -> None:
        """End every row's history with what HBase holds."""
        rows = sorted({each.row for each in self.history})
        with contextlib.closing(happybase.Connection(*self._addresses[0])) as connection:
            for at in range(0, len(rows), 500):
                self._read(connection.table(self._table), rows[at : at + 500])

    def _repeat(self, step: Callable[[Tables], None]) -> None:
        while not self.stop.is_set():
            try:
                with contextlib.ExitStack() as stack:
                    tables = []
                    for address in self._addresses:
                        connection = happybase.Connection(*address, timeout=120_000)
                        stack.callback(connection.close)
                        tables.append(connection.table(self._table))
                    while not self.stop.is_set():
                        step(tables)
            except (TException, OSError):
                self.failures += 1
                time.sleep(0.2)

    def _rows(self, letters: str) -> list[str]:
        group = len(self.history) // _OPERATIONS_PER_GROUP
        return [f"{letter}{group:06}" for letter in letters]

    @contextlib.contextmanager
    def _writing(self, rows: list[str]) -> Iterator[int]:
        start, end, value = time.monotonic_ns(), NEVER, next(self._values)
        try:
            yield value
            end = time.monotonic_ns()
        finally:
            self.history += [Operation(row, "w", start, end, value) for row in rows]

    def _read(self, table: Any, rows: list[str]) -> None:
        keys, start = [row.encode() for row in rows], time.monotonic_ns()
        found = dict(table.rows(keys)) if len(keys) > 1 else {keys[0]: table.row(keys[0])}
        self._saw(rows, found, start)

    def _scan(self, table: Any, row: str) -> None:
        start = time.monotonic_ns()
        self._saw([row], dict(table.scan(row.encode(), row.encode() + b"~")), start)

    def _saw(self, rows: list[str], found: dict[bytes, Any], start: int) -> None:
        end = time.monotonic_ns()
        self.history += [
            Operation(row, "r", start, end, value_in(found.get(row.encode(), {}))) for row in rows
        ]
