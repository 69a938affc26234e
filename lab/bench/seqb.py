"""SEQB, the paper's workload of recurring sequences, and its variations.

The frequent sequences are the root-to-leaf paths, of 3 to 10 reads, of random binary trees with up
to eight leaves. A session follows the sequence of a rank drawn by Zipf's law. The ranks run a
quarter past the end of the list, and those read random cells.
"""

import random
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any

from palpatine.cache.entry import OVERHEAD

from .compare import TURNS, Workload
from .rig import Rig, Stopwatch
from .scratch import Cells

CELL = 1000
COLUMNS = 64  # of a wide row
_ENTRY = CELL + OVERHEAD + 80
DRIFT_SETS, MININGS = 5, 5  # the second for each set


@dataclass(frozen=True)
class Shape:
    cells: int = 20_000
    sequences: int = 320
    learn: int = 1500  # sessions
    measure: int = 300
    drift: int = 480  # sessions for each set of sequences
    zipf: float = 1
    cache: float = 2  # as a share of what the sequences read
    think: float = 0
    writes: float = 0
    columns: bool = False  # The sequences are of columns, each time within a random row.
    settings: tuple[str, ...] = ()


# Settings that spend more of HBase's time to save more of the client's.
GENEROUS = "prefetch.budget=300%", "prefetch.min_precision=5%", "cache.prefetch_share=30%"
# Its cache comes to the paper's usual 32 MB.
PAPER = Shape(2_300_000, 10_240, learn=10_000, measure=10_000, drift=10_000, cache=0.6)


def key(number: int) -> bytes:
    return b"%08x" % (number * 2654435761 % 2**32)


def rows_for(shape: Shape) -> Iterator[tuple[bytes, Cells]]:
    generator, width = random.Random(0), COLUMNS if shape.columns else 1
    for number in range(shape.cells // width):
        yield key(number), {b"f:%d" % column: generator.randbytes(CELL) for column in range(width)}


def grow_paths(generator: random.Random, count: int, items: int) -> list[list[int]]:
    paths: list[list[int]] = []
    while len(paths) < count:
        tree = [generator.sample(range(items), generator.randint(3, 10))]
        forks: set[tuple[int, ...]] = set()
        for _ in range(generator.randint(0, 7)):
            trunk = generator.choice(tree)
            shared = trunk[: generator.randint(1, len(trunk) - 1)]
            if tuple(shared) not in forks:
                forks.add(tuple(shared))
                length = generator.randint(max(3, len(shared) + 1), 10)
                tree.append(shared + generator.sample(range(items), length - len(shared)))
        paths += tree
    generator.shuffle(paths)
    return paths[:count]


class Seqb(Workload):
    def __init__(self, table: str, shape: Shape, seed: int) -> None:
        self._table, self.shape, self._random = table, shape, random.Random(seed)
        self.settings = shape.settings
        self.choose_sequences()
        hot = shape.cells if shape.columns else len({i for path in self._paths for i in path})
        self.cache_entries = int(shape.cache * hot)
        self.cache_size = self.cache_entries * _ENTRY

    def choose_sequences(self) -> None:
        shape = self.shape
        count, self._items = (8, COLUMNS) if shape.columns else (shape.sequences, shape.cells)
        self._paths = grow_paths(self._random, count, self._items)
        self._weights = list(accumulate(rank**-shape.zipf for rank in range(1, count * 5 // 4 + 1)))

    def sessions(self, count: int) -> Iterator[tuple[list[int], bool]]:
        """The items of each, and whether they are a frequent sequence."""
        dice = self._random
        for rank in dice.choices(range(len(self._weights)), cum_weights=self._weights, k=count):
            if rank < len(self._paths):
                yield self._paths[rank], True
            else:
                yield dice.sample(range(self._items), dice.randint(3, 10)), False

    def learn(self, connection: Any) -> None:
        self.run(connection, Stopwatch(), self.shape.learn, think=0)

    def measure(self, connection: Any, watch: Stopwatch, direct: bool) -> None:
        sessions = self.shape.measure // TURNS // (3 if direct else 1)
        self.run(connection, watch, sessions, self.shape.think, direct)

    def run(
        self, connection: Any, watch: Stopwatch, sessions: int, think: float, direct: bool = False
    ) -> None:
        table, generator, shape = connection.table(self._table), self._random, self.shape
        for items, _ in self.sessions(sessions):
            # A session is a connection's reads. Reconnecting ends one without waiting out the gap.
            if not direct:
                connection.close()
                connection.open()
            wide = key(generator.randrange(shape.cells // COLUMNS))
            for item in items:
                row, column = (wide, b"f:%d" % item) if shape.columns else (key(item), b"f:0")
                if generator.random() < shape.writes:
                    watch.time(table.put, row, {column: generator.randbytes(CELL)})
                else:
                    assert len(watch.time(table.row, row, [column])[column]) == CELL
                if think:
                    time.sleep(think)


class Drift(Seqb):
    """Five unrelated sets of sequences in turn, with nothing learned beforehand."""

    def __init__(self, table: str, shape: Shape, seed: int) -> None:
        super().__init__(table, shape, seed)
        self._turn = 0
        reads = shape.measure // DRIFT_SETS * sum(map(len, self._paths)) // len(self._paths)
        self.settings = "mining.interval=0", f"mining.log_size={reads // MININGS}"

    def learn(self, connection: Any) -> None:
        pass

    def measure(self, connection: Any, watch: Stopwatch, direct: bool) -> None:
        if not self._turn % (TURNS // DRIFT_SETS):
            self.choose_sequences()
        self._turn += 1
        super().measure(connection, watch, direct)


def hot_set(base: Shape) -> Shape:
    return replace(base, zipf=0.5, cache=0.1)


def drifting(base: Shape) -> Shape:
    sequences, sessions = base.sequences // DRIFT_SETS, base.drift * DRIFT_SETS
    return replace(hot_set(base), sequences=sequences, cache=1 / 3, measure=sessions)


def sized(rig: Rig) -> Shape:
    return PAPER if rig.paper else Shape()
