"""One workload, direct and through a proxy with each heuristic."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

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


def compare(
    rig: Rig,
    label: str,
    workloads: Iterator[Workload],
    delays: Sequence[float],
    contenders: Sequence[str] = CONTENDERS,
) -> Iterator[Row]:
    """Each contender learns with no delay, and is then measured at each delay in turn."""
    for name in rig.track(contenders, label):
        workload, proxy = next(workloads), None
        rig.delay.value = 0
        with contextlib.ExitStack() as stack:
            if name != DIRECT:
                settings = [
                    f"prefetch.heuristic={'off' if name == CACHE_ONLY else name}",
                    f"cache.size={workload.cache_size}",
                    "mining.interval=1s",
                    *workload.settings,
                ]
                proxy = stack.enter_context(rig.proxy(*settings, distant=True))
            connection = stack.enter_context(connect(proxy.address if proxy else rig.distant))
            if proxy:
                workload.learn(connection)
                proxy.await_model()
            for delay in delays:
                rig.delay.value, watch = delay, Stopwatch()
                with counting(proxy) as counts:
                    workload.measure(connection, watch, direct=proxy is None)
                case = {"case": label, "delay_ms": 1000 * delay, "contender": name}
                yield case | watch.summary() | counts | workload.extras(watch)
