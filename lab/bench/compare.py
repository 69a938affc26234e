"""One workload, direct and through a proxy with each heuristic."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

from ..processes import Proxy
from .rig import Rig, Row, Stopwatch, connect, counting

DIRECT, CACHE_ONLY = "direct", "cache only"
CONTENDERS = (DIRECT, CACHE_ONLY, "fetch-all", "top-n", "progressive", "adaptive")


class Workload(ABC):
    """Each contender gets a new one, with the same seed."""

    cache_size: int
    settings: tuple[str, ...] = ()

    @abstractmethod
    def learn(self, connection: Any) -> None: ...

    @abstractmethod
    def measure(self, connection: Any, watch: Stopwatch, direct: bool) -> None:
        """With no cache in the way (`direct`), a shorter run gives the same means."""

    def extras(self, watch: Stopwatch) -> Row:
        """More columns for the last measurement."""
        return {}


def proxy_for(rig: Rig, contender: str, workload: Workload) -> Proxy:
    heuristic = "off" if contender == CACHE_ONLY else contender
    settings = f"prefetch.heuristic={heuristic}", f"cache.size={workload.cache_size}"
    return rig.proxy(*settings, "mining.interval=1s", *workload.settings, distant=True)


def trial(rig: Rig, workload: Workload, proxy: Proxy | None, delays: Sequence[float]) -> list[Row]:
    """Learn with no delay, and then measure at each delay in turn."""
    rig.delay.value, rows = 0, []
    with connect(proxy.address if proxy else rig.distant) as connection:
        if proxy:
            workload.learn(connection)
            proxy.await_model()
        for delay in delays:
            rig.delay.value, watch = delay, Stopwatch()
            with counting(proxy) as counts:
                workload.measure(connection, watch, direct=proxy is None)
            rows.append(watch.summary() | counts | workload.extras(watch))
    return rows


def compare(
    rig: Rig,
    label: str,
    workloads: Iterator[Workload],
    delays: Sequence[float],
    contenders: Sequence[str] = CONTENDERS,
) -> Iterator[Row]:
    for name in rig.track(contenders, label):
        workload = next(workloads)
        with (
            contextlib.nullcontext() if name == DIRECT else proxy_for(rig, name, workload) as proxy
        ):
            for delay, row in zip(delays, trial(rig, workload, proxy, delays), strict=True):
                yield {"case": label, "delay_ms": 1000 * delay, "contender": name} | row
