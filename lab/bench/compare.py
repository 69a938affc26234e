"""One workload, direct and through a proxy with each heuristic.

The contenders are measured in short turns, so that a machine or a JVM whose speed drifts treats
them all alike.
"""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

from ..processes import Proxy
from .rig import Rig, Row, Stopwatch, T, counting
from .scratch import connect

DIRECT, CACHE_ONLY = "direct", "cache only"
CONTENDERS = (DIRECT, CACHE_ONLY, "fetch-all", "top-n", "progressive", "adaptive")
TURNS = 10


def in_turns(sides: Sequence[T], turns: int) -> list[T]:
    """They read the same rows, and the first pays for HBase's block cache. So each goes first."""
    return [sides[(turn + at) % len(sides)] for turn in range(turns) for at in range(len(sides))]


class Workload(ABC):
    """Each contender gets a new one, with the same seed."""

    cache_size: int
    settings: tuple[str, ...] = ()

    @abstractmethod
    def learn(self, connection: Any) -> None: ...

    @abstractmethod
    def measure(self, connection: Any, watch: Stopwatch, direct: bool) -> None:
        """Take one of `TURNS` turns. With no cache, a shorter one gives the same means."""

    def extras(self, watch: Stopwatch) -> Row:
        """More columns for the turns since the last call."""
        return {}


class Contender:
    def __init__(self, stack: contextlib.ExitStack, rig: Rig, name: str, workload: Workload):
        self.name, self.workload = name, workload
        self.proxy: Proxy | None = None
        self._config = rig.folder / f"{id(self)}.yaml"
        if name != DIRECT:
            self._config.write_text("mining: {interval: 1s}")
            heuristic = "off" if name == CACHE_ONLY else name.split(",")[0]
            settings = f"prefetch.heuristic={heuristic}", f"cache.size={workload.cache_size}"
            proxy = rig.proxy(
                *settings, *workload.settings, upstream=rig.distant, config=self._config
            )
            self.proxy = stack.enter_context(proxy)
        self.address = self.proxy.address if self.proxy else rig.distant

    def learn(self) -> None:
        """It mines every second meanwhile, and afterwards at the default interval."""
        if self.proxy:
            with connect(self.address) as connection:
                self.workload.learn(connection)
            self.proxy.await_model()
            self._config.write_text("")


def race(
    rig: Rig, label: str, contenders: Sequence[Contender], delays: Sequence[float]
) -> list[Row]:
    """Each contender learns with no delay, and is then measured at each delay in turn.

    At the paper's sizes only the first delay is measured, since the paper had a network.
    """
    rig.set_delay(0)
    rows = []
    for each in rig.track(contenders, f"{label}: learning"):
        each.learn()
    for delay in delays[:1] if rig.paper else delays:
        rig.set_delay(delay)
        watches = {each: Stopwatch() for each in contenders}
        with contextlib.ExitStack() as stack:
            counts = {each: stack.enter_context(counting(each.proxy)) for each in contenders}
            for each in rig.track(in_turns(contenders, TURNS), f"{label}: measuring"):
                # A gateway would drop a connection that waited out the others' turns.
                with connect(each.address) as client:
                    each.workload.measure(client, watches[each], direct=each.proxy is None)
        for each, watch in watches.items():
            case = {"case": label, "delay_ms": 1000 * delay, "contender": each.name}
            rows.append(case | watch.summary() | counts[each] | each.workload.extras(watch))
    return rows


def compare(
    rig: Rig, label: str, workloads: Mapping[str, Workload], delays: Sequence[float]
) -> list[Row]:
    with contextlib.ExitStack() as stack:
        return race(
            rig, label, [Contender(stack, rig, *each) for each in workloads.items()], delays
        )
