"""What every benchmark stands on: a gateway, scratch tables, proxies and a delay."""

import contextlib
import statistics
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from ctypes import Array, c_double
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from rich.progress import Progress

from palpatine.config.units import HostPort

from .. import LabError
from ..hbase.cluster import Cluster, fetch_jars, running
from ..processes import Process, Proxy
from . import native
from .scratch import Cells, connect, scratch_table

T = TypeVar("T")
Row = dict[str, Any]  # one line of a report
_WARM_UP = 25_000  # reads
# A run can outlast the default age. The contender that learned first would lose its rows first.
_SETTINGS = "mining.model_file=off", "cache.max_age=1h"


class Rig(contextlib.ExitStack):
    def __init__(self, upstream: HostPort | None, cache: Path, progress: Progress) -> None:
        """With no `upstream`, a real HBase is started on first use, with its jars in `cache`."""
        super().__init__()
        self.upstream, self.cache, self.progress = upstream, cache, progress
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory()))
        self.paper = False  # Use the paper's sizes.
        self.seed = 1
        self.traces: Path | None = None  # a folder of them
        self.upstream2: HostPort | None = None  # a Thrift2 gateway to the cluster of `upstream`
        self.parts: Sequence[str] = ()  # the cases of this benchmark to run, or none for all
        self._warm = 0

    @cached_property
    def _local(self) -> Cluster:
        return Cluster(fetch_jars(self.cache), self.folder)

    @property
    def cluster(self) -> Cluster:
        """The HBase behind `gateway`, for what must not be done to a user's own."""
        if self.upstream:
            raise LabError("this needs an HBase of its own: run it without --upstream")
        return self._local

    @cached_property
    def _gateways(self) -> tuple[HostPort, HostPort | None]:
        if self.upstream:
            return self.upstream, self.upstream2
        task = self.progress.add_task("starting HBase", total=None)
        thrift1, thrift2 = self.enter_context(running(self._local))
        self.progress.remove_task(task)
        return thrift1.address, thrift2.address

    @property
    def gateway(self) -> HostPort:
        return self._gateways[0]

    @property
    def thrift2(self) -> HostPort | None:
        return self._gateways[1]

    @cached_property
    def _delay(self) -> tuple[Process, "Array[c_double]"]:
        return self.enter_context(native.relay(self.folder, "delay", self.gateway))

    @property
    def distant(self) -> HostPort:
        """The gateway, behind the delay."""
        return self._delay[0].address

    def set_delay(self, seconds: float) -> None:
        self._delay[1][0] = seconds

    def table(
        self, rows: Iterable[tuple[bytes, Cells]] = ()
    ) -> contextlib.AbstractContextManager[str]:
        return scratch_table(self.gateway, rows)

    def warm_up(self, table: str, row: bytes) -> None:
        """Let the JVMs compile the read path before anything is measured."""
        with connect(self.gateway) as connection:
            while self._warm < _WARM_UP:
                connection.table(table).row(row, [b"f"])
                self._warm += 1

    def proxy(
        self, *settings: str, upstream: HostPort | None = None, config: Path | None = None
    ) -> Proxy:
        return Proxy(self.folder, upstream or self.gateway, *_SETTINGS, *settings, config=config)

    def track(self, items: Sequence[T], label: str) -> Iterator[T]:
        task = self.progress.add_task(label, total=len(items))
        for item in items:
            yield item
            self.progress.advance(task)
        self.progress.remove_task(task)


@dataclass
class Stopwatch:
    seconds: list[float] = field(default_factory=list)

    def time(self, action: Callable[..., T], *arguments: Any) -> T:
        start = time.perf_counter()
        result = action(*arguments)
        self.seconds.append(time.perf_counter() - start)
        return result

    def summary(self) -> Row:
        cuts = statistics.quantiles(self.seconds, n=100)
        return {
            "mean_ms": 1000 * statistics.fmean(self.seconds),
            "median_ms": 1000 * cuts[49],
            "p95_ms": 1000 * cuts[94],
            "p99_ms": 1000 * cuts[98],
            "per_second": len(self.seconds) / sum(self.seconds),
        }


@contextlib.contextmanager
def counting(proxy: Proxy | None) -> Iterator[Row]:
    """The row that this yields is filled in at the end, with what the proxy did meanwhile."""
    row: Row = {}
    before = proxy.metrics() if proxy else None
    yield row
    if proxy and before:
        after = proxy.metrics()

        def rise(name: str, **labels: str) -> float:
            return after(f"{name}_total", **labels) - before(f"{name}_total", **labels)

        reads, issued = rise("reads") or 1, rise("prefetches_issued")
        hits = rise("reads", outcome="hit") + rise("reads", outcome="prefetch_hit")
        joins = rise("reads", outcome="joined")
        row["hit_rate"], row["joins"] = hits / reads, joins / reads
        row["precision"] = min(rise("prefetches_used") / issued, 1) if issued else None
        row["rows_fetched"] = int(rise("reads") - hits - joins + issued)
