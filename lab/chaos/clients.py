"""The clients. Rows come in groups that are busy for a while, so each history stays short.

Each proxy has groups of its own, which must be linearizable. One row is shared: it is written and
read through every proxy, and written behind them all.
"""

import contextlib
import itertools
import random
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import happybase
from thriftpy2.thrift import TException

from palpatine.config.units import HostPort

from .history import NEVER, UNKNOWN, Operation

COLUMN = b"f:v"
# The last letter of a key: registers, a counter, and the shared register.
REGISTERS, COUNTER, OUTSIDE = "abcdef", "n", "o"
_OPERATIONS_PER_GROUP = 1500
_DIALECTS = [(t, p) for t in ("buffered", "framed") for p in ("binary", "compact")]


def value_in(cells: dict[bytes, bytes]) -> int:
    return int.from_bytes(cells.get(COLUMN, b""))


class Clients:
    def __init__(self, table: str, operations: int) -> None:
        self.history: list[Operation] = []
        self.failures = 0
        self.stop = threading.Event()
        self._table, self._operations = table, operations
        self._values = itertools.count(1)

    @property
    def done(self) -> bool:
        return self.stop.is_set() or len(self.history) >= self._operations

    def run(self, address: HostPort, seed: int, home: str) -> None:
        generator = random.Random(seed)
        self._repeat(
            address, _DIALECTS[seed % len(_DIALECTS)], lambda t: self._step(t, generator, home)
        )

    def write_behind(self, address: HostPort) -> None:
        def step(table: Any) -> None:
            self._put(table, self._group("~", OUTSIDE))
            time.sleep(0.02)

        self._repeat(address, _DIALECTS[0], step)

    def read_back(self, address: HostPort) -> None:
        """End every row's history with what HBase holds."""
        rows = sorted({op.row for op in self.history})
        with contextlib.closing(happybase.Connection(*address)) as connection:
            for at in range(0, len(rows), 500):
                self._read(connection.table(self._table), rows[at : at + 500])

    def _repeat(
        self, address: HostPort, dialect: tuple[str, str], step: Callable[[Any], None]
    ) -> None:
        while not self.done:
            try:
                connection = happybase.Connection(
                    *address, timeout=60_000, transport=dialect[0], protocol=dialect[1]
                )
                with contextlib.closing(connection):
                    while not self.done:
                        step(connection.table(self._table))
            except (TException, OSError):
                self.failures += 1
                time.sleep(0.2)

    def _group(self, home: str, letters: str) -> list[str]:
        return [
            f"{len(self.history) // _OPERATIONS_PER_GROUP:06}{home}{letter}" for letter in letters
        ]

    def _step(self, table: Any, generator: random.Random, home: str) -> None:
        rows = self._group("~", OUTSIDE) + self._group(home, REGISTERS + COUNTER)
        roll = generator.random()
        if roll < 0.2:
            self._put(table, generator.sample(rows[:-1], generator.choice([1, 1, 2])))
        elif roll < 0.25:
            with self._writing([rows[-1]], "i", UNKNOWN) as result:
                result[0] = table.counter_inc(rows[-1].encode(), COLUMN)
        elif roll < 0.32:
            self._scan(table, rows[1][:-1], generator)
        elif roll < 0.45:
            self._read(table, generator.sample(rows, 3))
        else:  # Runs of rows in order give the miner something to prefetch.
            for row in rows[generator.choice([0, 4]) :][:4]:
                self._read(table, [row])

    def _put(self, table: Any, rows: list[str]) -> None:
        value = next(self._values)
        with self._writing(rows, "w", value), table.batch(transaction=True) as batch:
            for row in rows:
                batch.put(row.encode(), {COLUMN: value.to_bytes(8)})

    @contextlib.contextmanager
    def _writing(self, rows: list[str], kind: str, value: int) -> Iterator[list[int]]:
        start, end, result = time.monotonic_ns(), NEVER, [value]
        try:
            yield result
            end = time.monotonic_ns()
        finally:
            self.history += [Operation(row, kind, start, end, result[0]) for row in rows]

    def _read(self, table: Any, rows: list[str]) -> None:
        keys, start = [row.encode() for row in rows], time.monotonic_ns()
        found = dict(table.rows(keys)) if len(keys) > 1 else {keys[0]: table.row(keys[0])}
        self._saw(rows, found, start)

    def _scan(self, table: Any, group: str, generator: random.Random) -> None:
        """A row that has never been written is absent, so this also checks for new rows."""
        letters, start = sorted(REGISTERS + COUNTER), time.monotonic_ns()
        first, last = sorted(generator.sample(range(len(letters)), 2))
        rows = [group + letter for letter in letters[first:last]]
        bounds = rows[0].encode(), (group + letters[last]).encode()
        self._saw(rows, dict(table.scan(*bounds, batch_size=generator.choice([2, 100]))), start)

    def _saw(self, rows: list[str], found: dict[bytes, Any], start: int) -> None:
        end = time.monotonic_ns()
        values = [value_in(found.get(row.encode(), {})) for row in rows]
        self.history += [
            Operation(r, "r", start, end, v) for r, v in zip(rows, values, strict=True)
        ]
