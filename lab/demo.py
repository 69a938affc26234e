"""The demo: one happybase workload direct, through the cache, and with prefetching."""

import contextlib
from itertools import cycle
from pathlib import Path

from rich.progress import Progress

from palpatine.config.settings import Prefetch
from palpatine.config.units import HostPort

from .bench import derived, seqb
from .bench.compare import CACHE_ONLY, DIRECT, Contender, race
from .bench.rig import Rig, Row, Stopwatch
from .bench.scratch import connect
from .gateway.server import EmbeddedGateway

SIMULATED_DELAY = 0.005
SHAPE = seqb.hot_set(seqb.Shape(cells=3000, sequences=120, learn=600, measure=180, think=0.001))
_USERS = range(1000)


class Demo:
    def __init__(self, stack: contextlib.ExitStack, upstream: HostPort | None, progress: Progress):
        """With no `upstream`, it starts the embedded gateway."""
        self._delay = 0 if upstream else SIMULATED_DELAY
        address = upstream or stack.enter_context(EmbeddedGateway()).address
        self._rig = rig = stack.enter_context(Rig(address, Path(), progress))
        table = stack.enter_context(rig.table(seqb.rows_for(SHAPE)))
        names = DIRECT, CACHE_ONLY, Prefetch().heuristic
        self._contenders = [Contender(stack, rig, n, seqb.Seqb(table, SHAPE, 1)) for n in names]
        assert self._contenders[-1].proxy
        self.proxy = self._contenders[-1].proxy

    def race(self) -> list[Row]:
        rows = race(self._rig, "sequences", self._contenders, [self._delay])
        return [
            {
                "": name,
                "mean ms": round(row["mean_ms"], 2),
                "speed-up": f"{rows[0]['mean_ms'] / row['mean_ms']:.1f}×",
                "hit rate": f"{row['hit_rate']:.0%}" if "hit_rate" in row else None,
            }
            for name, row in zip((DIRECT, CACHE_ONLY, "with prefetching"), rows, strict=True)
        ]

    def keep_reading(self) -> None:
        """Go on for ever, and add a table whose keys derive from one another."""
        with (
            self._rig.table(derived.rows_of(_USERS)) as users,
            connect(self.proxy.address) as client,
        ):
            for first in cycle(_USERS[::5]):
                self._contenders[-1].workload.measure(client, Stopwatch(), direct=False)
                derived.visit(client.table(users), _USERS[first : first + 5])
