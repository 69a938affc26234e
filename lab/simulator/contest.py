"""The contenders by name, and running several at once."""

import gc
import multiprocessing
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, wait
from dataclasses import dataclass
from functools import partial
from typing import get_args

from rich.progress import Progress

from palpatine.cache.policies import POLICIES
from palpatine.config.settings import Heuristic, Settings

from .eviction import Belady, Lru, SizedLru, Yardstick
from .prefetchers import Mithril, ProbabilityGraph
from .product import replay
from .trace import Capacity, Score, Trace

PRODUCT = "palpatine"
YARDSTICKS: dict[str, Callable[[Trace, Capacity], Yardstick]] = {
    "lru": Lru,
    "belady": Belady,
    "size-lru": SizedLru,
    "size-oracle": partial(Belady, sized=True),
    "mithril": Mithril,
    "probability-graph": ProbabilityGraph,
}
HEURISTICS = [name for name in get_args(get_args(Heuristic)[0]) if name != "off"]
NAMES = list(dict.fromkeys([*YARDSTICKS, *POLICIES, *HEURISTICS]))
_MAX_PROCESSES = 4


@dataclass
class Contest:
    trace: Trace
    settings: Settings
    latency: float = 0

    def score(self, name: str, capacity: Capacity, advance: Callable[[int], None]) -> Score:
        """A policy's name runs it with no prefetching, or with a `+`, with the heuristic set."""
        if name in YARDSTICKS:
            return YARDSTICKS[name](self.trace, capacity).run(name)
        settings = self.settings
        if name.endswith("+"):
            settings = settings.vary("cache", policy=name[:-1])
        elif name != PRODUCT:
            tables = {
                n: t.model_copy(update={"heuristic": None}) for n, t in settings.tables.items()
            }
            settings = settings.vary("prefetch", heuristic="off" if name in POLICIES else name)
            settings = settings.model_copy(update={"tables": tables})
        if name in POLICIES:
            settings = settings.vary("cache", policy=name)
        return replay(name, self.trace, capacity, settings, self.latency, advance)

    def run(self, heats: Sequence[tuple[str, Capacity]], progress: Progress) -> list[Score]:
        """Forked processes share the trace, which is large."""
        context, each = multiprocessing.get_context("fork"), len(self.trace.accesses)
        done = context.RawArray("q", len(heats))

        def score(number: int) -> Score:
            def advance(count: int) -> None:
                done[number] += count

            gc.set_threshold(1_000_000, 20, 100)
            result = self.score(*heats[number], advance)
            done[number] = each
            return result

        gc.freeze()
        processes = min(len(heats), os.cpu_count() or 1, _MAX_PROCESSES)
        with ProcessPoolExecutor(processes, context, _jobs.append, (score,)) as pool:
            futures = [pool.submit(_work, number) for number in range(len(heats))]
            try:
                with progress:  # Its thread must start after the fork.
                    task = progress.add_task("replaying", total=each * len(heats))
                    while wait(futures, 0.25).not_done:
                        progress.update(task, completed=sum(done))
            except BaseException:
                for child in multiprocessing.active_children():
                    child.kill()
                raise
        return [future.result() for future in futures]


_jobs: list[Callable[[int], Score]] = []


def _work(number: int) -> Score:
    return _jobs[0](number)
